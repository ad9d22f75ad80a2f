import { readFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { cached } from "./cache.js";
import { runTool } from "./tools.js";

const COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies";

/**
 * Fetches the jars that `project/pom.xml` lists and compiles `project/Launcher.java` against them.
 * @param {string} project
 * @returns {Promise<string>} The class path.
 */
export async function classPathOf(project) {
  const [pom, launcher] = [join(project, "pom.xml"), join(project, "Launcher.java")];
  const inputs = await Promise.all([readFile(pom, "utf8"), readFile(launcher, "utf8")]);
  const dir = await cached(basename(project), inputs, async (into) => {
    const copy = [COPY_JARS, "-DincludeScope=runtime", `-DoutputDirectory=${join(into, "lib")}`];
    await runTool("mvn", ["--batch-mode", "--quiet", "--file", pom, ...copy], { cwd: into });
    const compile = ["--release", "17", "-proc:none", "-cp", "lib/*", "-d", "classes", launcher];
    await runTool("javac", compile, { cwd: into });
  });
  return `${join(dir, "classes")}:${join(dir, "lib", "*")}`;
}

/**
 * JVM flags that trade peak speed for a quick start, unless `fullSpeed` is set.
 * @param {{ heap: string, fullSpeed?: boolean }} options
 */
export function jvmFlags({ heap, fullSpeed = false }) {
  const always = [`-Xmx${heap}`, "-XX:-UsePerfData", "-Djava.net.preferIPv4Stack=true"];
  if (fullSpeed) return [...always, `-Xms${heap}`, "-XX:+UseG1GC"];
  return [...always, "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"];
}
