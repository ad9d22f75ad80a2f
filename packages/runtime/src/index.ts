export * from "./abort.ts";
export * from "./clock.ts";
export { decodeText } from "./decode.ts";
export * from "./findings.ts";
export * from "./listen.ts";
export { reclaimer } from "./reclaim.ts";
export * from "./terminal.ts";
export * from "./tls.ts";
export * from "./watched-files.ts";
