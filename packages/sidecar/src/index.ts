export { checkGateways, checkUpstream } from "./preflight.ts";
export { type Sidecar, type SidecarOptions, startSidecar } from "./sidecar.ts";
