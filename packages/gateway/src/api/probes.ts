import type { FastifyInstance } from "fastify";

const text = (description: string): object => ({
  description,
  content: { "text/plain": { schema: { type: "string" } } },
});

/**
 * `trouble` says why exports are being refused. Probes need no token, so the reason stays in the log. `unready` gives a
 * reason that anyone may read.
 */
export function addProbes(
  app: FastifyInstance,
  trouble: () => string | undefined,
  unready: () => string | undefined,
): void {
  const config = { needs: "nothing" } as const;
  app.get("/livez", {
    config,
    schema: { summary: "Whether the process runs", security: [], response: { 200: text("It does") } },
    handler: async () => "ok\n",
  });
  app.get("/readyz", {
    config,
    schema: {
      summary: "Whether the gateway takes exports",
      security: [],
      response: { 200: text("It does"), 503: text("It does not") },
    },
    async handler(_request, reply) {
      const reason = trouble() === undefined ? unready() : "The gateway is refusing exports. Its log says why.";
      return reason === undefined ? "ok\n" : reply.code(503).send(`${reason}\n`);
    },
  });
}
