export { countClient, type SearchClient } from "./clients.ts";
export type { Abort, Exchange } from "./exchange.ts";
export { Observer, type ObserverOptions } from "./observer.ts";
export type { Route } from "./routes/route.ts";
export { Router, type RouterOptions } from "./routes/router.ts";
export { EnginePressure } from "./shards/engine-pressure.ts";
export { Layouts } from "./shards/layouts.ts";
export { RefusedBulk } from "./shards/refused-bulk.ts";
export { WritePlan } from "./shards/write-plan.ts";
