import type { AccessResponse } from "@outturn/model";
import type { JSX } from "preact";
import type { ApiClient } from "../api/client.ts";
import { Card, Finding } from "../parts/card.tsx";
import { useShown } from "../shown.ts";

/** For a gateway that lists no node. */
export async function loadWelcome(client: ApiClient): Promise<JSX.Element> {
  const { own_sidecar } = await client.get<AccessResponse>("api/access");
  return own_sidecar ? <AwaitingSidecar /> : <Welcome />;
}

function AwaitingSidecar(): JSX.Element {
  return (
    <Finding tone="idle">
      <p class="lead">Waiting for the first counts</p>
      <p class="muted">
        Point your clients at the address that <code>outturn run</code> printed, which is port 9201 by default. This
        page fills within seconds. If it stays empty, the command's log says what keeps it from the engine.
      </p>
    </Finding>
  );
}

/** The three ways to send, with this gateway's address filled in. */
function Welcome(): JSX.Element {
  const { token, incomplete } = useShown();
  const gateway = new URL(".", location.href).href.replace(/\/$/, "");
  if (incomplete) return <Finding tone="idle">The part of the fleet that answered has no nodes.</Finding>;
  return (
    <>
      <Finding tone="idle">
        <p class="lead">No node is sending to this gateway</p>
        <p class="muted">
          Connect one in any of these ways, and this page fills by itself. To look around first, run{" "}
          <code>outturn demo --http 0</code>.
        </p>
      </Finding>
      <Card title="OpenSearch" hint="Run the sidecar beside each node, and point clients at its port, 9201.">
        <pre>
          {token && "OUTTURN_INGEST_TOKEN=TOKEN \\\n"}
          {`outturn sidecar \\\n  --upstream http://localhost:9200 \\\n  --gateway ${gateway}`}
        </pre>
      </Card>
      <Card title="A Node service" hint="Count its actions with the library.">
        <pre>
          {`import { createOutturn } from "outturn/instrumentation";\n\n`}
          {`const outturn = createOutturn({\n  cluster: "shop",\n  gateway: "${gateway}",\n`}
          {token && "  token: process.env.OUTTURN_INGEST_TOKEN,\n"}
          {`});\nawait outturn.track("place_order", async () => {});\nawait outturn.shutdown();`}
        </pre>
      </Card>
      <Card title="Any OpenTelemetry SDK" hint="Its HTTP server metrics are counted as requests.">
        <pre>
          {`export OTEL_SERVICE_NAME=shop\nexport OTEL_EXPORTER_OTLP_PROTOCOL=http/protobuf\n`}
          {`export OTEL_EXPORTER_OTLP_ENDPOINT=${gateway}\nexport OTEL_SEMCONV_STABILITY_OPT_IN=http`}
          {token && "\nexport OTEL_EXPORTER_OTLP_HEADERS=authorization=Bearer%20TOKEN"}
        </pre>
      </Card>
    </>
  );
}
