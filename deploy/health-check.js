// The image's health check. The image runs as a gateway, a sidecar or both, so each role that listens must be ready.
const ports = [process.env.OUTTURN_HTTP, process.env.OUTTURN_ADMIN].flatMap(
  (listener) => listener?.match(/\d+$/) ?? [],
);

async function statusOf(port) {
  try {
    return (await fetch(`http://127.0.0.1:${port}/readyz`, { signal: AbortSignal.timeout(5000) })).status;
  } catch (error) {
    return error.cause?.code ?? error.name;
  }
}

const statuses = await Promise.all(ports.map(statusOf));
const listening = statuses.filter((status) => status !== "ECONNREFUSED");
console.log(ports.map((port, at) => `${port}: ${statuses[at]}`).join(", "));
process.exit(listening.length > 0 && listening.every((status) => status === 200) ? 0 : 1);
