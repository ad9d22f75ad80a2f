import { HEALTH_DEFAULTS, PLUGIN_ID } from "@outturn/model";
import { clientTls, duration, httpUrl } from "@outturn/runtime/settings";
import { z } from "zod";

function seconds(key: keyof typeof HEALTH_DEFAULTS, least: number, most = 86_400): z.ZodDefault<z.ZodNumber> {
  return z.number().min(least).max(most).default(HEALTH_DEFAULTS[key]);
}

const target = z.strictObject({
  id: z
    .string()
    .max(60)
    .regex(PLUGIN_ID, "must be made of letters, digits and the signs _ . : -")
    .refine((id) => id !== "opensearch", '"opensearch" is the engine itself. Choose another id.')
    .describe("The plugin's name in the results, and the `{id}` of its health endpoints."),
  url: httpUrl
    .refine((url) => !/[?#]/.test(url), "has a query. Give only the base URL.")
    .describe("The base URL of its health endpoints, or of OpenSearch Dashboards. It may hold a user and password."),
  deep: z.boolean().default(false).describe("Asks it at most once in `deepIntervalSeconds`."),
  tls: clientTls.optional().describe("TLS to an https target."),
});

/** The gateway and the sidecar both read this section. */
export const healthSettings = z
  .strictObject({
    initialDelaySeconds: seconds("initialDelaySeconds", 0).describe("The wait before the startup checks."),
    pingWaitSeconds: seconds("pingWaitSeconds", 0.01).describe("The wait before a waiting plugin is pinged again."),
    maxPingLimit: z
      .int()
      .min(1)
      .max(10_000)
      .default(HEALTH_DEFAULTS.maxPingLimit)
      .describe("A plugin that is still waiting after this many pings is RED."),
    requestTimeOutSeconds: seconds("requestTimeOutSeconds", 0.01, 300).describe("How long one check may take."),
    triggerIntervalSeconds: seconds("triggerIntervalSeconds", 0.01).describe("The time between liveness checks."),
    deepIntervalSeconds: seconds("deepIntervalSeconds", 0).describe("The least time between two runs of a deep check."),
    retention: duration("1s", "3650d").prefault("14d").describe("How long the gateway keeps each result."),
    targets: z
      .array(target)
      .max(100)
      .refine((targets) => new Set(targets.map(({ id }) => id)).size === targets.length, "Two targets have one id.")
      .default([])
      .describe("Further services for the sidecar to check."),
  })
  .prefault({});
export type HealthSettings = z.output<typeof healthSettings>;
