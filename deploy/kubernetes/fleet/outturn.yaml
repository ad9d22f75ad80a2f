# yaml-language-server: $schema=../../../docs/outturn.schema.json
gateway:
  from:
    brokers: ["kafka:9092"]
    topic: otlp_metrics
sinks:
  prometheus:
    type: prometheus
    url: http://prometheus:9090/api/v1/write
