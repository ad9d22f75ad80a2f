import { existsSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { messageOf } from "@outturn/model";
import { resolve as resolveImport } from "import-meta-resolve";
import { offerOwnPackage } from "./own-package.ts";
import type { ModuleSettings } from "./settings.ts";
import type { Sink } from "./sink.ts";

function locate(module: string, baseDir: string): string {
  const path = resolve(baseDir, module);
  if (existsSync(path) && statSync(path).isFile()) return pathToFileURL(path).href;
  if (/^[./]/.test(module)) throw new Error(`There is no file ${path}.`);
  try {
    // From the user's folder: a plain import() would look beside Outturn's own files.
    return resolveImport(module, pathToFileURL(join(resolve(baseDir), "/")).href);
  } catch (cause) {
    throw new Error(
      `"${module}" is neither a file nor a package in ${resolve(baseDir)}. ` +
        "The built-in sinks are stdout, prometheus, kafka, otlp, alertmanager=URL and webhook=URL.",
      { cause },
    );
  }
}

/** Loads a user's sink. Its default export checks the options by throwing. */
export async function loadModule({ module, options }: ModuleSettings, baseDir: string): Promise<Sink> {
  offerOwnPackage();
  const exports = await import(locate(module, baseDir)).catch((cause: unknown) => {
    throw new Error(`"${module}" failed to load: ${messageOf(cause)}`, { cause });
  });
  // TypeScript's CommonJS has the default export one level down.
  const open = typeof exports.default === "function" ? exports.default : exports.default?.default;
  if (typeof open !== "function") {
    throw new Error(`"${module}" has no default export that is a function. Export one that returns { send }.`);
  }
  const sink = await open(options);
  if (typeof sink?.send !== "function") {
    throw new Error(`The default export of "${module}" returned no sink. Return an object with a send function.`);
  }
  if (sink.maxAge !== undefined && !(typeof sink.maxAge === "number" && sink.maxAge > 0)) {
    throw new Error(`The sink of "${module}" has a maxAge that is not a positive number of milliseconds.`);
  }
  return sink;
}
