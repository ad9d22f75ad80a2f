# `npm run generate` writes this file from deploy/monitoring/src/alerts.ts.
groups:
  - name: outturn-incidents
    rules:
      - alert: OutturnIncident
        expr: max by (job, cause, severity) (last_over_time(outturn_incidents[90s])) > 0
        for: 0s
        annotations:
          summary: "{{ $labels.job }}: {{ if eq $labels.cause `mapping_conflict` }}An index refuses documents: a value does not fit its field{{ else if eq $labels.cause `unmapped_field` }}The strict mapping of an index refuses a new field{{ else if eq $labels.cause `field_limit` }}An index has too many fields{{ else if eq $labels.cause `malformed_document` }}Documents cannot be parsed{{ else if eq $labels.cause `version_conflict` }}Writes meet version conflicts{{ else if eq $labels.cause `document_missing` }}Updates name documents that do not exist{{ else if eq $labels.cause `pipeline_failed` }}An ingest pipeline fails{{ else if eq $labels.cause `script_failed` }}A script fails{{ else if eq $labels.cause `index_missing` }}An index does not exist{{ else if eq $labels.cause `index_closed` }}An index is closed{{ else if eq $labels.cause `index_blocked` }}An index is blocked{{ else if eq $labels.cause `disk_full` }}A disk is full, so writes are blocked{{ else if eq $labels.cause `shard_limit` }}The cluster's shard limit stops a new index{{ else if eq $labels.cause `shard_unavailable` }}Shards are unavailable{{ else if eq $labels.cause `queue_full` }}A queue is full{{ else if eq $labels.cause `indexing_pressure` }}A node refuses writes: too many bytes are in flight{{ else if eq $labels.cause `circuit_breaker` }}A circuit breaker refuses requests{{ else if eq $labels.cause `node_unreachable` }}A node does not answer the other nodes{{ else if eq $labels.cause `no_cluster_manager` }}There is no cluster manager{{ else if eq $labels.cause `bad_query` }}Queries cannot be parsed or built{{ else if eq $labels.cause `text_fielddata` }}Searches sort or aggregate on a text field{{ else if eq $labels.cause `result_window` }}Searches page past the result window{{ else if eq $labels.cause `too_many_buckets` }}Aggregations make too many buckets{{ else if eq $labels.cause `context_missing` }}Scrolls or points in time expire before their clients finish{{ else if eq $labels.cause `unauthenticated` }}Clients are refused for missing or wrong credentials{{ else if eq $labels.cause `forbidden` }}Clients lack a permission{{ else if eq $labels.cause `too_large` }}Requests are too large{{ else if eq $labels.cause `timed_out` }}Requests time out{{ else if eq $labels.cause `client_left` }}Clients give up before their requests are answered{{ else if eq $labels.cause `engine_unreachable` }}A node is down{{ else if eq $labels.cause `not_the_engine` }}Something in front of the engine answers in its place{{ else if eq $labels.cause `other` }}Requests fail{{ else if eq $labels.cause `engine_hung` }}A node answers nothing, and requests wait{{ else if eq $labels.cause `cluster_red` }}The cluster is red{{ else if eq $labels.cause `node_silent` }}A node has stopped reporting{{ else if eq $labels.cause `traffic_stopped` }}An index has had no writes{{ else if eq $labels.cause `slow` }}Requests are slow{{ else if eq $labels.cause `node_differs` }}Requests via one node fail more often than via its peers{{ else if eq $labels.cause `plugin_unhealthy` }}The health check of a plugin fails{{ else if eq $labels.cause `sink_failing` }}A sink does not take its records{{ else if eq $labels.cause `unobserved_traffic` }}Requests pass uncounted{{ else }}Requests fail with {{ $labels.cause }}{{ end }}"
          description: "Open incidents of this cause: {{ $value }}. The console names their nodes, indices and clients."
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnIncident", job=%q, cause=%q, severity=%q})` $labels.job $labels.cause $labels.severity | query }}{{ .Value | humanizeTimestamp }}{{ else }}{{ query "vector(time())" | first | value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#{{ if match "^(mapping_conflict|unmapped_field|field_limit|malformed_document|version_conflict|document_missing|pipeline_failed|script_failed|index_missing|index_closed|index_blocked|disk_full|shard_limit|shard_unavailable|queue_full|indexing_pressure|circuit_breaker|node_unreachable|no_cluster_manager|bad_query|text_fielddata|result_window|too_many_buckets|context_missing|unauthenticated|forbidden|too_large|timed_out|client_left|engine_unreachable|not_the_engine|other|engine_hung|cluster_red|node_silent|traffic_stopped|slow|node_differs|plugin_unhealthy|sink_failing|unobserved_traffic)$" $labels.cause }}{{ $labels.cause }}{{ else }}other{{ end }}'
  - name: outturn-traffic
    rules:
      - alert: OutturnServerErrors
        expr: ((sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total{outcome="server_error"}[5m]))) >= 10) / sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total[5m]))) > 0.01) and on (job) max by (job) (last_over_time(outturn_incidents{cause!~"node_silent|traffic_stopped|slow|plugin_unhealthy|sink_failing|unobserved_traffic"}[90s])) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of {{ $labels.action }} requests get a server error"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_requests_total{outcome="server_error", job=%q, action=%q}[5m]))) > 0))` $labels.job $labels.action | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnServerErrors", job=%q, action=%q})` $labels.job $labels.action | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#failure_share'
      - alert: OutturnClientErrors
        expr: ((sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total{outcome="client_error", status!="409", reason!="document_missing_exception"}[5m]))) >= 10) / sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total[5m]))) > 0.1) and on (job) max by (job) (last_over_time(outturn_incidents{cause!~"node_silent|traffic_stopped|slow|plugin_unhealthy|sink_failing|unobserved_traffic"}[90s])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of {{ $labels.action }} requests get a client error"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_requests_total{outcome="client_error", status!="409", reason!="document_missing_exception", job=%q, action=%q}[5m]))) > 0))` $labels.job $labels.action | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnClientErrors", job=%q, action=%q})` $labels.job $labels.action | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#failure_share'
      - alert: OutturnRequestsRejected
        expr: ((sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total{outcome="rejected"}[5m]))) >= 10) / sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total[5m]))) > 0.01) and on (job) max by (job) (last_over_time(outturn_incidents{cause!~"node_silent|traffic_stopped|slow|plugin_unhealthy|sink_failing|unobserved_traffic"}[90s])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of {{ $labels.action }} requests are rejected with 429"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_requests_total{outcome="rejected", job=%q, action=%q}[5m]))) > 0))` $labels.job $labels.action | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnRequestsRejected", job=%q, action=%q})` $labels.job $labels.action | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#failure_share'
      - alert: OutturnPartialResults
        expr: ((sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total{outcome="partial", reason!="item_failures"}[5m]))) >= 10) / sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total[5m]))) > 0.01) and on (job) max by (job) (last_over_time(outturn_incidents{cause!~"node_silent|traffic_stopped|slow|plugin_unhealthy|sink_failing|unobserved_traffic"}[90s])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of {{ $labels.action }} requests get a 2xx with failed shards or a time-out"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_requests_total{outcome="partial", reason!="item_failures", job=%q, action=%q}[5m]))) > 0))` $labels.job $labels.action | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnPartialResults", job=%q, action=%q})` $labels.job $labels.action | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#failure_share'
      - alert: OutturnItemServerErrors
        expr: ((sum by (job, index) (max without (replica) (increase(outturn_cluster_items_total{outcome="server_error"}[5m]))) >= 10) / sum by (job, index) (max without (replica) (increase(outturn_cluster_items_total[5m]))) > 0.01) and on (job) max by (job) (last_over_time(outturn_incidents{cause!~"node_silent|traffic_stopped|slow|plugin_unhealthy|sink_failing|unobserved_traffic"}[90s])) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of items{{ with $labels.index }} for {{ . }}{{ end }} get a server error"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_items_total{outcome="server_error", job=%q, index=%q}[5m]))) > 0))` $labels.job $labels.index | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnItemServerErrors", job=%q, index=%q})` $labels.job $labels.index | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#failure_share'
      - alert: OutturnItemClientErrors
        expr: ((sum by (job, index) (max without (replica) (increase(outturn_cluster_items_total{outcome="client_error", status!="409", reason!="document_missing_exception"}[5m]))) >= 10) / sum by (job, index) (max without (replica) (increase(outturn_cluster_items_total[5m]))) > 0.01) and on (job) max by (job) (last_over_time(outturn_incidents{cause!~"node_silent|traffic_stopped|slow|plugin_unhealthy|sink_failing|unobserved_traffic"}[90s])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of items{{ with $labels.index }} for {{ . }}{{ end }} get a client error"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_items_total{outcome="client_error", status!="409", reason!="document_missing_exception", job=%q, index=%q}[5m]))) > 0))` $labels.job $labels.index | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnItemClientErrors", job=%q, index=%q})` $labels.job $labels.index | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#failure_share'
      - alert: OutturnItemsRejected
        expr: ((sum by (job, index) (max without (replica) (increase(outturn_cluster_items_total{outcome="rejected"}[5m]))) >= 10) / sum by (job, index) (max without (replica) (increase(outturn_cluster_items_total[5m]))) > 0.01) and on (job) max by (job) (last_over_time(outturn_incidents{cause!~"node_silent|traffic_stopped|slow|plugin_unhealthy|sink_failing|unobserved_traffic"}[90s])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of items{{ with $labels.index }} for {{ . }}{{ end }} are rejected with 429"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_items_total{outcome="rejected", job=%q, index=%q}[5m]))) > 0))` $labels.job $labels.index | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnItemsRejected", job=%q, index=%q})` $labels.job $labels.index | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#failure_share'
  - name: outturn-nodes
    rules:
      - record: instance_action:outturn_requests:increase5m
        expr: sum by (job, instance, action) (max without (replica) (increase(outturn_requests_total[5m])))
      - record: instance_action:outturn_requests_failed:increase5m
        expr: (sum by (job, instance, action) (max without (replica) (increase(outturn_requests_total{outcome=~"partial|rejected|client_error|server_error"}[5m]))) or 0 * instance_action:outturn_requests:increase5m)
      - alert: OutturnNodeOutOfLine
        expr: ((instance_action:outturn_requests_failed:increase5m / (instance_action:outturn_requests:increase5m >= 100)) > 3 * ((sum by (job, action) (instance_action:outturn_requests_failed:increase5m) - on (job, action) group_right () instance_action:outturn_requests_failed:increase5m) / ((sum by (job, action) (instance_action:outturn_requests:increase5m) - on (job, action) group_right () instance_action:outturn_requests:increase5m) >= 100)) + 0.05) and on (job) max by (job) (last_over_time(outturn_incidents{cause="node_differs"}[90s])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of {{ $labels.action }} requests fail on {{ $labels.instance }}, far more than on its peers"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_requests_total{outcome=~"partial|rejected|client_error|server_error", job=%q, instance=%q, action=%q}[5m]))) > 0))` $labels.job $labels.instance $labels.action | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnNodeOutOfLine", job=%q, instance=%q, action=%q})` $labels.job $labels.instance $labels.action | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#node_differs'
      - alert: OutturnNodeSilent
        expr: (max by (job, instance) (min without (replica) (outturn_node_silent)) == 1) and on (job) max by (job) (last_over_time(outturn_incidents{cause="node_silent"}[90s])) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }}: {{ $labels.instance }} has stopped reporting"
          description: It crashed, hangs or cannot reach the gateway. Its failures are not being seen.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnNodeSilent", job=%q, instance=%q})` $labels.job $labels.instance | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#node_silent'
      - alert: OutturnPluginRed
        expr: (max by (job, instance, plugin) (min without (replica) (outturn_health_status{job!="outturn-gateway"})) == 2 unless on (job, instance) max by (job, instance) (min without (replica) (outturn_node_silent)) == 1) and on (job) max by (job) (last_over_time(outturn_incidents{cause="plugin_unhealthy"}[90s])) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }}: {{ $labels.plugin }} is RED on {{ $labels.instance }}"
          description: The gateway's /api/health has the check's message.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnPluginRed", job=%q, instance=%q, plugin=%q})` $labels.job $labels.instance $labels.plugin | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#plugin_unhealthy'
  - name: outturn-pipeline
    rules:
      - alert: OutturnSinkLagging
        expr: max by (instance, replica, sink) (outturn_sink_lag_seconds) > 120
        for: 3m
        labels:
          severity: warning
        annotations:
          summary: The sink {{ $labels.sink }} of gateway {{ $labels.instance }}{{ with $labels.replica }} ({{ . }}){{ end }} is {{ $value | humanizeDuration }} behind
          description: Its records wait on the gateway's disk. The gateway's /api/sinks has the last error.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnSinkLagging", instance=%q, replica=%q, sink=%q})` $labels.instance $labels.replica $labels.sink | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#sink_failing'
      - alert: OutturnSinkDropping
        expr: sum by (instance, replica, sink, reason) (increase(outturn_sink_dropped_records_total[5m])) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "The sink {{ $labels.sink }} of gateway {{ $labels.instance }}{{ with $labels.replica }} ({{ . }}){{ end }} has lost records: {{ $labels.reason }}"
          description: They will not be sent again. The gateway's log and /api/sinks say why.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnSinkDropping", instance=%q, replica=%q, sink=%q, reason=%q})` $labels.instance $labels.replica $labels.sink $labels.reason | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#sink_dropping'
      - alert: OutturnExportsRefused
        expr: sum by (instance, replica, result) (increase(outturn_gateway_exports_total{result!="accepted"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Gateway {{ $labels.instance }}{{ with $labels.replica }} ({{ . }}){{ end }} keeps refusing exports, or parts of them: {{ $labels.result }}"
          description: Some senders' counts are missing or late. The gateway's log says why.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnExportsRefused", instance=%q, replica=%q, result=%q})` $labels.instance $labels.replica $labels.result | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#exports_refused'
      - alert: OutturnGatewayAbsent
        expr: absent_over_time(outturn_ledger_sources[90s])
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No gateway writes to Prometheus
          description: No other Outturn alert can be trusted. The gateway is down, or its /api/sinks says why it cannot write.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnGatewayAbsent"})`  | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#gateway_absent'
      - alert: OutturnReplicaAbsent
        expr: group by (replica) (last_over_time(outturn_ledger_sources{replica!=""}[1h])) unless group by (replica) (last_over_time(outturn_ledger_sources{replica!=""}[90s]))
        for: 3m
        labels:
          severity: warning
        annotations:
          summary: The gateway {{ $labels.replica }} of a pair has stopped writing to Prometheus
          description: The pair has no spare until it is back.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnReplicaAbsent", replica=%q})` $labels.replica | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#replica_absent'
  - name: outturn-fleet
    rules:
      - alert: OutturnFleetIncomplete
        expr: max by (group) (last_over_time(outturn_fleet_partitions[90s])) - sum by (group) (last_over_time(outturn_fleet_owned_partitions{state="serving"}[90s])) > 0
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: The fleet {{ $labels.group }} does not serve {{ $value }} of its partitions
          description: Their nodes' failures are not being seen. Kafka is away, or the gateways' logs say why.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnFleetIncomplete", group=%q})` $labels.group | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#fleet_incomplete'
      - alert: OutturnFleetLagging
        expr: max by (topic) (last_over_time(outturn_fleet_lag[90s])) > 1000
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} messages wait in a partition of {{ $labels.topic }}"
          description: Counts are late, and are lost if Kafka's retention ends first. Add gateways.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnFleetLagging", topic=%q})` $labels.topic | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
          runbook_url: '{{ or $externalLabels.outturn_runbook "http://localhost:4318/runbook" }}#fleet_lagging'
