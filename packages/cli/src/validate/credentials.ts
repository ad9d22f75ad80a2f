// The certificate and password files that the settings name: whether they can be used, and for how long.
import type { X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { createSecureContext } from "node:tls";
import { messageOf } from "@outturn/model";
import { checkCertificates, decodeText, type Finding, type Judgement, judgeDates, secretIn } from "@outturn/runtime";
import { checkPair } from "@outturn/runtime/settings";
import { nameOf, type Path } from "../config/layer.ts";
import { isUsersOwnMap } from "../config/schema.ts";

const LISTENERS = new Set(["sidecar.tls", "sidecar.adminTls", "gateway.tls"]);
const PURPOSES = { server: "1.3.6.1.5.5.7.3.1", client: "1.3.6.1.5.5.7.3.2", any: "2.5.29.37.0" };

type Tls = Partial<Record<"cert" | "key" | "ca" | "clientCa", string>>;

/** Every setting and section, but for the maps whose keys are the user's own. */
function* valuesIn(value: unknown, path: Path = []): Generator<[setting: string, value: unknown]> {
  yield [nameOf(path), value];
  if (typeof value !== "object" || value === null || isUsersOwnMap(path)) return;
  for (const [key, inner] of Object.entries(value))
    yield* valuesIn(inner, [...path, Array.isArray(value) ? Number(key) : key]);
}

function judgeIdentity(cert: string, key: string, side: "server" | "client", now: number): Judgement {
  const [own, ...chain] = checkCertificates(cert) as [X509Certificate, ...X509Certificate[]];
  checkPair(cert, key);
  createSecureContext({ cert, key });
  const { level, message } = judgeDates(own, now);
  const names = own.subjectAltName?.replace(/DNS:|IP Address:/g, "");
  if (level === "failed") return { level, message: `it ${message}` };
  if (own.keyUsage && !own.keyUsage.some((purpose) => purpose === PURPOSES[side] || purpose === PURPOSES.any))
    return { level: "failed", message: `it is not for a ${side}. Have it issued with the key usage ${side}Auth` };
  // A peer may know another way to the root, so a link that is out of date need not break it.
  const link = chain.map((one) => judgeDates(one, now)).find((dates) => dates.level !== "ok");
  if (link) return { level: "warn", message: `a certificate in its chain ${link.message}` };
  if (side === "client") return { level, message: `it ${message}` };
  if (names) return { level, message: `it is for ${names}, and ${message}` };
  return {
    level: "warn",
    message: "it names no host, so many clients refuse it. Have it issued with a subjectAltName",
  };
}

/** A bundle often has some authorities that are out of date. The one that lasts longest decides. */
function judgeAuthorities(bundle: string, now: number): Judgement {
  const all = checkCertificates(bundle)
    .sort((a, b) => Date.parse(b.validTo) - Date.parse(a.validTo))
    .map((one) => judgeDates(one, now));
  const { level, message } = (all.find((dates) => dates.level !== "failed") ?? all[0]) as Judgement;
  return { level, message: `the authority ${message}` };
}

export function checkCertificateFiles(config: object, now: number): Finding[] {
  const findings: Finding[] = [];
  const add = (setting: string, judge: () => Judgement): void => {
    const subject = `certificate ${setting}`;
    try {
      findings.push({ subject, ...judge() });
    } catch (error) {
      const remedy = "Give whole PEM certificates, and an unencrypted key that fits, of 2048 bits or more if it is RSA";
      findings.push({ subject, level: "failed", message: `it cannot be used (${messageOf(error)}). ${remedy}` });
    }
  };
  for (const [setting, value] of valuesIn(config)) {
    if (!/tls$/i.test(setting) || !Object(value).files) continue;
    const { cert, key, ca, clientCa } = value as Tls;
    const side = LISTENERS.has(setting) ? "server" : "client";
    if (cert && key) add(`${setting}.cert`, () => judgeIdentity(cert, key, side, now));
    if (ca) add(`${setting}.ca`, () => judgeAuthorities(ca, now));
    if (clientCa) add(`${setting}.clientCa`, () => judgeAuthorities(clientCa, now));
  }
  return findings;
}

/** A password may begin or end with a space, so none is trimmed. More often it came with the paste. */
export function checkPasswordFiles(config: object): Finding[] {
  return [...valuesIn(config)].flatMap(([setting, path]) => {
    if (!/\.(passwordFile|clientSecretFile)$/.test(setting) || typeof path !== "string") return [];
    if (!/^\s|\s$/.test(secretIn(decodeText(readFileSync(path))))) return [];
    const message = `${path} has a space before or after the password. Take it out, unless it belongs to the password`;
    return { level: "warn", subject: setting, message };
  });
}
