import { mkdir, readdir, readFile, rename, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { findJdk } from "../java.js";
import { runTool } from "../tools.js";

/**
 * Elasticsearch 9 takes no module from the class path. This moves the transport, and our `GET /`, to `modules`.
 * @param {string} dir Has `lib` and `classes`.
 */
export async function arrangeModules(dir) {
  const jar = (args, cwd) => runTool(join(findJdk(25), "bin", "jar"), args, { cwd });
  const [transport, root] = [join(dir, "modules", "transport-netty4"), join(dir, "modules", "root-endpoint")];
  for (const folder of [transport, root]) await mkdir(folder, { recursive: true });

  const jars = (await readdir(join(dir, "lib"))).filter((name) => name.includes("netty"));
  for (const name of jars) await rename(join(dir, "lib", name), join(transport, name));
  const own = jars.find((name) => name.startsWith("transport-netty4-"));
  const version = own.slice("transport-netty4-".length, -".jar".length);
  const descriptor = "plugin-descriptor.properties";
  const packed = `META-INF/es-plugins/transport-netty4/${descriptor}`;
  await jar(["--extract", "--file", join(transport, own), packed], dir);
  // With a module name it would be loaded as a Java module, which needs the server to be one too.
  const text = await readFile(join(dir, packed), "utf8");
  await writeFile(join(transport, descriptor), text.replace(/^modulename=.*/m, ""));

  await rename(join(dir, "classes", "rootendpoint"), join(dir, "rootendpoint"));
  await jar(["--create", "--file", join(root, "root-endpoint.jar"), "rootendpoint"], dir);
  const properties = [
    "name=root-endpoint",
    "description=Answers GET /",
    "classname=rootendpoint.RootPlugin",
    `version=${version}`,
    `elasticsearch.version=${version}`,
    "java.version=25",
  ];
  await writeFile(join(root, descriptor), properties.join("\n"));
}
