import type { Permission } from "@outturn/model";
import type { FastifyInstance } from "fastify";
import type { OwnMetrics } from "../../telemetry/own-metrics.ts";
import { Refusal } from "../refusal.ts";
import { hostCheck, refuseOtherSites } from "./cross-site.ts";
import type { Tokens } from "./tokens.ts";

/** What a route asks of its caller: a permission, any valid token, or nothing. */
export type Need = Permission | "any" | "nothing";

declare module "fastify" {
  interface FastifyContextConfig {
    /** A route that does not say needs `operate`, so that forgetting it opens nothing. */
    needs?: Need;
  }
}

export interface AccessPolicy {
  readonly tokens: Tokens;
  /** The names that Host may hold besides addresses and localhost. Undefined allows every name. */
  readonly hosts: readonly string[] | undefined;
}

const SAFE_HEADERS = {
  "cache-control": "no-store",
  "content-security-policy": "default-src 'none'; frame-ancestors 'none'",
  "cross-origin-resource-policy": "same-origin",
  "x-content-type-options": "nosniff",
};

/** Checks every request before its body is read. */
export function guard(app: FastifyInstance, { tokens, hosts }: AccessPolicy, ownMetrics: OwnMetrics): void {
  const checkHost = hosts && hostCheck(hosts);
  const count = ownMetrics.counter("outturn.gateway.denied", "HTTP requests that were denied access", "{request}");

  app.addHook("onRequest", async (request, reply) => {
    reply.headers(SAFE_HEADERS);
    const needs = request.is404 ? "any" : (request.routeOptions.config.needs ?? "operate");
    if (needs === "nothing") return;
    try {
      checkHost?.(request.headers.host);
      refuseOtherSites(request.method, request.headers);
      tokens.demand(needs, request.headers.authorization);
    } catch (error) {
      if (error instanceof Refusal) count(1, { reason: error.reason });
      throw error;
    }
  });
}
