import { join } from "node:path";
import { cached } from "./cache.js";
import { runTool } from "./tools.js";

const PACKAGES = [
  "opensearch-py==3.2.0",
  "opentelemetry-sdk==1.45.2",
  "opentelemetry-exporter-otlp-proto-grpc==1.45.2",
  "opentelemetry-exporter-otlp-proto-http==1.45.2",
];

/**
 * The path of a Python that has opensearch-py, the OpenTelemetry SDK and both OTLP exporters.
 * @param {string[]} [extraPackages] Further pinned requirements, such as "requests==2.32.3".
 * @returns {Promise<string>}
 */
export async function pythonWith(extraPackages = []) {
  const packages = [...PACKAGES, ...extraPackages];
  // A virtual environment links to the interpreter that made it.
  const interpreter = await runTool("python3", ["-c", "import sys; print(sys.base_prefix, sys.version)"]);
  const dir = await cached("python", [interpreter, ...packages], async (into) => {
    await runTool("python3", ["-m", "venv", into]);
    await runTool(join(into, "bin", "python"), ["-m", "pip", "install", "--quiet", ...packages]);
  });
  return join(dir, "bin", "python");
}
