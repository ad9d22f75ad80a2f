import { execFile } from "node:child_process";
import { accessSync, constants } from "node:fs";
import { delimiter, join } from "node:path";
import { promisify } from "node:util";

const PREREQUISITES = {
  mvn: { what: "Maven", debian: "maven" },
  go: { what: "Go 1.26.7 or newer" },
  python3: { what: "Python 3.10 or newer", debian: "python3 python3-venv" },
  openssl: { what: "OpenSSL 3", debian: "openssl" },
  haproxy: { what: "HAProxy", debian: "haproxy" },
  rsyslogd: { what: "rsyslog with omelasticsearch", debian: "rsyslog rsyslog-elasticsearch" },
  "prometheus-alertmanager": { what: "Alertmanager", debian: "prometheus-alertmanager" },
};

/**
 * The full path of a program on PATH or in /usr/sbin, which Debian puts only on root's PATH.
 * @param {string} program
 * @returns {string | undefined}
 */
export function findOnPath(program) {
  const folders = [...(process.env.PATH ?? "").split(delimiter).filter(Boolean), "/usr/sbin"];
  return folders.map((folder) => join(folder, program)).find(isExecutable);
}

/**
 * Like `findOnPath`, but a missing program is an error that says what to install.
 * @param {string} program
 * @returns {string}
 */
export function requireTool(program) {
  const path = findOnPath(program);
  if (path) return path;
  const { what = program, debian } = PREREQUISITES[program] ?? {};
  const hint = debian ? ` (on Debian: apt-get install ${debian})` : "";
  throw new Error(`The service tests need "${program}", which is not on PATH. Install ${what}${hint}.`);
}

/**
 * Runs a program to its end. A failure carries the end of what the program printed.
 * @param {string} program A name on PATH, or a full path.
 * @param {string[]} args
 * @param {{ cwd?: string, env?: Record<string, string> }} [options] `env` adds to the environment.
 * @returns {Promise<string>} Its standard output.
 */
export async function runTool(program, args, { cwd, env } = {}) {
  const path = program.includes("/") ? program : requireTool(program);
  try {
    const options = { cwd, env: { ...process.env, ...env }, maxBuffer: 64 * 1024 * 1024 };
    return (await promisify(execFile)(path, args, options)).stdout;
  } catch (error) {
    const output = lastLines(`${error.stdout ?? ""}${error.stderr ?? ""}`);
    throw new Error(`${program} ${args.join(" ")} failed (${error.signal ?? error.code}):\n${output}`);
  }
}

/**
 * As much of a program's output as belongs in an error message.
 * @param {string} output
 */
export function lastLines(output) {
  return output.trimEnd().split("\n").slice(-40).join("\n");
}

function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
