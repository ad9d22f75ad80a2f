import type { FastifyInstance } from "fastify";
import { type ActionLike, actionOfRoute } from "../record/actions.ts";
import type { RequestTracker } from "./request-tracker.ts";

/** Fits `app.register` without naming Fastify's types, which not every user has. */
export type FastifyPlugin = (app: object, options: object, done: () => void) => void;

// In a declaration file, this is ignored where Fastify is not installed.
declare module "fastify" {
  interface FastifyContextConfig {
    /** The route's action, or false to leave it uncounted. */
    outturn?: ActionLike | false;
  }
}

export function fastifyPlugin(requests: RequestTracker): FastifyPlugin {
  const plugin: FastifyPlugin = (app, _options, registered) => {
    (app as FastifyInstance).addHook("onRequest", (request, reply, done) => {
      requests.counting.troubles.guard("The Fastify plug-in", () => {
        const { url, config } = request.routeOptions;
        if (config?.outturn === false) return;
        const action = config?.outturn ?? (url === undefined ? undefined : actionOfRoute(request.method, url));
        requests.watch(request.raw, reply.raw, action);
      });
      done();
    });
    (app as FastifyInstance).addHook("onError", (request, _reply, error, done) => {
      requests.attemptOf(request).fail(error);
      done();
    });
    registered();
  };
  // Without skip-override, the hooks would apply only to routes inside the plug-in.
  return Object.assign(plugin, {
    [Symbol.for("skip-override")]: true,
    [Symbol.for("fastify.display-name")]: "outturn",
  });
}
