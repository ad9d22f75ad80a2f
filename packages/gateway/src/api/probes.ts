import type { FastifyInstance } from "fastify";

const text = (description: string): object => ({
  description,
  content: { "text/plain": { schema: { type: "string" } } },
});

export interface Readiness {
  /** Why exports are being refused just now, if they are. Probes need no token, so the reason stays in the log. */
  trouble(): string | undefined;
  /** Why traffic should go to another gateway although exports are taken. Anyone may read it. */
  unready?(): string | undefined;
  /** What is wrong although traffic should still come here. Anyone may read it. */
  caveat?(): string | undefined;
}

export function addProbes(app: FastifyInstance, readiness: Readiness): void {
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
      const refuses = readiness.trouble() !== undefined;
      const reason = refuses ? "The gateway is refusing exports. Its log says why." : readiness.unready?.();
      if (reason !== undefined) return reply.code(503).send(`${reason}\n`);
      return `${readiness.caveat?.() ?? "ok"}\n`;
    },
  });
}
