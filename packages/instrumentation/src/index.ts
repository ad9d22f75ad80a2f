export type { Action, ActionGroup as Group, Category, Operation, Outcome, StatusName, Verdict } from "@outturn/model";
export { statusCode, statusName } from "@outturn/model";
export {
  type Component,
  type ComponentInfo,
  ComponentStats,
  type Counter,
  type StatOptions,
} from "./components/stats.ts";
export { environmentNames } from "./export/environment.ts";
export type { RotatingCredentials, TlsOptions } from "./export/export-options.ts";
export type { CountKeeper, CountSource, KeptMetric, KeptValue } from "./export/keeper.ts";
export { pushSettings } from "./export/push-settings.ts";
export {
  type SavedCounts,
  type SavedCountsSender,
  type SavedSeries,
  savedCountsSenders,
} from "./export/saved-counts.ts";
export type { Check, CheckContext, CheckReply } from "./health/check.ts";
export { HEALTH_ROUTES, type HealthEndpoints, healthEndpoints } from "./health/endpoints.ts";
export { HealthMonitor } from "./health/monitor.ts";
export type { CheckOptions } from "./health/plugin.ts";
export type { Instrument, Report } from "./instrument.ts";
export type { OutturnOptions } from "./options.ts";
export { createOutturn, type Outturn } from "./outturn.ts";
export { IndexingPressure, type Release, type ShardBytes, type StartOptions } from "./pressure/pressure.ts";
export { type Breach, PressureError } from "./pressure/rejections.ts";
export type { PressureOptions, PressureSettings } from "./pressure/settings.ts";
export type { ActionLike } from "./record/actions.ts";
export type { Attempt, Item } from "./record/attempt.ts";
export { type Classify, type OwnCause, type Status, verdictOfError } from "./record/errors.ts";
export { type Limits, Recorder, type RecorderOptions } from "./record/recorder.ts";
export type { Handlers, Listener } from "./record/track.ts";
