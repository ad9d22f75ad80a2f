// The engine's formats other than JSON. Their parsers load on first use, since most sidecars never meet one.
import { createRequire } from "node:module";
import { withoutChunkedStrings } from "./cbor-strings.ts";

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
