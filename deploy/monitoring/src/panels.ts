// The four kinds of panel that the dashboards are made of, and the frame around them.
import type * as cog from "@grafana/grafana-foundation-sdk/cog";
import * as common from "@grafana/grafana-foundation-sdk/common";
import * as grafana from "@grafana/grafana-foundation-sdk/dashboard";
import { DataqueryBuilder, PromQueryFormat } from "@grafana/grafana-foundation-sdk/prometheus";
import * as stat from "@grafana/grafana-foundation-sdk/stat";
import * as statetimeline from "@grafana/grafana-foundation-sdk/statetimeline";
import * as tables from "@grafana/grafana-foundation-sdk/table";
import * as timeseries from "@grafana/grafana-foundation-sdk/timeseries";
import { type LabelNames, ONSET_HOURS, onset, RECENT, recent, type Selector } from "./promql.ts";

/** Grafana's own syntax for a variable. */
const variable = (name: string): string => `\${${name}}`;
const DATASOURCE = { type: "prometheus", uid: variable("datasource") };

const HEADINGS: Record<string, string> = { instance: "Node", at_node: "Node at fault" };
const OUTCOME_COLOURS = {
  success: "green",
  partial: "orange",
  rejected: "purple",
  client_error: "yellow",
  server_error: "red",
  unknown: "text",
};

type Unit = "short" | "percentunit" | "reqps" | "ops" | "s" | "bytes";
/** A word and a colour for each of the values 0, 1, 2 and so on. The word serves readers who cannot see the colour. */
export type States = readonly (readonly [text: string, color: string])[];

interface PanelOptions {
  readonly title: string;
  readonly description: string;
  /** In columns of Grafana's grid, which has 24. */
  readonly width: number;
}

type Panel = cog.Builder<grafana.Panel>;
type AnyPanelBuilder = stat.PanelBuilder | tables.PanelBuilder | timeseries.PanelBuilder | statetimeline.PanelBuilder;

function framed<T extends AnyPanelBuilder>(
  builder: T,
  about: PanelOptions,
  height: number,
  queries: DataqueryBuilder[],
): T {
  builder
    .title(about.title)
    .description(about.description)
    .span(about.width)
    .height(height)
    .datasource(DATASOURCE)
    .targets(queries.map((query, at) => query.refId(refId(at)).datasource(DATASOURCE)));
  return builder;
}

const refId = (at: number): string => String.fromCharCode(65 + at);
const headingOf = (label: string): string => HEADINGS[label] ?? label.replace(/^./, (first) => first.toUpperCase());
const ask = (expr: string): DataqueryBuilder => new DataqueryBuilder().expr(expr);

function named(states: States): grafana.ValueMapping[] {
  const options = Object.fromEntries(states.map(([text, color], index) => [index, { text, color, index }]));
  return [{ type: grafana.MappingType.ValueToText, options }];
}

/** One number, in `colour` from `troubleFrom` upward. */
export function figure(
  about: PanelOptions & { expr: string; unit: Unit; troubleFrom?: number; colour?: string },
): Panel {
  const { troubleFrom, colour = "red" } = about;
  const steps = [{ value: null, color: "text" }, ...(troubleFrom ? [{ value: troubleFrom, color: colour }] : [])];
  return framed(new stat.PanelBuilder(), about, 3, [ask(about.expr).instant()])
    .unit(about.unit)
    .noValue("No data")
    .graphMode(common.BigValueGraphMode.None)
    .colorMode(common.BigValueColorMode.Value)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(["lastNotNull"]))
    .thresholds(new grafana.ThresholdsConfigBuilder().mode(grafana.ThresholdsMode.Absolute).steps(steps));
}

/** Lines over time. `lines` maps each legend, such as `{{action}}`, to its query. */
export function graph(about: PanelOptions & { lines: Record<string, string>; unit: Unit; empty?: string }): Panel {
  const queries = Object.entries(about.lines).map(([legend, expr]) => ask(expr).range().legendFormat(legend));
  const panel = framed(new timeseries.PanelBuilder(), about, 8, queries)
    .unit(about.unit)
    .min(0)
    .fillOpacity(10)
    .noValue(about.empty ?? "No data")
    .tooltip(
      new common.VizTooltipOptionsBuilder().mode(common.TooltipDisplayMode.Multi).sort(common.SortOrder.Descending),
    )
    .legend(
      new common.VizLegendOptionsBuilder()
        .showLegend(true)
        .displayMode(common.LegendDisplayMode.Table)
        .placement(common.LegendPlacement.Right)
        .calcs(["max"])
        .sortBy("Max")
        .sortDesc(true),
    );
  if ("{{outcome}}" in about.lines) {
    for (const [outcome, fixedColor] of Object.entries(OUTCOME_COLOURS)) {
      panel.overrideByName(outcome, [{ id: "color", value: { mode: "fixed", fixedColor } }]);
    }
  }
  return panel;
}

/** A band for each series, which shows when it changed state. */
export function timeline(about: PanelOptions & { expr: string; legend: string; states: States }): Panel {
  return framed(new statetimeline.PanelBuilder(), about, 9, [ask(about.expr).range().legendFormat(about.legend)])
    .mappings(named(about.states))
    .colorScheme(new grafana.FieldColorBuilder().mode(grafana.FieldColorModeId.Fixed))
    .showValue(common.VisibilityMode.Auto)
    .mergeValues(true)
    .fillOpacity(80)
    .perPage(20);
}

