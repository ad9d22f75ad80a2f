const LONGEST_READ = 200;
/** Up to a version, a comment or a second product's separator. */
const PRODUCT = /^[^/(;,]*/;
/** A version that no slash sets off, as in `Manticore 0.9` or `importer-v2.1`. */
const VERSION = / v?\d.*|[-_@:]v?\d+\.\d.*/;

/** The product's name in a User-Agent header, with no version: `Filebeat/8.1 (linux)` is `Filebeat`. */
export function productOf(userAgent: string | undefined): string | undefined {
  return (
    PRODUCT.exec(userAgent?.slice(0, LONGEST_READ) ?? "")?.[0]
      .replace(VERSION, "")
      .trim() || undefined
  );
}
