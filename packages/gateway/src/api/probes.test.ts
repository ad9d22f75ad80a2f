import fastify from "fastify";
import { expect, test } from "vitest";
import { addProbes } from "./probes.ts";

test.each([
  [{}, 200, "ok\n"],
  [{ caveat: "Odd." }, 200, "Odd.\n"],
  [{ caveat: "Odd.", unready: "Go elsewhere." }, 503, "Go elsewhere.\n"],
  [{ unready: "Go elsewhere.", trouble: "secret" }, 503, "The gateway is refusing exports. Its log says why.\n"],
])("/readyz of a gateway with %j answers %i", async (state, status, text) => {
  const app = fastify();
  addProbes(app, { trouble: () => state.trouble, unready: () => state.unready, caveat: () => state.caveat });
  const { statusCode, body } = await app.inject("/readyz");
  expect([statusCode, body]).toEqual([status, text]);
});
