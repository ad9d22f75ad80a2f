// The clients of a small shop: about 8 requests and 40 items a second, of which 4 are version conflicts.
import { setTimeout as sleep } from "node:timers/promises";

const CLIENT_TIMEOUT_MS = 30_000;
const TAKEN_ID = "first";

export const DOCUMENT = { "@timestamp": "2026-01-01", price: 1, note: "a note", user: "ann" };

/** `count` documents as the lines of a bulk. */
export function creates(index, count, document = DOCUMENT, id = undefined) {
  return `${JSON.stringify({ create: { _index: index, _id: id } })}\n${JSON.stringify(document)}\n`.repeat(count);
}

export const bulk = (...lines) => ["/_bulk", lines.join("")];
export const search = (index, body = { size: 1 }) => [`/${index}/_search`, JSON.stringify(body)];

/** Each of these is sent once a second. `customers` is an alias and `logs-app` a data stream. */
export const BACKGROUND = {
  orders: () => bulk(creates("orders", 6), creates("orders", 4, DOCUMENT, TAKEN_ID)),
  events: () => bulk(creates("events", 10)),
  billing: () => bulk(creates("billing", 5)),
  audit: () => bulk(creates("audit", 5)),
  customers: () => bulk(creates("customers", 5)),
  logs: () => bulk(creates("logs-app", 5)),
  browsing: () => search("catalog-a"),
  history: () => search("orders"),
};

/** Streams of requests, each sent on time whether or not earlier ones are answered, and to each sidecar in turn. */
export class Traffic {
  #urls;
  #streams = new Map();
  #closing = new AbortController();

  /** @param {Record<string, string>} urls The sidecars, by their nodes' names. */
  constructor(urls) {
    this.#urls = urls;
  }

  /**
   * Starts a stream, in place of any of that name.
   * @param {(turn: number) => string[]} requestOf Gives a path and a body.
   * @param {object} [options]
   * @param {string} [options.via] The one node to send to.
   * @param {number} [options.atOnce] How many to send each second, together.
   * @param {(reply: object) => void} [options.onReply] With it, each of `atOnce` senders waits for its reply instead.
   */
  start(name, requestOf, { client = "shop", via, atOnce = 1, onReply } = {}) {
    const stream = Symbol(name);
    if (this.#closing.signal.aborted) return;
    const urls = via ? [this.#urls[via]] : Object.values(this.#urls);
    let turn = this.#streams.size;
    const send = () => this.#send(urls[turn++ % urls.length], requestOf(turn), client);
    const repeat = async () => {
      while (this.#streams.get(name) === stream) {
        const replied = send();
        if (onReply) onReply(await replied);
        await sleep(onReply ? 100 : 1000);
      }
    };
    this.#streams.set(name, stream);
    for (let sender = 0; sender < atOnce; sender++) void repeat();
  }

  /** Ends a stream. */
  stop(name) {
    this.#streams.delete(name);
  }

  /** Ends a stream, or puts the background's of that name back. */
  restore(name) {
    if (BACKGROUND[name]) this.start(name, BACKGROUND[name]);
    else this.stop(name);
  }

  close() {
    this.#streams.clear();
    this.#closing.abort();
  }

  async #send(url, [path, body], client) {
    const headers = { "content-type": "application/json", "user-agent": `${client}/1.0` };
    const timeout = new AbortController();
    const timer = setTimeout(() => timeout.abort(), CLIENT_TIMEOUT_MS);
    const signal = AbortSignal.any([timeout.signal, this.#closing.signal]);
    try {
      return await (await fetch(url + path, { method: "POST", headers, body, signal })).json();
    } catch {
      return {};
    } finally {
      clearTimeout(timer);
    }
  }
}
