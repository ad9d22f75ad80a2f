// What the gateway needs to hand batches to the built-in sinks page by page. None of it is part of `outturn/sinks`.
export { IdCache } from "./columns/id-cache.ts";
export {
  type ChangePicker,
  type PagedBatch,
  type PagedSnapshot,
  type Pages,
  plainSnapshotOf,
  type SeriesChange,
} from "./columns/paged-batch.ts";
export { byNode, clusterAt, histogramAt, ListBuilder, type Lists, SeriesList } from "./columns/series-list.ts";
export { BytesTable, TupleTable } from "./columns/tables.ts";
export type { Selection } from "./filter.ts";
export { type PagedRoute, pagedRouteOf } from "./open.ts";
export { pagedExposition } from "./prometheus/exposition.ts";
export { beganWith, nodeKeyOf, valueBefore } from "./series.ts";
