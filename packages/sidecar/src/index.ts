export { type Sidecar, type SidecarOptions, startSidecar } from "./sidecar.ts";
