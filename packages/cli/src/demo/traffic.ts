import { setTimeout as sleep } from "node:timers/promises";
import type { DemoWrite } from "./service.ts";

const PAUSE = 100;

/** Sends a steady mix of good and bad requests to one service, until closed. */
export function startTraffic(url: string, onError: (error: unknown) => void): { close(): Promise<void> } {
  let sent = 0;
  let open = true;
  const post = (path: string, body: unknown): Promise<Response> =>
    fetch(url + path, { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) });

  function next(): Promise<Response> {
    const turn = sent++;
    if (turn % 3 === 0)
      return post(
        "/bulk",
        Array.from({ length: turn % 12 === 0 ? 30 : 10 }, (_, position) => write(turn, position)),
      );
    if (turn % 3 === 1) return post("/search", { below: turn % 60 === 1 ? "cheap" : 50 });
    return fetch(`${url}/products/${turn % 120}`);
  }

  const running = (async () => {
    while (open) {
      await next()
        .then((response) => response.arrayBuffer())
        .catch(onError);
      await sleep(PAUSE);
    }
  })();
  return {
    close(): Promise<void> {
      open = false;
      return running;
    },
  };
}

function write(turn: number, position: number): DemoWrite {
  const serial = turn * 31 + position;
  const product = { index: "products", id: String(serial % 100), price: serial % 97 };
  if (serial % 101 === 7) return { ...product, operation: "create" };
  if (serial % 53 === 5) return { ...product, operation: "delete" };
  if (position % 2 === 0) return { ...product, operation: "index" };
  const index = `orders-${new Date().toISOString().slice(0, 10).replaceAll("-", ".")}`;
  return { operation: "create", index, id: String(serial), price: serial % 37 === 3 ? "free" : product.price };
}
