apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: outturn-gateway
  labels: { app.kubernetes.io/name: outturn-gateway }
spec:
  # Two such gateways behind one Service would count the same requests twice. For more, use ../fleet.
  replicas: 1
  serviceName: outturn-gateway
  selector:
    matchLabels: { app.kubernetes.io/name: outturn-gateway }
  template:
    metadata:
      labels: { app.kubernetes.io/name: outturn-gateway }
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 45
      securityContext:
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
      containers:
        - name: gateway
          image: outturn:local
          args: [gateway, --config=/etc/outturn/outturn.yaml]
          env:
            - name: OUTTURN_INGEST_TOKEN
              valueFrom: { secretKeyRef: { name: outturn-tokens, key: ingest } }
            - name: OUTTURN_READ_TOKEN
              valueFrom: { secretKeyRef: { name: outturn-tokens, key: read } }
            - name: OUTTURN_OPERATE_TOKEN
              valueFrom: { secretKeyRef: { name: outturn-tokens, key: operate } }
          ports:
            - { name: http, containerPort: 4318 }
            - { name: grpc, containerPort: 4317 }
          # The gateway listens once it has read its store, which for a large one takes a while.
          startupProbe:
            httpGet: { path: /livez, port: http }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /livez, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { cpu: "2", memory: 4Gi }
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
          volumeMounts:
            - { name: data, mountPath: /var/lib/outturn }
            - { name: config, mountPath: /etc/outturn, readOnly: true }
      volumes:
        - name: config
          configMap: { name: outturn-gateway }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
