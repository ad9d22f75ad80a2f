export * from "./clock.ts";
export * from "./listen.ts";
