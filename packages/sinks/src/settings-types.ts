// The types of the settings that `outturn/sinks` publishes. A declaration spells out an inferred return type, whereas
// `z.output` would make a user's compiler load zod's declarations, which need `esModuleInterop`.
import { sinksSettings } from "./settings.ts";

const parsed = () => sinksSettings.parse({});

export type SinksSettings = ReturnType<typeof parsed>;
export type FilterSettings = SinksSettings[string]["filter"];