interface TableColumn {
  readonly heading: string;
  readonly expr: string;
  readonly unit?: Unit | "dateTimeAsLocalNoDateIfToday";
  readonly states?: States;
}

const COLOURED = { id: "custom.cellOptions", value: { type: common.TableCellDisplayMode.ColorText } };
const NODE_LINK = {
  title: "Open this node",
  url: `/d/outturn-node?var-node=${variable("__value.text:percentencode")}&${["cluster:queryparam", "datasource:queryparam", "__url_time_range"].map(variable).join("&")}`,
};

/** A row for each combination of `labels`, ranked by the first column. */
export function table(
  about: PanelOptions & { labels: LabelNames; columns: readonly [TableColumn, ...TableColumn[]]; empty: string },
): Panel {
  const { labels, columns } = about;
  const queries = columns.map(({ expr }) => ask(expr).instant().format(PromQueryFormat.Table));
  const valueField = (at: number): string => (columns.length > 1 ? `Value #${refId(at)}` : "Value");
  const fields = [
    ...labels.map((label) => [label, headingOf(label)]),
    ...columns.map(({ heading }, at) => [valueField(at), heading]),
  ];
  const panel = framed(new tables.PanelBuilder(), about, 8, queries)
    .withTransformation({ id: "merge", options: {} })
    .withTransformation({
      id: "organize",
      options: {
        excludeByName: { Time: true, job: true },
        indexByName: Object.fromEntries(fields.map(([field], at) => [field, at])),
        renameByName: Object.fromEntries(fields),
      },
    })
    .sortBy([new common.TableSortByFieldStateBuilder().displayName(columns[0].heading).desc(true)])
    .filterable(true)
    // Without a scheme of its own, a coloured cell that no state names would turn red above 80.
    .colorScheme(new grafana.FieldColorBuilder().mode(grafana.FieldColorModeId.Fixed).fixedColor("text"))
    .noValue(about.empty)
    // Grafana would also put the text of an empty table into each empty cell.
    .overrideByRegexp(".*", [{ id: "noValue", value: "-" }])
    .overrideByName("Node", [{ id: "links", value: [NODE_LINK] }]);
  for (const { heading, unit = "short", states } of columns) {
    panel.overrideByName(heading, [
      { id: "unit", value: unit },
      ...(unit === "short" ? [{ id: "decimals", value: 0 }] : []),
      ...(states ? [{ id: "mappings", value: named(states) }, COLOURED] : []),
    ]);
  }
  return panel;
}

/** The table that answers what fails, where, why and since when. */
export function failingNow(title: string, failures: Selector, labels: LabelNames): Panel {
  return table({
    title,
    description: `Failures of the last ${RECENT}, the most frequent first. "Since" is the first of them after ${RECENT} without one, to the minute.${labels.includes("instance") ? " The node is the one that took the request, which need not hold the failing shard." : ""}`,
    width: 24,
    labels,
    columns: [
      { heading: `Last ${RECENT}`, expr: `${recent(failures, labels)} > 0` },
      {
        heading: "Since",
        expr: onset(failures, labels),
        unit: "dateTimeAsLocalNoDateIfToday",
        states: [[`Over ${ONSET_HOURS} hours`, "text"]],
      },
    ],
    empty: "No failures reported",
  });
}

/** A drop-down of a label's values. With `many`, match it by `=~`. */
export function choice(name: string, label: string, series: Selector, many: boolean): grafana.QueryVariableBuilder {
  const builder = new grafana.QueryVariableBuilder(name)
    .label(name.replace(/^./, (first) => first.toUpperCase()))
    .datasource(DATASOURCE)
    .query(`label_values(${series}, ${label})`)
    .refresh(grafana.VariableRefresh.OnTimeRangeChanged)
    .sort(grafana.VariableSort.AlphabeticalAsc);
  return many ? builder.multi(true).includeAll(true).allValue(".*").current({ text: "All", value: "$__all" }) : builder;
}

export interface DashboardSpec {
  readonly name: string;
  readonly title: string;
  readonly description: string;
  readonly choices: readonly grafana.QueryVariableBuilder[];
  /** In reading order. The widths of each line add up to 24. */
  readonly panels: readonly Panel[];
}

export function dashboardOf({ name, title, description, choices, panels }: DashboardSpec): grafana.Dashboard {
  const others = new grafana.DashboardLinkBuilder("Outturn")
    .type(grafana.DashboardLinkType.Dashboards)
    .tags(["outturn"])
    .includeVars(true)
    .keepTime(true);
  const builder = new grafana.DashboardBuilder(`Outturn / ${title}`)
    .uid(`outturn-${name}`)
    .description(description)
    .tags(["outturn"])
    .time({ from: "now-30m", to: "now" })
    .refresh("30s")
    .tooltip(grafana.DashboardCursorSync.Crosshair)
    // The builder would tuck the links away in a menu.
    .link({ build: () => ({ ...others.build(), placement: undefined }) })
    .variables([
      new grafana.DatasourceVariableBuilder("datasource").label("Data source").type("prometheus"),
      ...choices,
    ]);
  for (const [at, panel] of panels.entries()) builder.withPanel({ build: () => ({ id: at + 1, ...panel.build() }) });
  return builder.build();
}
