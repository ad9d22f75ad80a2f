// What `outturn validate` reports.
import type { X509Certificate } from "node:crypto";

export interface Finding {
  /** `failed` will not start, count or deliver. `warn` works with something missing, or will stop working. */
  readonly level: "ok" | "note" | "warn" | "failed";
  readonly subject: string;
  /** What was found and, unless all is well, what to do. */
  readonly message: string;
}

/** A finding that is yet to be given its subject. */
export type Judgement = Omit<Finding, "subject">;

const EXPIRY_NOTICE_MS = 14 * 86_400_000;

export function judgeDates({ validFrom, validTo }: X509Certificate, now: number): Judgement {
  const [from, to] = [Date.parse(validFrom), Date.parse(validTo)];
  const day = (time: number): string => new Date(time).toISOString().slice(0, 10);
  if (now < from) return { level: "failed", message: `is not valid before ${day(from)}. Correct this host's clock` };
  if (now > to) return { level: "failed", message: `expired on ${day(to)}. Renew it` };
  if (now > to - EXPIRY_NOTICE_MS) return { level: "warn", message: `expires on ${day(to)}. Renew it before then` };
  return { level: "ok", message: `is valid until ${day(to)}` };
}

const REMEDIES: readonly (readonly [RegExp, (address: string, section: string) => string])[] = [
  [/ENOTFOUND|EAI_AGAIN/, (address) => `Correct the host's name in ${address}`],
  [/ECONNREFUSED/, (address) => `Start the server, or correct the host and port in ${address}`],
  [/wrong version number|packet length too long/i, (address) => `It does not speak TLS, so correct ${address}`],
  [
    /self.signed|unable to (verify|get local issuer)/i,
    (_, section) => `Give its authority's certificate in ${section}.tls.ca`,
  ],
  [/altnames/, (address, section) => `Use that name in ${address}, or set ${section}.tls.servername`],
  [/certificate has expired/, () => "Renew the server's certificate, or correct this host's clock"],
  [/certificate required|bad certificate/, (_, section) => `Set ${section}.tls.cert and ${section}.tls.key`],
  [/answered 40[13]\b|SASL/, (_, section) => `Check the credentials under ${section}`],
  [/answered 40[45]\b/, (address) => `Check the path in ${address}, and that the server has its receiver turned on`],
  [
    /ETIMEDOUT|E(HOST|NET)UNREACH|ECONNRESET|no whole reply|no answer within|timeout|other side closed/i,
    (address) => `Check the scheme, host and port in ${address}, and any firewall on the way`,
  ],
];

/** What to do about a server that failed in a usual way. `address` and `section` name its settings. */
export function remedyFor(cause: string, address: string, section: string): string | undefined {
  return REMEDIES.find(([sign]) => sign.test(cause))?.[1](address, section);
}

export function withRemedy(cause: string, address: string, section: string): string {
  const remedy = remedyFor(cause, address, section);
  return remedy ? `${cause.trim().replace(/\.$/, "")}. ${remedy}` : cause;
}
