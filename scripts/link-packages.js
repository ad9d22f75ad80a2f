import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join, posix, relative, sep } from "node:path";

/**
 * Turns each import of `@outturn/NAME` under `folder` into a relative one of `folder/NAME`. The workspace packages
 * are on no registry, so an installed copy must not ask for them by name.
 */
export function linkPackages(folder) {
  for (const name of readdirSync(folder, { recursive: true })) {
    if (!/\.(js|d\.ts)$/.test(name)) continue;
    const file = join(folder, name);
    const up = relative(dirname(file), folder).replaceAll(sep, "/");
    const linked = readFileSync(file, "utf8").replace(
      /(from |import ?\(?)"@outturn\/([a-z]+)(?:\/([a-z/-]+))?"/g,
      (_, keyword, pack, entry = "") => {
        const isFile = entry !== "" && existsSync(join(folder, pack, `${entry}.js`));
        return `${keyword}"./${posix.join(up, pack, entry, isFile ? "" : "index")}.js"`;
      },
    );
    writeFileSync(file, linked);
  }
}
