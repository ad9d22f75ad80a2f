// Loads the WebAssembly module of ../../assembly/matcher.ts, which describes its exports.
import { MATCHER_CODE } from "./matcher-code.ts";

interface Functions {
  matchOne(start: number, end: number): number;
  matchAll(start: number, end: number, withCommas: number): number;
  addStep(after: number, text: number, length: number, hole: number, holeEnd: number, template: number): number;
  room(): number;
  forgetAll(): void;
}

type Area = "draft" | "input" | "found" | "kinds" | "runs";
type Exports = Functions & Record<Area, { value: number }> & { memory: { buffer: ArrayBuffer } };

/** An instance with its memory, which never grows, and the addresses in it. */
export interface Matcher extends Functions, Readonly<Record<Area, number>> {
  readonly memory: Buffer;
  readonly view: DataView;
}

declare const WebAssembly: {
  Module: new (code: Uint8Array) => object;
  Instance: new (module: object) => { exports: Exports };
};

let compiled: object | undefined;

/** Undefined where it cannot run: under `--jitless`, on a processor without SIMD, or with too little address space. */
export function createMatcher(): Matcher | undefined {
  try {
    compiled ??= new WebAssembly.Module(Buffer.from(MATCHER_CODE, "base64"));
    const { exports } = new WebAssembly.Instance(compiled);
    const { memory, draft, input, found, kinds, runs } = exports;
    return {
      ...exports,
      memory: Buffer.from(memory.buffer),
      view: new DataView(memory.buffer),
      draft: draft.value,
      input: input.value,
      found: found.value,
      kinds: kinds.value,
      runs: runs.value,
    };
  } catch {
    return undefined;
  }
}
