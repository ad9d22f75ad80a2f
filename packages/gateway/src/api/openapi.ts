import swagger from "@fastify/swagger";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { addRoute } from "./route.ts";

/** Documents the routes that are added after it. */
export async function addOpenApi(app: FastifyInstance): Promise<void> {
  await app.register(swagger, {
    openapi: {
      openapi: "3.1.0",
      info: { title: "Outturn gateway", version: "1" },
      components: { securitySchemes: { token: { type: "http", scheme: "bearer" } } },
      security: [{ token: [] }],
    },
  });
  addRoute(app, {
    url: "/api/openapi.json",
    summary: "This document",
    answer: z.looseObject({ openapi: z.string() }).describe("An OpenAPI 3.1 document"),
    handle: () => app.swagger(),
  });
}
