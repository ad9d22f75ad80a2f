export { checkGateway, checkUpstream, type PreflightResult } from "./checks.ts";
export { type Sidecar, type SidecarOptions, startSidecar } from "./sidecar.ts";
