# A node for a trial: it has no security plug-in, and keeps no data.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: opensearch
  labels: { outturn/sidecar: "true" }
spec:
  serviceName: opensearch
  selector:
    matchLabels: { app.kubernetes.io/name: opensearch }
  template:
    metadata:
      labels: { app.kubernetes.io/name: opensearch, app.kubernetes.io/instance: trial }
    spec:
      containers:
        - name: opensearch
          image: opensearchproject/opensearch:2.19.6
          env:
            - { name: discovery.type, value: single-node }
            - { name: DISABLE_INSTALL_DEMO_CONFIG, value: "true" }
            - { name: DISABLE_SECURITY_PLUGIN, value: "true" }
            - { name: OPENSEARCH_JAVA_OPTS, value: -Xms512m -Xmx512m }
          # Straight to the engine, so that probes are not counted as traffic.
          readinessProbe:
            httpGet: { path: /, port: 9200 }
          resources:
            requests: { cpu: 500m, memory: 1536Mi }
            limits: { memory: 1536Mi }
---
apiVersion: v1
kind: Service
metadata:
  name: opensearch
spec:
  selector: { app.kubernetes.io/name: opensearch }
  # Clients keep their address, and reach the sidecar.
  ports:
    - { name: http, port: 9200, targetPort: 9201 }
