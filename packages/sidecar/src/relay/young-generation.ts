import { setFlagsFromString } from "node:v8";

/**
 * Keeps V8's young generation from growing. The requests in flight survive each of its collections, which V8 takes as a
 * reason to grow it to 32 MB on Node 20 and more on Node 24, although the relay is no faster for it. This affects the
 * whole process. Call it once all is loaded: after any change of flags, V8 refuses the compiled code of Node's modules.
 */
export function holdYoungGeneration(): void {
  setFlagsFromString("--semi-space-growth-factor=1");
}
