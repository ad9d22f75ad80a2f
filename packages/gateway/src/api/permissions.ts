import { type AccessResponse, PERMISSIONS } from "@outturn/model";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import type { Tokens } from "../server/access/tokens.ts";
import { addRoute } from "./route.ts";

export function addPermissions(app: FastifyInstance, tokens: Tokens, hasOwnSidecar: () => boolean): void {
  addRoute(app, {
    url: "/api/access",
    summary: "What the caller's token may do",
    needs: "any",
    answer: z
      .object({
        token_required: z.boolean(),
        permissions: z.array(z.enum(PERMISSIONS)),
        own_sidecar: z.literal(true).optional(),
      })
      .describe("Its rights"),
    handle: (_input, request): AccessResponse => ({
      token_required: tokens.required,
      permissions: tokens.demand("any", request.headers.authorization),
      ...(hasOwnSidecar() && { own_sidecar: true }),
    }),
  });
}
