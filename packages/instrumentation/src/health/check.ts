import { type CheckType, HEALTH_MESSAGES, type HealthMessage, type Indicator, type NamedStates } from "@outturn/model";

/** What a health check may return. Every field is optional. */
export interface CheckReply {
  /** By default `Initialized` for a startup check and `Alive` for a liveness check. */
  readonly message?: HealthMessage | undefined;
  readonly description?: string | undefined;
  /** States by name. True, `available` and `loaded` are healthy, and anything else makes the check YELLOW. */
  readonly dependencies?: Readonly<Record<string, string | boolean>> | undefined;
  /** Colours by index name. One that is not green makes the check YELLOW. */
  readonly indices?: Readonly<Record<string, string>> | undefined;
  /** A problem in the component itself, which makes the check YELLOW. */
  readonly trouble?: string | undefined;
  readonly customMessage?: Readonly<Record<string, unknown>> | undefined;
  /** By default 200, 503 while waiting and 500 for an error. */
  readonly statusCode?: number | undefined;
  readonly version?: string | undefined;
}

export interface CheckContext {
  readonly type: CheckType;
  /** Aborted when the check has run out of time. */
  readonly signal: AbortSignal;
}

/** It is RED if it throws, returns false or runs out of time. */
// biome-ignore lint/suspicious/noConfusingVoidType: a check that only throws on failure returns nothing.
export type Check = (context: CheckContext) => CheckReply | boolean | void | PromiseLike<CheckReply | boolean | void>;

type Pairs = readonly (readonly [name: string, state: string])[];

/** A check's reply with defaults applied, copied so that the application can no longer change it. */
export interface Finding {
  readonly message: HealthMessage;
  readonly description: string;
  readonly dependencies: Pairs;
  readonly indices: Pairs;
  readonly trouble: string | undefined;
  readonly customMessage: Readonly<Record<string, unknown>>;
  readonly statusCode: number;
  readonly version: string | undefined;
}

export interface Judgement {
  readonly indicator: Indicator;
  readonly responseDescription: string;
  readonly dependencies: NamedStates;
  readonly indices: NamedStates;
}

const MOST_LISTED = 20;
const MOST_NAMED = 3;
const LONGEST_NAME = 200;
const LONGEST_TEXT = 1000;
const LONGEST_CUSTOM_MESSAGE = 4096;

export function isWaiting(message: HealthMessage): boolean {
  return message === "Waiting" || message === "Initializing";
}

function cut(value: unknown, length: number): string {
  const text = String(value);
  return text.length > length ? `${text.slice(0, length - 1)}…` : text;
}

function pairsOf(states: CheckReply["dependencies"]): Pairs {
  return Object.entries(states ?? {}).map(([name, state]) => [
    cut(name, LONGEST_NAME),
    typeof state === "boolean" ? `${state ? "" : "not "}available` : cut(state, LONGEST_NAME),
  ]);
}

function copied(custom: unknown): Record<string, unknown> {
  try {
    const json = JSON.stringify(custom ?? {});
    if (json.length > LONGEST_CUSTOM_MESSAGE) return { omitted: `longer than ${LONGEST_CUSTOM_MESSAGE} characters` };
    return JSON.parse(json.startsWith("{") ? json : `{"value":${json}}`);
  } catch {
    return { omitted: "not JSON" };
  }
}

export function findingOf(answer: Awaited<ReturnType<Check>>, type: CheckType): Finding {
  const reply: CheckReply =
    answer === false ? { message: "Error", description: "The check returned false." } : Object(answer);
  const { message = type === "Startup" ? "Initialized" : "Alive", statusCode = 0, trouble, version } = reply;
  if (!HEALTH_MESSAGES.includes(message)) {
    const description = `The message "${cut(message, 80)}" is none of ${HEALTH_MESSAGES.join(", ")}.`;
    return findingOf({ message: "Error", description }, type);
  }
  const usual = message === "Error" ? 500 : isWaiting(message) ? 503 : 200;
  return {
    message,
    description: cut(reply.description ?? "", LONGEST_TEXT),
    dependencies: pairsOf(reply.dependencies),
    indices: pairsOf(reply.indices),
    trouble: trouble ? cut(trouble, LONGEST_TEXT) : undefined,
    customMessage: copied(reply.customMessage),
    statusCode: Number.isInteger(statusCode) && statusCode >= 200 && statusCode <= 599 ? statusCode : usual,
    version: version === undefined ? undefined : cut(version, LONGEST_NAME),
  };
}

/** Lists unhealthy entries first, so that truncating a long list drops only healthy ones. */
function review(kind: string, pairs: Pairs, well: readonly string[]): { listed: NamedStates; causes: string[] } {
  const isWell = ([, state]: Pairs[number]): boolean => well.includes(state.toLowerCase());
  const unwell = pairs.filter((pair) => !isWell(pair));
  const causes = unwell.slice(0, MOST_NAMED).map(([name, state]) => `${kind} ${name} is ${state}.`);
  if (unwell.length > MOST_NAMED) causes.push(`So are ${unwell.length - MOST_NAMED} more.`);
  const listed = [...unwell, ...pairs.filter(isWell)].slice(0, MOST_LISTED);
  return { listed: listed.map(([name, state]) => ({ [name]: state })), causes };
}

/**
 * Derives a finding's colour and describes its causes. `components` are the states of the components that it depends
 * on.
 */
export function judge(finding: Finding, components: Pairs, pings: number, maxPings: number): Judgement {
  const dependencies = review("Dependency", [...components, ...finding.dependencies], ["available", "loaded"]);
  const indices = review("Index", finding.indices, ["green"]);
  const waiting = isWaiting(finding.message);
  const gaveUp = waiting && pings >= maxPings;
  const causes = [
    ...(gaveUp ? [`Still ${finding.message.toLowerCase()} after ${pings} pings.`] : []),
    ...(finding.trouble ? [finding.trouble] : []),
    ...dependencies.causes,
    ...indices.causes,
  ];
  const unwell = waiting || causes.length > 0;
  // A description that came from a health endpoint may name these causes already, so do not repeat them.
  const description = [...causes.filter((cause) => !finding.description.includes(cause)), finding.description];
  return {
    indicator: finding.message === "Error" || gaveUp ? "RED" : unwell ? "YELLOW" : "GREEN",
    responseDescription: cut(description.join(" ").trim(), 2 * LONGEST_TEXT),
    dependencies: dependencies.listed,
    indices: indices.listed,
  };
}
