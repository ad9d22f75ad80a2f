import { Agent, type Dispatcher, EnvHttpProxyAgent, ProxyAgent } from "undici";
import { type ClientTls, withoutSecrets } from "./settings.ts";
import { type ClientTlsOptions, clientTlsOptions, watchClientTls } from "./tls.ts";
import type { WatchedFiles, WatchOptions } from "./watched-files.ts";

/** The caller's deadline is the only one. */
const NO_TIMEOUTS = { headersTimeout: 0, bodyTimeout: 0 };

export interface HttpRoute {
  /** A proxy's URL, or `env` for the environment's. */
  readonly proxy?: string | undefined;
  readonly tls?: ClientTls | undefined;
}

/** The proxy that a variable names. As in curl, one without a scheme speaks HTTP. */
function proxyIn(variable: string): string {
  const value = (process.env[variable.toLowerCase()] ?? process.env[variable] ?? "").trim();
  const url = value === "" || value.includes("://") ? value : `http://${value}`;
  if (url === "" || URL.canParse(url)) return url;
  throw new Error(`${variable} is "${withoutSecrets(value)}", which is not a URL.`);
}

function dispatcherOf(proxy: string | undefined, tls?: ClientTlsOptions): Dispatcher {
  if (proxy === undefined) return new Agent({ ...NO_TIMEOUTS, connect: { ...tls } });
  const urls = proxy === "env" ? [proxyIn("HTTP_PROXY"), proxyIn("HTTPS_PROXY")] : [proxy];
  const proxyTls = urls.some((url) => /^https:/i.test(url)) ? clientTlsOptions() : {};
  // Many proxies tunnel only to port 443, so plain HTTP is handed to them as a request.
  const options = { ...NO_TIMEOUTS, requestTls: { ...tls }, proxyTls, proxyTunnel: false };
  if (proxy !== "env") return new ProxyAgent({ ...options, uri: proxy });
  return new EnvHttpProxyAgent({ ...options, httpProxy: urls[0], httpsProxy: urls[1] });
}

/** Outgoing requests, direct or through a proxy, with TLS that follows its files. */
export class HttpClient {
  readonly #route: HttpRoute;
  readonly #watch: WatchOptions;
  readonly #plain: Dispatcher;
  /** Made for the first https URL, since the system's authorities take memory. */
  #tls: WatchedFiles<ClientTlsOptions> | undefined;
  #secure: Dispatcher | undefined;

  constructor(route: HttpRoute, watch: WatchOptions) {
    this.#route = route;
    this.#watch = watch;
    this.#plain = dispatcherOf(route.proxy);
  }

  async request(
    url: URL,
    options: Pick<Dispatcher.RequestOptions, "method" | "headers" | "body" | "signal">,
  ): Promise<Dispatcher.ResponseData> {
    const dispatcher = url.protocol === "https:" ? await this.#overTls() : this.#plain;
    return dispatcher.request({ ...options, origin: url.origin, path: url.pathname + url.search });
  }

  async close(): Promise<void> {
    this.#tls?.close();
    await Promise.all([this.#plain.destroy(), this.#secure?.destroy()]);
  }

  async #overTls(): Promise<Dispatcher> {
    if (!this.#tls) {
      this.#tls = watchClientTls(this.#route.tls, this.#watch);
      this.#tls.onChange(() => {
        this.#secure?.close().catch(() => {});
        this.#secure = undefined;
      });
      await this.#tls.refresh();
    }
    this.#secure ??= dispatcherOf(this.#route.proxy, this.#tls.value);
    return this.#secure;
  }
}
