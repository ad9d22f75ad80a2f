import { setTimeout as sleep } from "node:timers/promises";
import type { Fault } from "./script.ts";
import type { DemoWrite } from "./service.ts";

const PAUSE = 100;

/** Sends the requests of three clients to one service, until closed. */
export function startTraffic(
  url: string,
  fault: () => Fault | undefined,
  onError: (error: unknown) => void,
): { close(): Promise<void> } {
  let sent = 0;
  let open = true;
  const post = (client: string, path: string, body: unknown): Promise<Response> =>
    fetch(url + path, {
      method: "POST",
      headers: { "content-type": "application/json", "user-agent": client },
      body: JSON.stringify(body),
    });

  function next(): Promise<Response> {
    const turn = sent++;
    if (turn % 3 === 1) return post("storefront", "/search", { below: 50 });
    if (turn % 3 === 2) return fetch(`${url}/products/0`);
    const writes = Array.from({ length: 10 }, (_, position) => write(turn, position));
    if (turn % 12 !== 6) return post("checkout", "/bulk", writes);
    const prices = writes.filter(({ operation }) => operation === "index");
    return post(
      "price-import",
      "/bulk",
      fault() === "text" ? prices.map((one) => ({ ...one, price: "free" })) : prices,
    );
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
  if (serial % 53 === 5 && product.id !== "0") return { ...product, operation: "delete" };
  if (position % 2 === 0) return { ...product, operation: "index" };
  const index = `orders-${new Date().toISOString().slice(0, 10).replaceAll("-", ".")}`;
  return { operation: "create", index, id: String(serial), price: product.price };
}
