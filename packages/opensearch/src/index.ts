export { countClient, type SearchClient } from "./clients.ts";
export type { Abort, Exchange } from "./exchange.ts";
export { Observer, type ObserverOptions } from "./observer.ts";
export type { Route } from "./routes/route.ts";
export { Router, type RouterOptions } from "./routes/router.ts";
