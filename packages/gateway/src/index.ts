export { type GatewayOptions, startGateway } from "./gateway.ts";
export type { Gateway } from "./serve.ts";
