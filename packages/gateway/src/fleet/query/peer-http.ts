// Peer RPC over the gateways' HTTP listeners. Addresses, secrets and fingerprints come through the consumer group.
import { X509Certificate } from "node:crypto";
import { isIPv6 } from "node:net";
import type { TLSSocket } from "node:tls";
import type { ServerTls } from "@outturn/runtime/settings";
import type { FastifyInstance } from "fastify";
import { buildConnector, Pool } from "undici";
import { Tokens } from "../../server/access/tokens.ts";
import { Refusal } from "../../server/refusal.ts";
import type { HostInfo } from "../group/member-data.ts";
import { baseSecretOf } from "../group/own-contact.ts";
import { PEER_METHODS, type PeerRequest, type PeerResponse, type PeerTransport } from "./peer-rpc.ts";

const PATH = "/api/fleet";
const MAX_REQUEST_BYTES = 16 * 1024 * 1024;
const MAX_RESPONSE_BYTES = 256 * 1024 * 1024;
const CONNECTIONS = 64;

export function fingerprintOf(tls: ServerTls | undefined): string | undefined {
  return tls && new X509Certificate(tls.cert).fingerprint256;
}

/** Replaces a wildcard address by the one from which this machine reaches Kafka. */
export function reachableAt(listener: string, localAddress = "127.0.0.1"): string {
  const url = new URL(listener);
  if (["0.0.0.0", "[::]"].includes(url.hostname))
    url.hostname = isIPv6(localAddress) ? `[${localAddress}]` : localAddress;
  return url.origin;
}

export function addPeerRoute(
  app: FastifyInstance,
  secret: string,
  respond: (request: PeerRequest) => Promise<PeerResponse>,
): void {
  const tokens = new Tokens({ readToken: secret });
  app.post(PATH, {
    config: { needs: "nothing" },
    schema: { hide: true },
    bodyLimit: MAX_REQUEST_BYTES,
    onRequest: async (request) => void tokens.demand("read", baseSecretOf(request.headers.authorization ?? "")),
    handler(request) {
      const call = request.body as PeerRequest;
      if (Object.hasOwn(PEER_METHODS, call.kind)) return respond(call);
      throw new Refusal("illegal_argument", "This release does not know the question.");
    },
  });
}

/** The connections to the other gateways. */
export class HttpPeerTransport implements PeerTransport {
  /** With TLS, a gateway shows its own certificate to peers that ask for one. */
  tls: ServerTls | undefined;
  readonly #pools = new Map<string, Pool>();

  constructor(tls: ServerTls | undefined) {
    this.tls = tls;
  }

  async send(peer: HostInfo, request: PeerRequest, signal: AbortSignal): Promise<PeerResponse> {
    const { statusCode, body } = await this.#poolOf(peer).request({
      method: "POST",
      path: new URL(peer.url).pathname.replace(/\/$/, "") + PATH,
      headers: { authorization: `Bearer ${peer.secret}`, "content-type": "application/json" },
      body: JSON.stringify(request),
      signal,
    });
    if (statusCode === 200) return (await body.json()) as PeerResponse;
    await body.dump();
    throw new Error(
      statusCode === 401 ? "Another gateway answers there. Check --advertise." : `It answered ${statusCode}.`,
    );
  }

  retain(peers: readonly HostInfo[]): void {
    for (const [secret, pool] of this.#pools) {
      if (peers.some((peer) => peer.secret === secret)) continue;
      this.#pools.delete(secret);
      // A peer that is still there has only changed its certificate, and will answer what it was asked.
      const stays = peers.some((peer) => baseSecretOf(peer.secret) === baseSecretOf(secret));
      void (stays ? pool.close() : pool.destroy());
    }
  }

  #poolOf({ url, secret, fingerprint, previousFingerprint }: HostInfo): Pool {
    const known = this.#pools.get(secret);
    if (known) return known;
    const pinned = [fingerprint, previousFingerprint ?? fingerprint];
    // TLS sessions are not cached, because a resumed one has no certificate to compare with the fingerprint.
    const connector = (): buildConnector.connector =>
      buildConnector({
        cert: this.tls?.cert,
        key: this.tls?.key,
        rejectUnauthorized: !fingerprint,
        maxCachedSessions: 0,
      });
    const connect: buildConnector.connector = (options, done) =>
      connector()(options, (error, socket) => {
        if (error) return done(error, null);
        if (!fingerprint || pinned.includes((socket as TLSSocket).getPeerCertificate?.().fingerprint256))
          return done(null, socket);
        socket.destroy();
        done(new Error("It does not show the certificate that it announced. Check --advertise."), null);
      });
    const pool = new Pool(new URL(url).origin, {
      connect,
      connections: CONNECTIONS,
      maxResponseSize: MAX_RESPONSE_BYTES,
    });
    this.#pools.set(secret, pool);
    return pool;
  }
}
