import { existsSync, readdirSync, readFileSync, realpathSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { cached } from "./cache.js";
import { findOnPath, runTool } from "./tools.js";

const COPY_JARS = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies";
const JVM_FOLDER = "/usr/lib/jvm";

/**
 * The home of a JDK of one major version. Looks at `JAVA_HOME_<version>`, `JAVA_HOME`, PATH and /usr/lib/jvm.
 * @param {number} version
 * @returns {string}
 */
export function findJdk(version) {
  const javac = findOnPath("javac");
  const homes = [
    process.env[`JAVA_HOME_${version}`],
    process.env.JAVA_HOME,
    javac && join(realpathSync(javac), "..", ".."),
    ...(existsSync(JVM_FOLDER) ? readdirSync(JVM_FOLDER).map((name) => join(JVM_FOLDER, name)) : []),
  ];
  const found = homes.find((home) => home && jdkVersionAt(home) === version);
  if (found) return found;
  throw new Error(
    `The service tests need JDK ${version}, which is not at JAVA_HOME, on PATH or in ${JVM_FOLDER}. ` +
      `Install openjdk-${version}-jdk-headless or Temurin ${version}, or set JAVA_HOME_${version} to its folder.`,
  );
}

function jdkVersionAt(home) {
  const release = join(home, "release");
  if (!existsSync(release) || !existsSync(join(home, "bin", "javac"))) return undefined;
  return Number(/^JAVA_VERSION="(\d+)/m.exec(readFileSync(release, "utf8"))?.[1]);
}

/**
 * Fetches the jars that `project/pom.xml` lists into `lib`, and compiles the project's Java files into `classes`.
 * @param {string} project
 * @param {object} [options]
 * @param {number} [options.jdk]
 * @param {(dir: string) => Promise<unknown>} [options.arrange] Rearranges the folder before it is cached.
 * @returns {Promise<{ java: string, classPath: string, dir: string }>} `java` is the command that can run it.
 */
export async function buildJava(project, { jdk = 17, arrange } = {}) {
  const bin = join(findJdk(jdk), "bin");
  const pom = join(project, "pom.xml");
  const sources = readdirSync(project)
    .filter((name) => name.endsWith(".java"))
    .map((name) => join(project, name));
  const inputs = await Promise.all([pom, ...sources].map((file) => readFile(file, "utf8")));
  if (arrange) inputs.push(String(arrange));
  const dir = await cached(basename(project), inputs, async (into) => {
    const copy = [COPY_JARS, "-DincludeScope=runtime", `-DoutputDirectory=${join(into, "lib")}`];
    await runTool("mvn", ["--batch-mode", "--quiet", "--file", pom, ...copy], { cwd: into });
    await runTool(join(bin, "javac"), ["-proc:none", "-cp", "lib/*", "-d", "classes", ...sources], { cwd: into });
    await arrange?.(into);
  });
  return { java: join(bin, "java"), classPath: `${join(dir, "classes")}:${join(dir, "lib", "*")}`, dir };
}

/**
 * The same build with an archive of the classes that it loads, which spares later starts the work of loading them.
 * A JVM that cannot use the archive, as after an update, starts without it.
 * @template {{ java: string, dir: string, flags: string[] }} Build
 * @param {Build} build
 * @param {(build: Build) => Promise<unknown>} rehearse Runs the program, and lets it exit in an orderly way.
 * @returns {Promise<Build>}
 */
export async function withClassArchive(build, rehearse) {
  const name = basename(build.dir);
  // An archive takes classes only from jars, and records their paths, so this jar must be in its final place first.
  const packed = await cached(`${name}-jar`, [], (into) =>
    runTool(join(build.java, "..", "jar"), ["cf", "own.jar", "-C", join(build.dir, "classes"), "."], { cwd: into }),
  );
  const classPath = `${join(packed, "own.jar")}:${join(build.dir, "lib", "*")}`;
  const withFlag = (flag, dir) => ({
    ...build,
    classPath,
    flags: [...build.flags, `-XX:${flag}=${join(dir, "classes.jsa")}`],
  });
  const dir = await cached(`${name}-archive`, [build.java], (into) => rehearse(withFlag("ArchiveClassesAtExit", into)));
  return withFlag("SharedArchiveFile", dir);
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
