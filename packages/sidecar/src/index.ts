export { type Check, checkGateway, checkUpstream } from "./checks.ts";
export { type Sidecar, type SidecarOptions, startSidecar } from "./sidecar.ts";
