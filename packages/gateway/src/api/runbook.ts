import { hash } from "node:crypto";
import { type RunbookSection, runbook } from "@outturn/model";
import type { FastifyInstance } from "fastify";

const STYLE = [
  ":root{color-scheme:light dark}",
  "body{font:16px/1.5 system-ui,sans-serif;max-width:48rem;margin:auto;padding:1rem;overflow-wrap:anywhere}",
  "section{padding:.1rem 1rem;border-left:4px solid transparent}",
  "section:target{border-color:#d97706;background:#d977061a}",
].join("");

const POLICY = `default-src 'none'; style-src 'sha256-${hash("sha256", STYLE, "base64")}'; frame-ancestors 'none'`;

function htmlOf({ anchor, paragraphs }: RunbookSection): string {
  const marked = paragraphs.map((text) =>
    text
      .replaceAll("&", "&amp;")
      .replaceAll("<", "&lt;")
      .replace(/`([^`]+)`/g, "<code>$1</code>"),
  );
  return `<section id="${anchor}"><h3>${anchor}</h3>${marked.map((text) => `<p>${text}</p>`).join("")}</section>`;
}

/** The page that incidents link to. It holds nothing of the user's, so it needs no token. */
export function addRunbook(app: FastifyInstance): void {
  const page = [
    '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
    `<title>Outturn runbook</title><style>${STYLE}</style><main><h1>Runbook</h1>`,
    '<p>INDEX, NODE and SUBJECT stand for the names in <a href="./">the incident</a>.</p>',
    ...runbook().flatMap(({ title, sections }) => [`<h2>${title}</h2>`, ...sections.map(htmlOf)]),
    "</main></html>",
  ].join("\n");
  app.get("/runbook", { config: { needs: "nothing" }, schema: { hide: true } }, (_, reply) =>
    reply.headers({ "content-type": "text/html; charset=utf-8", "content-security-policy": POLICY }).send(page),
  );
}
