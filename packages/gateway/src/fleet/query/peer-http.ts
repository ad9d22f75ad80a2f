// How gateways reach each other. What they need for it comes through the group, so there is nothing to configure.
import { randomBytes, X509Certificate } from "node:crypto";
import { isIPv6 } from "node:net";
import type { TLSSocket } from "node:tls";
import type { ServerTls } from "@outturn/runtime/settings";
import type { FastifyInstance } from "fastify";
import { buildConnector, Pool } from "undici";
import { Tokens } from "../../server/access/tokens.ts";
import { Refusal } from "../../server/refusal.ts";
import { type Answer, QUESTIONS, type Question } from "./peer-rpc.ts";

const PATH = "/api/fleet";
const QUESTION_BYTES = 16 * 1024 * 1024;
const ANSWER_BYTES = 256 * 1024 * 1024;
const CONNECTIONS = 64;

export interface Contact {
  readonly name: string;
  readonly url: string;
  /** What a gateway wants to be shown. It is new with each process. */
  readonly secret: string;
  /** Of its certificate, which need not name the address that it is reached at. */
  readonly fingerprint?: string | undefined;
}

export interface Peer extends Contact {
  readonly partitions: number[];
}

export function newSecret(): string {
  return randomBytes(24).toString("base64url");
}

export function fingerprintOf(tls: ServerTls | undefined): string | undefined {
  return tls && new X509Certificate(tls.cert).fingerprint256;
}

/** A listener on every address is reached best at the one from which this machine reaches Kafka. */
export function reachableAt(listener: string, localAddress = "127.0.0.1"): string {
  const url = new URL(listener);
  if (["0.0.0.0", "[::]"].includes(url.hostname))
    url.hostname = isIPv6(localAddress) ? `[${localAddress}]` : localAddress;
  return url.origin;
}

export function addPeerRoute(
  app: FastifyInstance,
  secret: string,
  answer: (question: Question) => Promise<Answer>,
): void {
  const tokens = new Tokens({ readToken: secret });
  app.post(PATH, {
    config: { needs: "nothing" },
    schema: { hide: true },
    bodyLimit: QUESTION_BYTES,
    onRequest: async (request) => void tokens.demand("read", request.headers.authorization),
    handler(request) {
      const question = request.body as Question;
      if (Object.hasOwn(QUESTIONS, question.kind)) return answer(question);
      throw new Refusal("illegal_argument", "This release does not know the question.");
    },
  });
}

/** The connections to the other gateways. */
export class Peers {
  readonly #tls: ServerTls | undefined;
  readonly #pools = new Map<string, Pool>();

  /** With TLS, a gateway shows its own certificate to peers that ask for one. */
  constructor(tls: ServerTls | undefined) {
    this.#tls = tls;
  }

  async ask(peer: Contact, question: Question, signal: AbortSignal): Promise<Answer> {
    const { statusCode, body } = await this.#poolOf(peer).request({
      method: "POST",
      path: new URL(peer.url).pathname.replace(/\/$/, "") + PATH,
      headers: { authorization: `Bearer ${peer.secret}`, "content-type": "application/json" },
      body: JSON.stringify(question),
      signal,
    });
    if (statusCode === 200) return (await body.json()) as Answer;
    await body.dump();
    throw new Error(
      statusCode === 401 ? "Another gateway answers there. Check --advertise." : `It answered ${statusCode}.`,
    );
  }

  /** Ends the connections to all but these. */
  keep(peers: readonly Contact[]): void {
    for (const [secret, pool] of this.#pools) {
      if (peers.some((peer) => peer.secret === secret)) continue;
      this.#pools.delete(secret);
      void pool.destroy();
    }
  }

  #poolOf({ url, secret, fingerprint }: Contact): Pool {
    const known = this.#pools.get(secret);
    if (known) return known;
    const { cert, key } = this.#tls ?? {};
    // A resumed session shows no certificate.
    const connector = buildConnector({ cert, key, rejectUnauthorized: !fingerprint, maxCachedSessions: 0 });
    const connect: buildConnector.connector = (options, done) =>
      connector(options, (error, socket) => {
        if (error) return done(error, null);
        if (!fingerprint || (socket as TLSSocket).getPeerCertificate?.().fingerprint256 === fingerprint)
          return done(null, socket);
        socket.destroy();
        done(new Error("It does not show the certificate that it announced. Check --advertise."), null);
      });
    const pool = new Pool(new URL(url).origin, { connect, connections: CONNECTIONS, maxResponseSize: ANSWER_BYTES });
    this.#pools.set(secret, pool);
    return pool;
  }
}
