// Runs what the files under deploy/ say to run, with only hosts, ports and paths changed.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect } from "vitest";
import { parse } from "yaml";
import { freePort } from "../servers/index.js";
import { scratchFolder, startOutturn } from "./command.ts";

export const root = fileURLToPath(new URL("../..", import.meta.url));
export const read = (path) => readFileSync(join(root, path), "utf8");
export const readYaml = (path) => parse(read(path), { merge: true });

const dockerfile = read("deploy/Dockerfile").replaceAll("\\\n", "");
const instruction = (name) => new RegExp(`^${name} (.*)$`, "m").exec(dockerfile)[1];

export const image = {
  env: Object.fromEntries(
    instruction("ENV")
      .split(/ +/)
      .map((pair) => pair.split("=")),
  ),
  entrypoint: JSON.parse(instruction("ENTRYPOINT")),
  command: JSON.parse(instruction("CMD")),
  healthCheck: JSON.parse(/\[.*\]/.exec(instruction("HEALTHCHECK"))[0]),
};

export const freeAddress = async () => `127.0.0.1:${await freePort()}`;
export const hostOf = (url) => new URL(url).host;

/** One container or machine. `places` maps each address or path that its files name to the one that stands for it. */
export class Site {
  folder = scratchFolder();

  constructor(places) {
    this.places = {
      "/opt/outturn/dist": join(root, "dist"),
      "/opt/outturn/health-check.js": join(root, "deploy/health-check.js"),
      "/etc/outturn": this.folder,
      "/var/lib/outturn": join(this.folder, "data"),
      ...places,
    };
  }

  /** With a free loopback port for each that the image listens on. */
  static async container(places) {
    const listeners = {};
    for (const address of Object.values(image.env).filter((value) => value.startsWith("0.0.0.0:"))) {
      listeners[address] = await freeAddress();
    }
    return new Site({ ...listeners, ...places });
  }

  /** Fails on an address that has no stand-in, so that nothing listens or calls outside the test. */
  move(text) {
    const paths = Object.keys(this.places).filter((place) => place.startsWith("/"));
    return text.replace(new RegExp(`(?<![\\w./])(?:${paths.join("|")})|[\\w.-]+:\\d{2,5}\\b`, "g"), (place) => {
      expect(Object.keys(this.places)).toContain(place);
      return this.places[place];
    });
  }

  variables(env) {
    return Object.fromEntries(Object.entries(env).map(([name, value]) => [name, this.move(value)]));
  }

  write(path, text) {
    writeFileSync(this.move(path), this.move(text));
  }

  start([node, main, ...args], env) {
    expect(node).toBe("node");
    return startOutturn(
      args.map((arg) => this.move(arg)),
      { main: this.move(main), env: this.variables(env) },
    );
  }

  startImage(args, env = {}) {
    return this.start([...image.entrypoint, ...args], { ...image.env, ...env });
  }
}

export const dashboards = readdirSync(join(root, "deploy/grafana")).map((file) =>
  JSON.parse(read(`deploy/grafana/${file}`)),
);

/** Fills in a query's variables as Grafana would, with "All" chosen wherever there is one. */
export function interpolate(expr, dashboard, cluster) {
  const chosen = dashboard.templating.list.map(({ name, allValue }) => [name, name === "cluster" ? cluster : allValue]);
  const values = { __rate_interval: "1m", ...Object.fromEntries(chosen) };
  return expr.replace(/\$(\w+)/g, (_, name) => {
    expect(values[name], `$${name} in ${dashboard.title}`).toBeDefined();
    return values[name];
  });
}

export function panelQueries(cluster) {
  return dashboards.flatMap((dashboard) =>
    dashboard.panels.flatMap((panel) =>
      panel.targets.map((target) => ({
        name: `${dashboard.uid}: ${panel.title}: ${target.refId}`,
        panel,
        target,
        expr: interpolate(target.expr, dashboard, cluster),
      })),
    ),
  );
}
