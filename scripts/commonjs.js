// Node runs one CommonJS build of the library for both `require` and `import`, so a program that mixes them has one
// copy of each class. A bundler that knows the `module` condition takes the ES modules, also for both.
import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, isAbsolute, join, posix } from "node:path";
import { build } from "rolldown";

/** The entry of `exports` for a package in dist/. */
export function exportOf(name) {
  const built = `./dist/cjs/${name}/index`;
  return {
    module: `./dist/${name}/index.js`,
    import: { types: `${built}.d.mts`, default: `${built}.mjs` },
    require: { types: `${built}.d.ts`, default: `${built}.js` },
  };
}

/** Copies the declarations that the entries lead to. Under cjs/, TypeScript reads the same text as CommonJS. */
function copyTypes(dist, names) {
  const modules = new Set(names.map((name) => `${name}/index`));
  for (const module of modules) {
    const text = readFileSync(join(dist, `${module}.d.ts`), "utf8").replace(
      /(from |import ?\(?)"(\.[^"]*)\.[jt]s"/g,
      (_, keyword, path) => {
        modules.add(posix.join(posix.dirname(module), path));
        return `${keyword}"${path}.js"`;
      },
    );
    const copy = join(dist, "cjs", `${module}.d.ts`);
    mkdirSync(dirname(copy), { recursive: true });
    writeFileSync(copy, text);
  }
}

/** Makes cjs/ in `dist` from the linked packages there, with an entry for each of `names`. */
export async function buildCommonJs(dist, names) {
  const dir = join(dist, "cjs");
  const { output } = await build({
    input: Object.fromEntries(names.map((name) => [`${name}/index`, join(dist, name, "index.js")])),
    platform: "node",
    external: (id) => !id.startsWith(".") && !isAbsolute(id),
    output: { dir, format: "cjs", strict: true, keepNames: true, chunkFileNames: "chunks/[name]-[hash].js" },
  });
  writeFileSync(join(dir, "package.json"), '{ "type": "commonjs" }\n');
  for (const { name, exports } of output.filter(({ isEntry }) => isEntry)) {
    const wrapper = `import library from "./index.js";\n\nexport const { ${exports.join(", ")} } = library;\n`;
    writeFileSync(join(dir, `${name}.mjs`), wrapper);
    writeFileSync(join(dir, `${name}.d.mts`), 'export * from "./index.js";\n');
  }
  copyTypes(dist, names);
}
