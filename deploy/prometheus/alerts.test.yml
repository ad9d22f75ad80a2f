# promtool test rules deploy/prometheus/alerts.test.yml
# Samples are a minute apart and time starts in 1970, so `0x10 60+60x30` is a counter that rises from 00:10 on.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a red cluster fires at once, stays one alert through a hand-over with a gap, and ends
    interval: 1m
    input_series:
      - {
          series: 'outturn_incidents{job="prod", instance="g1", cause="cluster_red", severity="critical"}',
          values: _x10 1x4 stale,
        }
      - {
          series: 'outturn_incidents{job="prod", instance="g2", cause="cluster_red", severity="critical"}',
          values: _x16 1x4 0x10,
        }
    alert_rule_test:
      - { alertname: OutturnIncident, eval_time: 9m }
      - alertname: OutturnIncident
        eval_time: 10m
        exp_alerts:
          - exp_labels: { severity: critical, job: prod, cause: cluster_red }
            exp_annotations:
              summary: "prod: The cluster is red"
              description: "Open incidents of this cause: 1. The console names their nodes, indices and clients."
              since: 1970-01-01 00:10:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#cluster_red
      - alertname: OutturnIncident
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: critical, job: prod, cause: cluster_red }
            exp_annotations:
              summary: "prod: The cluster is red"
              description: "Open incidents of this cause: 1. The console names their nodes, indices and clients."
              since: 1970-01-01 00:10:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#cluster_red
      - { alertname: OutturnIncident, eval_time: 21m }

  - name: a service's own cause links to the section other, in the runbook that Prometheus names
    interval: 1m
    external_labels: { outturn_runbook: "https://wiki.example.com/outturn" }
    input_series:
      - {
          series: 'outturn_incidents{job="prod", instance="g1", cause="card_declined", severity="warning"}',
          values: 2x9,
        }
    alert_rule_test:
      - alertname: OutturnIncident
        eval_time: 5m
        exp_alerts:
          - exp_labels: { severity: warning, job: prod, cause: card_declined }
            exp_annotations:
              summary: "prod: Requests fail with card_declined"
              description: "Open incidents of this cause: 2. The console names their nodes, indices and clients."
              since: 1970-01-01 00:00:00 +0000 UTC
              runbook_url: https://wiki.example.com/outturn#other
      - { alertname: OutturnIncident, eval_time: 11m }

  - name: 409s on create and missing documents raise nothing, even during an incident
    interval: 1m
    input_series:
      - { series: 'outturn_incidents{job="prod", instance="g1", cause="queue_full", severity="warning"}', values: 1x40 }
      - {
          series: 'outturn_cluster_items_total{job="prod", action="bulk_action", operation="create", index="logs", outcome="client_error", status="409", reason="version_conflict_engine_exception"}',
          values: 0+500x40,
        }
      - {
          series: 'outturn_cluster_items_total{job="prod", operation="update", index="logs", outcome="client_error", status="404", reason="document_missing_exception"}',
          values: 0+500x40,
        }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="document_create_action", outcome="client_error", status="409", reason="version_conflict_engine_exception"}',
          values: 0+500x40,
        }
    alert_rule_test:
      - { alertname: OutturnItemClientErrors, eval_time: 30m }
      - { alertname: OutturnClientErrors, eval_time: 30m }

  - name: what the gateway ignores, or folds into another incident, raises no alert of its own
    interval: 1m
    input_series:
      - {
          series: 'outturn_incidents{job="prod", instance="g1", cause="index_missing", severity="warning"}',
          values: 0x40,
        }
      - { series: 'outturn_incidents{job="prod", instance="g1", cause="slow", severity="warning"}', values: 1x40 }
      - {
          series: 'outturn_incidents{job="other", instance="g1", cause="engine_unreachable", severity="critical"}',
          values: 1x40,
        }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="search_action", outcome="client_error", status="404", reason="index_not_found_exception"}',
          values: 0+500x40,
        }
      - {
          series: 'outturn_requests_total{job="other", instance="n1", action="search_action", outcome="server_error", status="502"}',
          values: 0+100x40,
        }
      - {
          series: 'outturn_requests_total{job="other", instance="n2", action="search_action", outcome="success", status="200"}',
          values: 0+100x40,
        }
      - { series: 'outturn_health_status{job="other", instance="n1", plugin="opensearch"}', values: 2x40 }
      - { series: 'outturn_node_silent{job="other", instance="replaced"}', values: 1x40 }
    alert_rule_test:
      - { alertname: OutturnClientErrors, eval_time: 30m }
      - { alertname: OutturnNodeOutOfLine, eval_time: 30m }
      - { alertname: OutturnPluginRed, eval_time: 30m }
      - { alertname: OutturnNodeSilent, eval_time: 30m }

  - name: server errors name their nodes, reasons and start, and are no client errors
    interval: 1m
    input_series:
      - {
          series: 'outturn_incidents{job="prod", instance="g1", cause="shard_unavailable", severity="warning"}',
          values: 1x40,
        }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="search_action", outcome="success", status="200"}',
          values: 0+520x40,
        }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="search_action", outcome="server_error", status="503", reason="no_shard"}',
          values: 0x10 60+60x30,
        }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="search_action", outcome="server_error", status="500"}',
          values: 0x10 20+20x30,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="n1", action="search_action", outcome="server_error", status="500"}',
          values: 0x10 20+20x30,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="n2", action="search_action", outcome="server_error", status="503", reason="no_shard"}',
          values: 0x10 60+60x30,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="n3", action="search_action", outcome="server_error", status="503", reason="long_ago"}',
          values: 8x40,
        }
      - {
          series: 'outturn_requests_total{job="other", instance="n9", action="search_action", outcome="server_error", status="500"}',
          values: 0+900x40,
        }
    alert_rule_test:
      - { alertname: OutturnServerErrors, eval_time: 12m }
      - { alertname: OutturnClientErrors, eval_time: 30m }
      - alertname: OutturnServerErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: prod, action: search_action }
            exp_annotations:
              summary: "prod: 13.33% of search_action requests get a server error"
              description: |-
                Most frequent in the last 5m:
                - search_action on n2: 300 with 503 no_shard
                - search_action on n1: 100 with 500
              since: 1970-01-01 00:11:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#failure_share

  - name: a handful of failures, a tiny share and a plain not found raise nothing
    interval: 1m
    input_series:
      - { series: 'outturn_incidents{job="prod", instance="g1", cause="other", severity="warning"}', values: 1x40 }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="rare_action", outcome="server_error", status="500"}',
          values: 0+1x40,
        }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="busy_action", outcome="server_error", status="500"}',
          values: 0+20x40,
        }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="busy_action", outcome="success", status="404", reason="not_found"}',
          values: 0+4000x40,
        }
    alert_rule_test:
      - { alertname: OutturnServerErrors, eval_time: 30m }
      - { alertname: OutturnClientErrors, eval_time: 30m }

  - name: client errors, 429s and partial results each have their own alert
    interval: 1m
    input_series:
      - { series: 'outturn_incidents{job="prod", instance="g1", cause="bad_query", severity="warning"}', values: 1x40 }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="search_action", outcome="success", status="200"}',
          values: 0+60x40,
        }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="search_action", outcome="client_error", status="400", reason="parsing_exception"}',
          values: 0+20x40,
        }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="search_action", outcome="partial", status="200", reason="shard_failures"}',
          values: 0+20x40,
        }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="bulk_action", outcome="partial", status="200", reason="item_failures"}',
          values: 0+60x40,
        }
      - {
          series: 'outturn_cluster_requests_total{job="prod", action="bulk_action", outcome="rejected", status="429", reason="rejected_execution_exception"}',
          values: 0+20x40,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="n1", action="search_action", outcome="client_error", status="400", reason="parsing_exception"}',
          values: 0+20x40,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="n1", action="search_action", outcome="partial", status="200", reason="shard_failures"}',
          values: 0+20x40,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="n2", action="bulk_action", outcome="rejected", status="429", reason="rejected_execution_exception"}',
          values: 0+20x40,
        }
    alert_rule_test:
      - { alertname: OutturnServerErrors, eval_time: 30m }
      - { alertname: OutturnClientErrors, eval_time: 10m }
      - { alertname: OutturnRequestsRejected, eval_time: 5m }
      - { alertname: OutturnPartialResults, eval_time: 5m }
      - alertname: OutturnClientErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: prod, action: search_action }
            exp_annotations:
              summary: "prod: 20% of search_action requests get a client error"
              description: "Most frequent in the last 5m:\n- search_action on n1: 100 with 400 parsing_exception"
              since: 1970-01-01 00:01:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#failure_share
      - alertname: OutturnRequestsRejected
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: prod, action: bulk_action }
            exp_annotations:
              summary: "prod: 25% of bulk_action requests are rejected with 429"
              description: "Most frequent in the last 5m:\n- bulk_action on n2: 100 with 429 rejected_execution_exception"
              since: 1970-01-01 00:01:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#failure_share
      - alertname: OutturnPartialResults
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: prod, action: search_action }
            exp_annotations:
              summary: "prod: 20% of search_action requests get a 2xx with failed shards or a time-out"
              description: "Most frequent in the last 5m:\n- search_action on n1: 100 with 200 shard_failures"
              since: 1970-01-01 00:01:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#failure_share

  - name: item failures are told by index, also one with an awkward name or none
    interval: 1m
    input_series:
      - {
          series: 'outturn_incidents{job="prod", instance="g1", cause="mapping_conflict", severity="warning"}',
          values: 1x40,
        }
      - {
          series: 'outturn_cluster_items_total{job="prod", action="bulk_action", index="logs-*", outcome="success", status="201"}',
          values: 0+900x40,
        }
      - {
          series: 'outturn_cluster_items_total{job="prod", action="bulk_action", index="logs-*", outcome="client_error", status="400", reason="mapper_parsing_exception"}',
          values: 0+100x40,
        }
      - {
          series: 'outturn_cluster_items_total{job="prod", action="bulk_action", index="a\"b", outcome="rejected", status="429", reason="rejected_execution_exception"}',
          values: 0+40x40,
        }
      - {
          series: 'outturn_cluster_items_total{job="prod", action="bulk_action", outcome="server_error", status="502", reason="upstream_unreachable"}',
          values: 0+20x40,
        }
      - {
          series: 'outturn_items_total{job="prod", instance="n1", action="bulk_action", index="logs-*", outcome="client_error", status="400", reason="mapper_parsing_exception"}',
          values: 0+100x40,
        }
      - {
          series: 'outturn_items_total{job="prod", instance="n2", action="bulk_action", index="a\"b", outcome="rejected", status="429", reason="rejected_execution_exception"}',
          values: 0+40x40,
        }
      - {
          series: 'outturn_items_total{job="prod", instance="n3", action="bulk_action", outcome="server_error", status="502", reason="upstream_unreachable"}',
          values: 0+20x40,
        }
    alert_rule_test:
      - { alertname: OutturnItemClientErrors, eval_time: 10m }
      - { alertname: OutturnItemsRejected, eval_time: 5m }
      - { alertname: OutturnItemServerErrors, eval_time: 2m }
      - alertname: OutturnItemClientErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: prod, index: logs-* }
            exp_annotations:
              summary: "prod: 10% of items for logs-* get a client error"
              description: "Most frequent in the last 5m:\n- bulk_action on n1: 500 with 400 mapper_parsing_exception"
              since: 1970-01-01 00:01:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#failure_share
      - alertname: OutturnItemsRejected
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: prod, index: 'a"b' }
            exp_annotations:
              summary: 'prod: 100% of items for a"b are rejected with 429'
              description: "Most frequent in the last 5m:\n- bulk_action on n2: 200 with 429 rejected_execution_exception"
              since: 1970-01-01 00:01:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#failure_share
      - alertname: OutturnItemServerErrors
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: prod }
            exp_annotations:
              summary: "prod: 100% of items get a server error"
              description: "Most frequent in the last 5m:\n- bulk_action on n3: 100 with 502 upstream_unreachable"
              since: 1970-01-01 00:01:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#failure_share

  - name: one node is out of line, but not one with few requests, with no peers or with peers as bad
    interval: 1m
    input_series:
      - {
          series: 'outturn_incidents{job="prod", instance="g1", cause="node_differs", severity="warning"}',
          values: 1x40,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="n1", action="bulk_action", outcome="success", status="200"}',
          values: 0+200x40,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="n2", action="bulk_action", outcome="success", status="200"}',
          values: 0+100x40,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="n2", action="bulk_action", outcome="partial", status="200", reason="item_failures"}',
          values: 0x10 100+100x30,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="idle", action="bulk_action", outcome="server_error", status="500"}',
          values: 0+12x40,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="n1", action="snapshot_action", outcome="server_error", status="500"}',
          values: 0+100x40,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="n1", action="search_action", outcome="client_error", status="400"}',
          values: 0+100x40,
        }
      - {
          series: 'outturn_requests_total{job="prod", instance="n2", action="search_action", outcome="client_error", status="400"}',
          values: 0+100x40,
        }
      - {
          series: 'outturn_requests_total{job="other", instance="n9", action="snapshot_action", outcome="success", status="200"}',
          values: 0+100x40,
        }
    alert_rule_test:
      - { alertname: OutturnNodeOutOfLine, eval_time: 15m }
      - alertname: OutturnNodeOutOfLine
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, job: prod, instance: n2, action: bulk_action }
            exp_annotations:
              summary: "prod: 50% of bulk_action requests fail on n2, far more than on its peers"
              description: "Most frequent in the last 5m:\n- bulk_action on n2: 500 with 200 item_failures"
              since: 1970-01-01 00:12:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#node_differs

  - name: a silent node raises one alert, not one for each plugin
    interval: 1m
    input_series:
      - {
          series: 'outturn_incidents{job="prod", instance="g1", cause="node_silent", severity="warning"}',
          values: 1x40,
        }
      - {
          series: 'outturn_incidents{job="prod", instance="g1", cause="plugin_unhealthy", severity="warning"}',
          values: 1x40,
        }
      - { series: 'outturn_node_silent{job="prod", instance="n1"}', values: 0x9 1x30 }
      - { series: 'outturn_node_silent{job="prod", instance="n2"}', values: 0x40 }
      - { series: 'outturn_health_status{job="prod", instance="n1", plugin="opensearch"}', values: 0x9 2x30 }
      - { series: 'outturn_health_status{job="prod", instance="n2", plugin="opensearch"}', values: 1x40 }
      - { series: 'outturn_health_status{job="prod", instance="n2", plugin="mail"}', values: 0x19 2x20 }
    alert_rule_test:
      - { alertname: OutturnNodeSilent, eval_time: 11m }
      - { alertname: OutturnPluginRed, eval_time: 21m }
      - alertname: OutturnNodeSilent
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: prod, instance: n1 }
            exp_annotations:
              summary: "prod: n1 has stopped reporting"
              description: It crashed, hangs or cannot reach the gateway. Its failures are not being seen.
              since: 1970-01-01 00:10:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#node_silent
      - alertname: OutturnPluginRed
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: critical, job: prod, instance: n2, plugin: mail }
            exp_annotations:
              summary: "prod: mail is RED on n2"
              description: The gateway's /api/health has the check's message.
              since: 1970-01-01 00:20:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#plugin_unhealthy

  - name: a node that one gateway of a pair still hears is neither silent nor RED
    interval: 1m
    input_series:
      - {
          series: 'outturn_incidents{job="prod", instance="g1", cause="node_silent", severity="warning"}',
          values: 1x40,
        }
      - {
          series: 'outturn_incidents{job="prod", instance="g1", cause="plugin_unhealthy", severity="warning"}',
          values: 1x40,
        }
      - { series: 'outturn_node_silent{job="prod", instance="n1", replica="a"}', values: 1x20 }
      - { series: 'outturn_node_silent{job="prod", instance="n1", replica="b"}', values: 0x20 }
      - { series: 'outturn_health_status{job="prod", instance="n1", plugin="opensearch", replica="a"}', values: 2x20 }
      - { series: 'outturn_health_status{job="prod", instance="n1", plugin="opensearch", replica="b"}', values: 0x20 }
    alert_rule_test:
      - { alertname: OutturnNodeSilent, eval_time: 10m }
      - { alertname: OutturnPluginRed, eval_time: 10m }

  - name: a gateway's sinks lag or drop, and it refuses exports
    interval: 1m
    input_series:
      - {
          series: 'outturn_sink_lag_seconds{job="outturn-gateway", instance="g1", replica="a", sink="archive"}',
          values: 0x10 60+60x30,
        }
      - {
          series: 'outturn_sink_lag_seconds{job="outturn-gateway", instance="g1", replica="a", sink="metrics"}',
          values: 5x40,
        }
      - {
          series: 'outturn_health_status{job="outturn-gateway", instance="g1", replica="a", plugin="sink:archive"}',
          values: 2x40,
        }
      - {
          series: 'outturn_sink_dropped_records_total{job="outturn-gateway", instance="g2", sink="hook", reason="refused"}',
          values: 0x19 7x20,
        }
      - {
          series: 'outturn_gateway_exports_total{job="outturn-gateway", instance="g2", result="accepted"}',
          values: 0+12x40,
        }
      - {
          series: 'outturn_gateway_exports_total{job="outturn-gateway", instance="g2", result="overloaded"}',
          values: 0 1x39,
        }
      - {
          series: 'outturn_gateway_exports_total{job="outturn-gateway", instance="g2", result="unauthenticated"}',
          values: 0+12x40,
        }
    alert_rule_test:
      - { alertname: OutturnSinkLagging, eval_time: 15m }
      - { alertname: OutturnSinkDropping, eval_time: 30m }
      - { alertname: OutturnExportsRefused, eval_time: 10m }
      - { alertname: OutturnPluginRed, eval_time: 30m }
      - alertname: OutturnSinkLagging
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: g1, replica: a, sink: archive }
            exp_annotations:
              summary: The sink archive of gateway g1 (a) is 10m 0s behind
              description: Its records wait on the gateway's disk. The gateway's /api/sinks has the last error.
              since: 1970-01-01 00:13:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#sink_failing
      - alertname: OutturnSinkDropping
        eval_time: 22m
        exp_alerts:
          - exp_labels: { severity: warning, instance: g2, sink: hook, reason: refused }
            exp_annotations:
              summary: "The sink hook of gateway g2 has lost records: refused"
              description: They will not be sent again. The gateway's log and /api/sinks say why.
              since: 1970-01-01 00:20:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#sink_dropping
      - alertname: OutturnExportsRefused
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, instance: g2, result: unauthenticated }
            exp_annotations:
              summary: "Gateway g2 keeps refusing exports, or parts of them: unauthenticated"
              description: Some senders' counts are missing or late. The gateway's log says why.
              since: 1970-01-01 00:01:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#exports_refused

  - name: one gateway of a pair stops writing, and then the other
    interval: 1m
    input_series:
      - { series: 'outturn_ledger_sources{job="outturn-gateway", instance="g1", replica="a"}', values: 3x10 }
      - { series: 'outturn_ledger_sources{job="outturn-gateway", instance="g2", replica="b"}', values: 3x30 }
    alert_rule_test:
      - { alertname: OutturnReplicaAbsent, eval_time: 14m }
      - { alertname: OutturnGatewayAbsent, eval_time: 30m }
      - alertname: OutturnReplicaAbsent
        eval_time: 20m
        exp_alerts:
          - exp_labels: { severity: warning, replica: a }
            exp_annotations:
              summary: The gateway a of a pair has stopped writing to Prometheus
              description: The pair has no spare until it is back.
              since: 1970-01-01 00:12:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#replica_absent
      - alertname: OutturnGatewayAbsent
        eval_time: 40m
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No gateway writes to Prometheus
              description: No other Outturn alert can be trusted. The gateway is down, or its /api/sinks says why it cannot write.
              since: 1970-01-01 00:32:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#gateway_absent

  - name: a fleet loses a gateway and takes its partitions over, then cannot serve two, and falls behind
    interval: 1m
    input_series:
      - { series: 'outturn_fleet_partitions{job="outturn-gateway", instance="g1", group="f"}', values: 4x40 }
      - { series: 'outturn_fleet_partitions{job="outturn-gateway", instance="g2", group="f"}', values: 4x5 }
      - {
          series: 'outturn_fleet_owned_partitions{job="outturn-gateway", instance="g1", group="f", state="serving"}',
          values: 2x6 4x12 2x20,
        }
      - {
          series: 'outturn_fleet_owned_partitions{job="outturn-gateway", instance="g2", group="f", state="serving"}',
          values: 2x5,
        }
      - {
          series: 'outturn_fleet_lag{job="outturn-gateway", instance="g1", topic="f-exports", partition="0"}',
          values: 0x6 5000 0x11 2000x20,
        }
    alert_rule_test:
      - { alertname: OutturnFleetIncomplete, eval_time: 9m }
      - { alertname: OutturnFleetLagging, eval_time: 13m }
      - alertname: OutturnFleetIncomplete
        eval_time: 25m
        exp_alerts:
          - exp_labels: { severity: critical, group: f }
            exp_annotations:
              summary: The fleet f does not serve 2 of its partitions
              description: Their nodes' failures are not being seen. Kafka is away, or the gateways' logs say why.
              since: 1970-01-01 00:20:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#fleet_incomplete
      - alertname: OutturnFleetLagging
        eval_time: 30m
        exp_alerts:
          - exp_labels: { severity: warning, topic: f-exports }
            exp_annotations:
              summary: 2000 messages wait in a partition of f-exports
              description: Counts are late, and are lost if Kafka's retention ends first. Add gateways.
              since: 1970-01-01 00:20:00 +0000 UTC
              runbook_url: http://localhost:4318/runbook#fleet_lagging
