// Plugins that keep out of the command's bundle what a sidecar would load and never use.

const REQUIRED = "\0required:";

/** Importing one of these runs all its lazy getters, which load WebCrypto, the root certificates or, on Node 24, undici. */
export const requireBuiltins = {
  name: "require-builtins",
  enforce: "pre",
  resolveId(id, importer) {
    const name = /^(?:node:)?(crypto|http|tls|util)$/.exec(id)?.[1];
    return name && !importer?.startsWith(REQUIRED) ? `${REQUIRED}${name}.cjs` : undefined;
  },
  load(id) {
    if (!id.startsWith(REQUIRED)) return undefined;
    return `module.exports = require("node:${id.slice(REQUIRED.length, -".cjs".length)}");`;
  },
};

const EXPORTER = "@opentelemetry/exporter-prometheus";
const SERIALIZER = `${EXPORTER}/build/src/PrometheusSerializer.js`;

/**
 * The Prometheus exporter comes only as CommonJS, so nothing that it requires could be left out: the whole SDK and
 * every semantic convention. The sidecar needs its serializer alone, which this makes an ES module.
 */
export const serializerAsModule = {
  name: "serializer-as-module",
  enforce: "pre",
  resolveId(id, importer) {
    return id === EXPORTER ? this.resolve(SERIALIZER, importer) : undefined;
  },
  transform(code, id) {
    if (!id.endsWith(SERIALIZER)) return undefined;
    const module = code
      .replace(/^const (\w+) = require\((".+")\);$/gm, "import * as $1 from $2;")
      .replace(/^exports\.(\w+) = \1;$/gm, "export { $1 };")
      .replace(/^(Object\.defineProperty\(exports, .*|exports\..* = void 0;)$/gm, "");
    if (/\brequire\(|\bexports\./.test(module)) this.error(`${SERIALIZER} has changed its form. Adapt this plugin.`);
    return module;
  },
};
