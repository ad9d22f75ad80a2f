export { checkGateways, checkUpstream } from "./preflight.ts";
export { holdYoungGeneration } from "./relay/young-generation.ts";
export { type Sidecar, type SidecarOptions, startSidecar } from "./sidecar.ts";
