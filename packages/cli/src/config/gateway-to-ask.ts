import type { ConfigSources } from "./load.ts";

/** For a command that calls one gateway. The variable may list several, for a sidecar. */
export function gatewayToAsk({ given, env }: ConfigSources): string {
  return String(given.get("gateway") ?? (env.OUTTURN_GATEWAY?.trim().split(/\s+/)[0] || "http://127.0.0.1:4318"));
}
