import type { Incident, IncidentsResponse, WatchedCluster } from "@outturn/model";
import type { FastifyInstance } from "fastify";
import { z } from "zod";
import { type IncidentsReader, MOST_CLOSED_SHOWN } from "../incidents/reader.ts";
import { gravestFirst } from "../incidents/rules/show.ts";
import type { NodeStatus, Reader } from "../ledger/reader.ts";
import { nodesIn } from "./envelope.ts";
import { addRoute } from "./route.ts";

const names = z.array(z.string());
const optionalText = z.string().nullable();
const common = { cause: z.string(), subject: optionalText, at_node: optionalText, indices: names };

const incidentSchema = z.object({
  id: z.string(),
  state: z.enum(["open", "closed"]),
  severity: z.enum(["critical", "warning"]),
  cluster: z.string(),
  ...common,
  via: names,
  clients: names,
  since: z.iso.datetime(),
  until: z.iso.datetime().nullable(),
  count: z.number(),
  share: z.number().nullable(),
  summary: z.string(),
  next: z.string(),
  detail: optionalText,
  runbook: z.string(),
  folded: z.array(z.object({ ...common, count: z.number(), summary: z.string() })),
}) satisfies z.ZodType<Incident>;

const answerSchema = z.object({
  incidents: z.array(incidentSchema),
  usual: z.array(z.object({ cluster: z.string(), cause: z.string(), indices: names, per_second: z.number() })),
  clusters: z.array(z.object({ cluster: z.string(), live: z.int(), silent: z.int(), left: z.int() })),
  truncated: z.literal(true).optional(),
}) satisfies z.ZodType<IncidentsResponse>;

function clustersOf(nodes: readonly NodeStatus[]): WatchedCluster[] {
  const clusters = new Map<string, { cluster: string } & Record<NodeStatus["state"], number>>();
  for (const { cluster, state } of nodes) {
    const counts = clusters.get(cluster) ?? { cluster, live: 0, silent: 0, left: 0 };
    counts[state]++;
    clusters.set(cluster, counts);
  }
  return [...clusters.values()];
}

export function addIncidents(app: FastifyInstance, reader: Reader, source: IncidentsReader): void {
  addRoute(app, {
    url: "/api/incidents",
    summary: "What needs a person, the gravest first",
    query: { state: z.enum(["open", "closed", "all"]).default("open").describe("Which incidents to list.") },
    answer: answerSchema.describe("The incidents, the usual failures, and how many nodes are heard"),
    async handle({ cluster, state }): Promise<IncidentsResponse> {
      const [{ incidents, usual, missing }, nodes] = await Promise.all([
        source.incidents({ cluster, state }),
        nodesIn(reader, cluster),
      ]);
      for (const part of missing) app.gaps?.note(part);
      const most = incidents.filter((incident) => incident.state === "open").length + MOST_CLOSED_SHOWN;
      const shown = { incidents: incidents.toSorted(gravestFirst).slice(0, most), usual, clusters: clustersOf(nodes) };
      return incidents.length > most ? { ...shown, truncated: true } : shown;
    },
  });
}
