# `npm run generate` writes this file from deploy/monitoring/src/alerts.ts.
groups:
  - name: outturn-traffic
    rules:
      - alert: OutturnServerErrors
        expr: (sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total{outcome="server_error"}[5m]))) >= 10) / sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total[5m]))) > 0.01
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of {{ $labels.action }} requests get a server error"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_requests_total{outcome="server_error", job=%q, action=%q}[5m]))) > 0))` $labels.job $labels.action | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnServerErrors", job=%q, action=%q})` $labels.job $labels.action | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
      - alert: OutturnClientErrors
        expr: (sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total{outcome="client_error"}[5m]))) >= 10) / sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total[5m]))) > 0.1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of {{ $labels.action }} requests get a client error"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_requests_total{outcome="client_error", job=%q, action=%q}[5m]))) > 0))` $labels.job $labels.action | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnClientErrors", job=%q, action=%q})` $labels.job $labels.action | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
      - alert: OutturnRequestsRejected
        expr: (sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total{outcome="rejected"}[5m]))) >= 10) / sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total[5m]))) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of {{ $labels.action }} requests are rejected with 429"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_requests_total{outcome="rejected", job=%q, action=%q}[5m]))) > 0))` $labels.job $labels.action | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnRequestsRejected", job=%q, action=%q})` $labels.job $labels.action | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
      - alert: OutturnPartialResults
        expr: (sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total{outcome="partial", reason!="item_failures"}[5m]))) >= 10) / sum by (job, action) (max without (replica) (increase(outturn_cluster_requests_total[5m]))) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of {{ $labels.action }} requests get a 2xx with failed shards or a time-out"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_requests_total{outcome="partial", reason!="item_failures", job=%q, action=%q}[5m]))) > 0))` $labels.job $labels.action | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnPartialResults", job=%q, action=%q})` $labels.job $labels.action | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
      - alert: OutturnItemServerErrors
        expr: (sum by (job, index) (max without (replica) (increase(outturn_cluster_items_total{outcome="server_error"}[5m]))) >= 10) / sum by (job, index) (max without (replica) (increase(outturn_cluster_items_total[5m]))) > 0.01
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of items{{ with $labels.index }} for {{ . }}{{ end }} get a server error"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_items_total{outcome="server_error", job=%q, index=%q}[5m]))) > 0))` $labels.job $labels.index | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnItemServerErrors", job=%q, index=%q})` $labels.job $labels.index | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
      - alert: OutturnItemClientErrors
        expr: (sum by (job, index) (max without (replica) (increase(outturn_cluster_items_total{outcome="client_error"}[5m]))) >= 10) / sum by (job, index) (max without (replica) (increase(outturn_cluster_items_total[5m]))) > 0.01
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of items{{ with $labels.index }} for {{ . }}{{ end }} get a client error"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_items_total{outcome="client_error", job=%q, index=%q}[5m]))) > 0))` $labels.job $labels.index | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnItemClientErrors", job=%q, index=%q})` $labels.job $labels.index | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
      - alert: OutturnItemsRejected
        expr: (sum by (job, index) (max without (replica) (increase(outturn_cluster_items_total{outcome="rejected"}[5m]))) >= 10) / sum by (job, index) (max without (replica) (increase(outturn_cluster_items_total[5m]))) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of items{{ with $labels.index }} for {{ . }}{{ end }} are rejected with 429"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_items_total{outcome="rejected", job=%q, index=%q}[5m]))) > 0))` $labels.job $labels.index | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnItemsRejected", job=%q, index=%q})` $labels.job $labels.index | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
  - name: outturn-nodes
    rules:
      - record: instance_action:outturn_requests:increase5m
        expr: sum by (job, instance, action) (max without (replica) (increase(outturn_requests_total[5m])))
      - record: instance_action:outturn_requests_failed:increase5m
        expr: (sum by (job, instance, action) (max without (replica) (increase(outturn_requests_total{outcome=~"partial|rejected|client_error|server_error"}[5m]))) or 0 * instance_action:outturn_requests:increase5m)
      - alert: OutturnNodeOutOfLine
        expr: (instance_action:outturn_requests_failed:increase5m / (instance_action:outturn_requests:increase5m >= 100)) > 3 * ((sum by (job, action) (instance_action:outturn_requests_failed:increase5m) - on (job, action) group_right () instance_action:outturn_requests_failed:increase5m) / ((sum by (job, action) (instance_action:outturn_requests:increase5m) - on (job, action) group_right () instance_action:outturn_requests:increase5m) >= 100)) + 0.05
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.job }}: {{ $value | humanizePercentage }} of {{ $labels.action }} requests fail on {{ $labels.instance }}, far more than on its peers"
          description: |-
            Most frequent in the last 5m:{{ range printf `sort_desc(topk(3, sum by (instance, action, status, reason) (max without (replica) (increase(outturn_requests_total{outcome=~"partial|rejected|client_error|server_error", job=%q, instance=%q, action=%q}[5m]))) > 0))` $labels.job $labels.instance $labels.action | query }}
            - {{ .Labels.action }} on {{ .Labels.instance }}: {{ .Value | printf "%.0f" }} with {{ .Labels.status }}{{ with .Labels.reason }} {{ . }}{{ end }}{{ end }}
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnNodeOutOfLine", job=%q, instance=%q, action=%q})` $labels.job $labels.instance $labels.action | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
      - alert: OutturnNodeSilent
        expr: max by (job, instance) (min without (replica) (outturn_node_silent)) == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }}: {{ $labels.instance }} has stopped reporting"
          description: It crashed, hangs or cannot reach the gateway. Its failures are not being seen.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnNodeSilent", job=%q, instance=%q})` $labels.job $labels.instance | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
      - alert: OutturnPluginRed
        expr: max by (job, instance, plugin) (min without (replica) (outturn_health_status{job!="outturn-gateway"})) == 2 unless on (job, instance) max by (job, instance) (min without (replica) (outturn_node_silent)) == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.job }}: {{ $labels.plugin }} is RED on {{ $labels.instance }}"
          description: The gateway's /api/health has the check's message.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnPluginRed", job=%q, instance=%q, plugin=%q})` $labels.job $labels.instance $labels.plugin | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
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
      - alert: OutturnSinkDropping
        expr: sum by (instance, replica, sink, reason) (increase(outturn_sink_dropped_records_total[5m])) > 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "The sink {{ $labels.sink }} of gateway {{ $labels.instance }}{{ with $labels.replica }} ({{ . }}){{ end }} has lost records: {{ $labels.reason }}"
          description: They will not be sent again. The gateway's log and /api/sinks say why.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnSinkDropping", instance=%q, replica=%q, sink=%q, reason=%q})` $labels.instance $labels.replica $labels.sink $labels.reason | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
      - alert: OutturnExportsRefused
        expr: sum by (instance, replica, result) (increase(outturn_gateway_exports_total{result!="accepted"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "Gateway {{ $labels.instance }}{{ with $labels.replica }} ({{ . }}){{ end }} keeps refusing exports, or parts of them: {{ $labels.result }}"
          description: Some senders' counts are missing or late. The gateway's log says why.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnExportsRefused", instance=%q, replica=%q, result=%q})` $labels.instance $labels.replica $labels.result | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
      - alert: OutturnGatewayAbsent
        expr: absent_over_time(outturn_ledger_sources[90s])
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No gateway writes to Prometheus
          description: No other Outturn alert can be trusted. The gateway is down, or its /api/sinks says why it cannot write.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnGatewayAbsent"})`  | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
      - alert: OutturnReplicaAbsent
        expr: group by (replica) (last_over_time(outturn_ledger_sources{replica!=""}[1h])) unless group by (replica) (last_over_time(outturn_ledger_sources{replica!=""}[90s]))
        for: 3m
        labels:
          severity: warning
        annotations:
          summary: The gateway {{ $labels.replica }} of a pair has stopped writing to Prometheus
          description: The pair has no spare until it is back.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnReplicaAbsent", replica=%q})` $labels.replica | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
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
      - alert: OutturnFleetLagging
        expr: max by (topic) (last_over_time(outturn_fleet_lag[90s])) > 1000
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value }} messages wait in a partition of {{ $labels.topic }}"
          description: Counts are late, and are lost if Kafka's retention ends first. Add gateways.
          since: '{{ range printf `max(ALERTS_FOR_STATE{alertname="OutturnFleetLagging", topic=%q})` $labels.topic | query }}{{ .Value | humanizeTimestamp }}{{ end }}'
