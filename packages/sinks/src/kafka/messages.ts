import type { SinkMessage } from "@outturn/kafka/driver";
import type { AnyRecord, OutturnRecord, SeriesValue } from "@outturn/model";
import type { PagedBatch } from "../columns/paged-batch.ts";
import { ownerAt, SeriesList } from "../columns/series-list.ts";
import { halves, seriesOf } from "../series.ts";

/** A message and, if it holds several records, the way to make two of it. */
export interface Parcel extends SinkMessage {
  readonly split?: (() => Parcel[]) | undefined;
}

export type Packer = (records: readonly OutturnRecord[]) => Parcel[];

function keyOf({ cluster, node }: Pick<SeriesValue, "cluster" | "node">): string {
  return `${cluster}/${node}`;
}

export function jsonPacker(): Packer {
  return (records) =>
    records.map((record: AnyRecord) => ({
      // An incident's node may change, and its notices must stay in order on one partition.
      key: keyOf(record.type === "incident" ? { cluster: record.cluster, node: "" } : record),
      value: Buffer.from(JSON.stringify(record)),
    }));
}

/** One export for each node. It holds totals, so that a message that comes twice does no harm. */
export async function otlpPacker(batch: PagedBatch): Promise<Packer> {
  const { OtlpEncoder, splitByNode } = await import("../otlp/encode.ts");
  const encoder = new OtlpEncoder(batch, "cumulative");
  const parcelOf = (key: string, list: SeriesList): Parcel => ({
    key,
    value: Buffer.from(encoder.encode(list)),
    split: list.length > 1 ? () => halves(list).map((half) => parcelOf(key, half)) : undefined,
  });
  return (records) => {
    const series = records.flatMap((record) => seriesOf(record, "total") ?? []);
    return splitByNode(SeriesList.of(series)).map((own) => parcelOf(keyOf(own.first(ownerAt)), own));
  };
}

/** Kafka's framing of one message, with room to spare. */
const FRAMING_BYTES = 32;

export function bytesOf(parcels: readonly Parcel[]): number {
  return parcels.reduce((sum, { key, value }) => sum + Buffer.byteLength(key) + value.length + FRAMING_BYTES, 0);
}

/** Two parts of what is too large, or none if it is one record. */
export function splitOf(parcels: readonly Parcel[]): Parcel[][] {
  if (parcels.length > 1) return halves([...parcels]);
  return parcels[0]?.split?.().map((parcel) => [parcel]) ?? [];
}
