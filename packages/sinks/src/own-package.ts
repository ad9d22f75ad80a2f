// A user's sink imports `outturn/sinks`, but may lie in a folder where Outturn is not installed, as in a container.
// A name under `outturn/` that Node cannot find from there is looked for again from this file.
import Module, { createRequire } from "node:module";

const PREFIX = "outturn/";

type Resolve = (specifier: string, context: object) => unknown;

/** What Node's types for version 20 leave out. */
const loader = Module as typeof Module & {
  registerHooks?(hooks: { resolve(specifier: string, context: object, next: Resolve): unknown }): void;
  _resolveFilename(specifier: string, ...rest: unknown[]): string;
};

/** For a Node without `registerHooks`. It runs hooks in a thread of their own, so they must be a module. */
const HOOK_MODULE = `
export async function resolve(specifier, context, next) {
  try {
    return await next(specifier, context);
  } catch (error) {
    if (!specifier.startsWith(${JSON.stringify(PREFIX)})) throw error;
    return next(specifier, { ...context, parentURL: ${JSON.stringify(import.meta.url)} });
  }
}`;

function offerToImport(): void {
  if (!loader.registerHooks) {
    loader.register(`data:text/javascript,${encodeURIComponent(HOOK_MODULE)}`);
    return;
  }
  loader.registerHooks({
    resolve(specifier, context, next) {
      try {
        return next(specifier, context);
      } catch (error) {
        if (!specifier.startsWith(PREFIX)) throw error;
        return next(specifier, { ...context, parentURL: import.meta.url });
      }
    },
  });
}

/** Node 20 has no public hook for `require`. */
function offerToRequire(): void {
  const resolveFilename = loader._resolveFilename;
  const own = createRequire(import.meta.url);
  let isRetry = false;
  loader._resolveFilename = (specifier, ...rest) => {
    try {
      return resolveFilename.call(loader, specifier, ...rest);
    } catch (error) {
      if (isRetry || !specifier.startsWith(PREFIX)) throw error;
      isRetry = true;
      try {
        return own.resolve(specifier);
      } finally {
        isRetry = false;
      }
    }
  };
}

let isOffered = false;

/** From now on, every module of this process can import or require the exports of the running Outturn. */
export function offerOwnPackage(): void {
  if (isOffered) return;
  isOffered = true;
  offerToImport();
  offerToRequire();
}
