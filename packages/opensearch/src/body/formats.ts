// The engine's formats other than JSON. Their parsers load on first use, since most sidecars never meet one.
import { createRequire } from "node:module";
import { withoutChunkedStrings } from "./cbor-strings.ts";
import type { BodyReader } from "./reader.ts";

const require = createRequire(import.meta.url);

export type Format = "json" | "cbor" | "smile" | "yaml";

/** The format of a media type, vendors' included: `application/vnd.elasticsearch+json; compatible-with=8`. */
export function formatOf(contentType: string | undefined): Format | undefined {
  if (contentType === undefined || contentType.startsWith("application/json")) return "json";
  const name = /^[^;]*[/+](?:x-)?(?:nd)?(json|cbor|smile|yaml)\s*(?:;|$)/i.exec(contentType)?.[1];
  return name?.toLowerCase() as Format | undefined;
}

export function parse(format: Format, bytes: Buffer): unknown {
  switch (format) {
    case "json":
      return JSON.parse(bytes.toString());
    case "cbor":
      return (require("cbor-x/decode-no-eval") as typeof import("cbor-x")).decode(withoutChunkedStrings(bytes));
    case "smile":
      return (require("smile-js") as { parse(bytes: Uint8Array): unknown }).parse(bytes);
    case "yaml":
      // js-yaml, because the `yaml` package takes a second for each megabyte of a reply.
      return (require("js-yaml") as typeof import("js-yaml")).load(bytes.toString(), { json: true });
  }
}

/** In YAML, only a key of the top level begins a line. */
const YAML_HITS = "\nhits:";

interface BufferingOptions {
  readonly format: Format;
  /** A search's `timed_out` and `_shards` come before its hits, so buffering can stop there. */
  readonly isSearch: boolean;
  /** Reserves buffer space. Throws if that would exceed a limit. */
  claim(bytes: number): void;
  onDocument(document: unknown): void;
}

/** Buffers a whole body, and parses it at its end. */
export function bufferingReader({ format, isSearch, claim, onDocument }: BufferingOptions): BodyReader {
  const pieces: Buffer[] = [];
  const reader = {
    done: false,
    write(bytes: Buffer): void {
      if (reader.done) return;
      const hits = isSearch && format === "yaml" ? bytes.indexOf(YAML_HITS) : -1;
      const wanted = hits < 0 ? bytes : bytes.subarray(0, hits);
      claim(wanted.length);
      pieces.push(Buffer.from(wanted));
      reader.done = hits >= 0;
    },
    end(): void {
      onDocument(parse(format, Buffer.concat(pieces)));
    },
  };
  return reader;
}
