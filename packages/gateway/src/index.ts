export { checkFleet, startGateway } from "./gateway.ts";
export type { Gateway, GatewayOptions } from "./serve.ts";
