import type { CheckReply } from "@outturn/instrumentation";
import { type CheckType, HEALTH_MESSAGES } from "@outturn/model";
import { type JsonClient, type JsonReply, listOf, membersOf, textOf, unexpectedReply } from "./json-client.ts";

function statesOf(json: unknown): Record<string, string> {
  const pairs = (Array.isArray(json) ? listOf(json) : [json]).flatMap((one) => Object.entries(membersOf(one)));
  return Object.fromEntries(pairs.map(([name, state]) => [name, textOf(state) ?? "unknown"]));
}

/** Parses a health endpoint's reply. Undefined if the reply is of another kind. */
export function healthIn({ status, json }: JsonReply): CheckReply | undefined {
  const body = membersOf(membersOf(json).body);
  const message = HEALTH_MESSAGES.find((known) => known === body.message);
  if (!message || (status >= 300 && status < 400)) return undefined;
  const stated = membersOf(json).statusCode;
  const statusCode = status < 300 && typeof stated === "number" ? stated : status;
  const customMessage = membersOf(body.customMessage);
  const failing = statusCode >= 400 && message !== "Waiting" && message !== "Initializing";
  return {
    message: failing ? "Error" : message,
    statusCode,
    description: textOf(body.description) || (failing ? `It answered ${statusCode}.` : ""),
    dependencies: statesOf(body.dependencies),
    indices: statesOf(body.indices),
    trouble: textOf(customMessage.trouble),
    customMessage,
  };
}

/** Asks the health endpoint of `id` under a base such as `/api/health`. */
export function askEndpoint(ask: JsonClient, base: string, id: string, type: CheckType): Promise<JsonReply> {
  if (type === "Startup") return ask(`${base}/startup/${id}`);
  return ask(`${base}/liveness/${id}`, { method: "POST", body: {} });
}

export function endpointVerdict(reply: JsonReply): CheckReply {
  return healthIn(reply) ?? unexpectedReply("Its health endpoint", reply);
}
