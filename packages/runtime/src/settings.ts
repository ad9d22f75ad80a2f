// The kinds of value that settings are made of.
import { createPrivateKey, X509Certificate } from "node:crypto";
import { messageOf, parseDuration, parseSize } from "@outturn/model";
import { z } from "zod";
import { decodeLoosely } from "./decode.ts";
import { readNamedFile } from "./named-file.ts";
import { secretIn } from "./watched-files.ts";

/** A setting that is written as text and read by `read`, which throws to say what is wrong with it. */
export function written<T>(read: (text: string) => T): z.ZodType<T, string | number> {
  return z.union([z.string(), z.number()]).transform((value, context) => {
    try {
      return read(String(value));
    } catch (error) {
      context.addIssue({ code: "custom", message: messageOf(error) });
      return z.NEVER;
    }
  });
}

function quantity(
  parse: (text: string) => number | undefined,
  advice: string,
  least: string,
  most: string,
): z.ZodType<number, string | number> {
  return written((text) => {
    const value = parse(text);
    if (value === undefined)
      throw new Error(`"${text}" ${/^[\d.]+$/.test(text) ? "has no unit" : "cannot be read"}. ${advice}`);
    if (value < (parse(least) ?? 0) || value > (parse(most) ?? 0))
      throw new Error(`"${text}" is not between ${least} and ${most}.`);
    return value;
  });
}

/** `5s`, read as milliseconds. The default bound keeps it within what a timer can wait. */
export function duration(least = "1ms", most = "24d"): z.ZodType<number, string | number> {
  return quantity(parseDuration, "Write a duration such as 5s.", least, most);
}

/** `64mb`, read as bytes. */
export function size(least = "1b", most = "1024gb"): z.ZodType<number, string | number> {
  return quantity(parseSize, "Write a size such as 64mb.", least, most);
}

export interface Listener {
  readonly host: string;
  readonly port: number;
}

/** `PORT`, `HOST:PORT` or `off`, which reads as null. Port 0 takes a free one. */
export const listener: z.ZodType<Listener | null, string | number> = written((text) => {
  if (text === "off") return null;
  const [, bracketed, plain, port] = /^(?:(?:\[([\da-fA-F:.]+)\]|([\w.-]+)):)?(\d{1,5})$/.exec(text) ?? [];
  if (port === undefined || Number(port) > 65_535) {
    throw new Error(`"${text}" is not a listener. Write PORT (0 to 65535), HOST:PORT or off.`);
  }
  return { host: bracketed ?? plain ?? "127.0.0.1", port: Number(port) };
});

/** A URL as it may be shown: without its credentials and its query. */
export function withoutSecrets(url: string): string {
  // With an @ in the query, nothing shows where the credentials end.
  if (/\?.*=.*@/s.test(url)) return `${/^[a-z]+:\/\//i.exec(url)?.[0] ?? ""}***`;
  return url.replace(/^([a-z]+:\/\/)?.*@/is, "$1***@").replace(/([?#]).*/s, "$1***");
}

export const httpUrl: z.ZodType<string, string | number> = written((text) => {
  if (/^https?:\/\/[^/]/i.test(text) && URL.canParse(text)) return text;
  throw new Error(`"${withoutSecrets(text)}" is not a URL. Write one that starts with http:// or https://.`);
});

/** The URL of an HTTP proxy, or `env`. */
export const proxy: z.ZodType<string, string | number> = written((text) => {
  if (text === "env" || httpUrl.safeParse(text).success) return text;
  throw new Error(`"${withoutSecrets(text)}" is not a proxy. Write a URL such as http://proxy:3128, or env.`);
});

export const awsRegion = z.string().regex(/^[a-z]+(?:-[a-z]+)+-\d+$/, "Write an AWS region, such as eu-west-1.");

type PemFile = { readonly path: string; readonly text: string };

const pemFile: z.ZodType<PemFile, string | number> = written((path) => {
  const text = decodeLoosely(readNamedFile(path));
  if (!text.includes("-----BEGIN ")) throw new Error(`"${path}" holds no PEM certificate or key. Give it in PEM form.`);
  return { path, text };
});

type WithTexts<T> = { [K in keyof T]: Exclude<T[K], PemFile> | (PemFile extends T[K] ? string : never) } & {
  /** The path behind each PEM text, by its key. */
  readonly files?: Readonly<Record<string, string>>;
};

/** Puts each file's text in its place, and keeps the paths so that the files can be watched. */
function withTexts<T extends object>(keys: T): WithTexts<T> {
  const read = Object.entries(keys).filter((entry): entry is [string, PemFile] => typeof entry[1] === "object");
  const texts = Object.fromEntries(read.map(([key, { text }]) => [key, text]));
  const files = Object.fromEntries(read.map(([key, { path }]) => [key, path]));
  return { ...keys, ...texts, ...(read.length > 0 && { files }) } as WithTexts<T>;
}

/** Throws unless the key is the certificate's. */
export function checkPair(cert: string, key: string): void {
  if (!new X509Certificate(cert).checkPrivateKey(createPrivateKey(key)))
    throw new Error("the key is another certificate's");
}

/** The path of a file with a password or a token. It must be readable now; `watchSecret` follows it. */
export const secretFile: z.ZodType<string, string | number> = written((path) => {
  secretIn(decodeLoosely(readNamedFile(path)));
  return path;
});

export const serverTls = z
  .strictObject({
    cert: pemFile.describe("The file with the listener's certificate chain."),
    key: pemFile.describe("The file with its private key."),
    clientCa: pemFile.optional().describe("If given, clients must show a certificate that this CA file signed."),
  })
  .superRefine(({ cert, key }, context) => {
    try {
      checkPair(cert.text, key.text);
    } catch (error) {
      context.addIssue(`The certificate and key cannot be used (${messageOf(error)}).`);
    }
  })
  .transform(withTexts);
export type ServerTls = z.output<typeof serverTls>;

export const clientTls = z
  .strictObject({
    ca: pemFile.optional().describe("The CA file to trust in place of the system's."),
    cert: pemFile.optional().describe("The file with a client certificate."),
    key: pemFile.optional().describe("The file with its private key."),
    servername: z.string().optional().describe("The name to expect in the server's certificate."),
    rejectUnauthorized: z.boolean().default(true).describe("False accepts any server certificate."),
  })
  .refine((tls) => !tls.cert === !tls.key, "cert and key go together. Give both or neither.")
  .transform(withTexts);
/** `clientTlsOptions` and `watchClientTls` turn it into Node's options. */
export type ClientTls = z.output<typeof clientTls>;
