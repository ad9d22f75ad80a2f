export type { Gateway, GatewayOptions } from "./api/serve.ts";
export { checkFleet, startGateway } from "./gateway.ts";
export { restoreBackup, saveBackup } from "./store/backup/files.ts";
export { inspectStore } from "./store/inspect.ts";
