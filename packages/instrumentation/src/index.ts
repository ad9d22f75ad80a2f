export type { Instrument, Report } from "./instrument.ts";
export { type Limits, Recorder } from "./record/recorder.ts";
