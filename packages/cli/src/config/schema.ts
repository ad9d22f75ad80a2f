import {
  accessSettings,
  gatewaySettings,
  healthSettings,
  incidentsSettings,
  processorsSettings,
} from "@outturn/gateway/settings";
import { sidecarSettings } from "@outturn/sidecar/settings";
import { sinksSettings } from "@outturn/sinks/settings";
import { z } from "zod";
import type { Path } from "./layer.ts";

export const configSchema = z.strictObject({
  sidecar: sidecarSettings,
  gateway: gatewaySettings,
  processors: processorsSettings,
  sinks: sinksSettings,
  health: healthSettings,
  incidents: incidentsSettings,
  access: accessSettings,
});

export type Config = z.output<typeof configSchema>;
export type ConfigSection = keyof Config;

/** The sections that each role reads. One file can serve both: a role does not open the other's files or variables. */
export const SECTIONS = {
  sidecar: ["sidecar", "health", "access"],
  gateway: ["gateway", "processors", "sinks", "health", "incidents", "access"],
} as const satisfies Record<string, readonly ConfigSection[]>;

export type Role = keyof typeof SECTIONS;

/** The value of a section that the configuration leaves out. */
export function unwritten(section: ConfigSection): unknown {
  if (section === "sinks") return { stdout: { type: "stdout" } };
  return section === "processors" ? [] : {};
}

/** Whether a map's keys are the user's own, so that any of them may hold a secret. A sink may have such a name too. */
export function isUsersOwnMap(path: Path): boolean {
  return path.length > 2 && ["headers", "options", "extensions"].includes(String(path.at(-1)));
}
