import type { FailedOutcome } from "@outturn/model";
import type { JSX } from "preact";
import { percent } from "../format.ts";
import type { Outlier } from "../rules/outliers.ts";
import { Name, NodeName } from "./text.tsx";

const ENDS: Readonly<Record<FailedOutcome, string>> = {
  server_error: "end in a server error",
  rejected: "are rejected",
  client_error: "end in a client error",
  partial: "have a failure inside",
};

export function OutlierSentence({ outlier }: { readonly outlier: Outlier }): JSX.Element {
  const { cluster, node, action, kind, outcome, rate, peerRate } = outlier;
  return (
    <>
      <NodeName cluster={cluster} node={node} to={{ page: "overview", action }} /> differs from its peers:{" "}
      <b>{percent(rate)}</b> of its <Name text={action} /> {kind} {ENDS[outcome]}, against <b>{percent(peerRate)}</b> on
      a typical peer.
    </>
  );
}
