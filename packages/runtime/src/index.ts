export * from "./abort.ts";
export * from "./clock.ts";
export * from "./listen.ts";
