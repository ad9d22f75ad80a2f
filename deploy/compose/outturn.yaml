# yaml-language-server: $schema=../../docs/outturn.schema.json
access:
  # Fit for a trial alone: only the stack and the host's loopback reach this gateway.
  insecure: true
  # With an entry here, a web page cannot reach the gateway by pointing a name of its own at loopback.
  hosts: [gateway]
sinks:
  prometheus:
    type: prometheus
    url: http://prometheus:9090/api/v1/write
  kafka:
    type: kafka
    brokers: ["kafka:19092"]
    topic: outturn-trial
