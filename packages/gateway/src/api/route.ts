import type { FastifyInstance, FastifyRequest } from "fastify";
import { z } from "zod";
import type { Need } from "../server/access/guard.ts";
import { refusalSchema, sendJson } from "./answer.ts";
import { COMMON, readParameters } from "./parameters.ts";

type Parsed<Fields extends z.ZodRawShape> = z.output<z.ZodObject<Fields>>;

/** A route that answers JSON. Its schemas check the request and make its entry in the OpenAPI document. */
export interface Route<Query extends z.ZodRawShape, Path extends z.ZodRawShape> {
  readonly method?: "GET" | "POST";
  /** Such as `/_nodes[/:ids]/usage`. A part in brackets may be left out. */
  readonly url: string;
  readonly summary: string;
  /** `read` unless given. */
  readonly needs?: Need;
  readonly path?: Path;
  /** Besides those that every route takes. */
  readonly query?: Query;
  /** For the document only: the handler checks `request.body`. */
  readonly body?: z.ZodType;
  readonly answer: z.ZodType;
  /** Gives plain data or a Tree, or throws a Refusal. */
  handle(input: Parsed<Query> & Parsed<Path> & Parsed<typeof COMMON>, request: FastifyRequest): unknown;
}

function spellings(url: string): string[] {
  const optional = /\[([^\]]*)\]/;
  return optional.test(url) ? ["", "$1"].flatMap((part) => spellings(url.replace(optional, part))) : [url];
}

function documented(schema: z.ZodType): object {
  const { $schema: _, ...rest } = z.toJSONSchema(schema, { io: "input" });
  return rest;
}

export function addRoute<
  Query extends z.ZodRawShape = Record<never, never>,
  Path extends z.ZodRawShape = Record<never, never>,
>(app: FastifyInstance, route: Route<Query, Path>): void {
  const query = z.object({ ...route.query, ...COMMON });
  const querystring = documented(query);
  const response = { 200: documented(route.answer), default: documented(refusalSchema) };
  for (const url of spellings(route.url)) {
    const path = z.object(
      Object.fromEntries(Object.entries(route.path ?? {}).filter(([name]) => url.includes(`:${name}`))),
    );
    app.route({
      method: route.method ?? "GET",
      url,
      config: { needs: route.needs ?? "read" },
      schema: {
        summary: route.summary,
        params: documented(path),
        querystring,
        ...(route.body && { body: documented(route.body) }),
        response,
      },
      async handler(request, reply) {
        const input = {
          ...readParameters(path, request.params as object),
          ...readParameters(query, request.query as object),
        } as Parameters<typeof route.handle>[0];
        const answer = (): unknown => route.handle(input, request);
        const judged = app.gaps ? app.gaps.judge(answer, input.allow_incomplete === true, reply) : answer();
        return sendJson(reply, await judged, input.pretty);
      },
    });
  }
}
