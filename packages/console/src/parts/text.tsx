import { printable } from "@outturn/model";
import type { JSX } from "preact";
import { clock, count, span } from "../format.ts";
import { useShown } from "../shown.ts";
import { linkTo, type ViewChange } from "../view.ts";

/** Text from traffic, with control characters escaped and its text direction isolated. With `to`, it is a link. */
export function Name({ text, to }: { readonly text: string | undefined; readonly to?: ViewChange }): JSX.Element {
  const { view } = useShown();
  if (text === undefined) return <span class="muted">–</span>;
  const name = <bdi>{printable(text) || '""'}</bdi>;
  if (!to) return <span class="name">{name}</span>;
  return (
    <a class="name" href={linkTo(view, to)}>
      {name}
    </a>
  );
}

interface NodeProps {
  readonly cluster: string | undefined;
  readonly node: string | undefined;
  readonly to?: ViewChange;
}

/** Links to this node alone, and names its cluster where there are several. */
export function NodeName({ cluster, node, to }: NodeProps): JSX.Element {
  const { manyClusters, view } = useShown();
  if (node === undefined) return <span class="muted">former nodes</span>;
  const text = manyClusters && view.filters.cluster === undefined ? `${cluster}/${node}` : node;
  return <Name text={text} to={{ ...to, node, ...(manyClusters && { cluster }) }} />;
}

/** A sum over nodes, which is only a lower bound while the answer is incomplete. */
export function Total({ value }: { readonly value: number }): JSX.Element {
  return <>{(useShown().incomplete ? "≥\u00a0" : "") + count(value)}</>;
}

export function Clock({ time }: { readonly time: number | string }): JSX.Element {
  const date = new Date(time);
  return (
    <time dateTime={date.toISOString()} title={date.toISOString()}>
      {clock(date.getTime(), useShown().now)}
    </time>
  );
}

export function Ago({ time }: { readonly time: number | string | null | undefined }): JSX.Element {
  const { now } = useShown();
  if (!time) return <span class="muted">never</span>;
  const date = new Date(time);
  return (
    <time dateTime={date.toISOString()} title={date.toISOString()}>
      {span(now - date.getTime())} ago
    </time>
  );
}
