# yaml-language-server: $schema=../../docs/outturn.schema.json
# Everything listens on loopback. To open the gateway to other hosts, set gateway.http and the tokens.
sidecar:
  upstream: http://127.0.0.1:9200
  listen: 127.0.0.1:9201
  admin: 127.0.0.1:9464
  gateway: ["http://127.0.0.1:4318"]
  followUpstream: true
  state: ${STATE_DIRECTORY:-outturn-state}
gateway:
  http: 127.0.0.1:4318
  grpc: 127.0.0.1:4317
  data: ${STATE_DIRECTORY:-outturn-data}
sinks:
  prometheus:
    type: prometheus
    url: http://127.0.0.1:9090/api/v1/write
