import { createHash } from "node:crypto";
import { readdir, readFile } from "node:fs/promises";
import { extname, join } from "node:path";
import { messageOf, OutturnError } from "@outturn/model";
import type { FastifyInstance } from "fastify";

const MEDIA_TYPES: Readonly<Record<string, string>> = {
  ".css": "text/css; charset=utf-8",
  ".html": "text/html; charset=utf-8",
  ".ico": "image/x-icon",
  ".js": "text/javascript; charset=utf-8",
  ".json": "application/json",
  ".png": "image/png",
  ".svg": "image/svg+xml",
  ".txt": "text/plain; charset=utf-8",
  ".woff2": "font/woff2",
};

/** Nothing from elsewhere, nothing inline, and no frame around it. */
const POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self' data:",
  "font-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
].join("; ");

async function* filesIn(folder: string, url = "/"): AsyncGenerator<[url: string, content: Buffer]> {
  for (const entry of await readdir(folder, { withFileTypes: true })) {
    // Leaves out hidden files, and names that the router would read as a pattern.
    if (!/^[\w-][\w.-]*$/.test(entry.name)) continue;
    if (entry.isDirectory()) yield* filesIn(join(folder, entry.name), `${url}${entry.name}/`);
    else if (entry.isFile()) yield [url + entry.name, await readFile(join(folder, entry.name))];
  }
}

/** Serves a folder at `/`. It is read once, so no path from a request ever reaches the disk. */
export async function addConsoleFiles(app: FastifyInstance, folder: string): Promise<void> {
  try {
    for await (const [url, content] of filesIn(folder)) {
      const headers = {
        "cache-control": "no-cache",
        "content-security-policy": POLICY,
        "content-type": MEDIA_TYPES[extname(url)] ?? "application/octet-stream",
        "cross-origin-opener-policy": "same-origin",
        etag: `"${createHash("sha256").update(content).digest("base64url")}"`,
        "referrer-policy": "same-origin",
      };
      for (const path of url === "/index.html" ? ["/", url] : [url]) {
        app.get(path, { config: { needs: "nothing" }, schema: { hide: true } }, (request, reply) =>
          request.headers["if-none-match"] === headers.etag
            ? reply.code(304).headers(headers).send()
            : reply.headers(headers).send(content),
        );
      }
    }
  } catch (cause) {
    throw new OutturnError("OUTTURN_CONFIG_INVALID", `The console cannot be read: ${messageOf(cause)}`, { cause });
  }
}
