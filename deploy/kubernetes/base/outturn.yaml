# yaml-language-server: $schema=../../../docs/outturn.schema.json
sinks:
  prometheus:
    type: prometheus
    url: http://prometheus:9090/api/v1/write
