import { productOf } from "@outturn/model";
import type { Head } from "./head.ts";

const HEADER = "header:";
/** Header names that say they carry a credential. The sidecar cannot tell one by its value. */
const CREDENTIAL = /auth|cookie|token|secret|passw|credential|session|signature|jwt|bearer|assertion|key|csrf|xsrf/i;

/** What is wrong with an entry of `sidecar.clientFrom`, if anything. */
export function faultOfClientSource(source: string): string | undefined {
  if (source === "user-agent" || source === "user" || source === "address") return undefined;
  if (!/^header:[a-z\d][\w.-]{0,99}$/i.test(source)) {
    return `${JSON.stringify(source)} is no source of a client's name. Write user-agent, user, address or header:NAME.`;
  }
  if (!CREDENTIAL.test(source)) return undefined;
  return `"${source}" may carry credentials, which would be in every sink. Use user, or a header such as X-Opaque-Id.`;
}

function headerOf(source: string): string | undefined {
  if (source === "address") return undefined;
  return source === "user" ? "authorization" : source.replace(HEADER, "").toLowerCase();
}

function userIn(authorization: string | undefined): string | undefined {
  const [, encoded = ""] = /^basic +(\S+)$/i.exec(authorization ?? "") ?? [];
  const [, user, password] = /^([^:]*):(.*)$/s.exec(Buffer.from(encoded, "base64").toString()) ?? [];
  // A name with no password is how some proxies take an API token.
  return password ? user : undefined;
}

/** Names a request's client by the first of `sidecar.clientFrom` that it has. */
export class ClientNamer {
  /** The header that each source reads, in lower case. The request's head must keep their values, in this order. */
  readonly headers: readonly (string | undefined)[];
  readonly #sources: readonly string[];

  constructor(sources: readonly string[]) {
    this.#sources = sources;
    this.headers = sources.map(headerOf);
  }

  /** `status` is the reply's. A name that was refused with 401 may be a password in the wrong place. */
  nameOf(head: Head, status: number): string | undefined {
    for (const [position, source] of this.#sources.entries()) {
      const raw = head.kept?.[position];
      const value = raw && Buffer.from(raw, "latin1").toString();
      let name = value;
      if (source === "address") name = head.clientAddress;
      else if (source === "user-agent") name = productOf(value);
      else if (source === "user") name = status === 401 || status === 407 ? undefined : userIn(value);
      if (name) return name;
    }
    return undefined;
  }
}
