import type { CheckReply } from "@outturn/instrumentation";
import { type CheckType, HEALTH_MESSAGES } from "@outturn/model";
import { type Ask, listOf, membersOf, type Reply, textOf, unexpected } from "./json-client.ts";

function statesOf(json: unknown): Record<string, string> {
  const pairs = (Array.isArray(json) ? listOf(json) : [json]).flatMap((one) => Object.entries(membersOf(one)));
  return Object.fromEntries(pairs.map(([name, state]) => [name, textOf(state) ?? "unknown"]));
}

/** What a health endpoint said, or undefined if the reply is of another kind. */
export function healthIn({ status, json }: Reply): CheckReply | undefined {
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
export function askEndpoint(ask: Ask, base: string, id: string, type: CheckType): Promise<Reply> {
  if (type === "Startup") return ask(`${base}/startup/${id}`);
  return ask(`${base}/liveness/${id}`, { method: "POST", body: {} });
}

export function endpointVerdict(reply: Reply): CheckReply {
  return healthIn(reply) ?? unexpected("Its health endpoint", reply);
}
