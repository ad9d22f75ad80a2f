apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: any
spec:
  template:
    spec:
      # This outlives a crash of the container, but not the pod. A claim cannot be added to a StatefulSet that exists.
      volumes:
        - name: outturn-state
          emptyDir: { sizeLimit: 256Mi }
      initContainers:
        - name: outturn
          image: outturn:local
          # This makes it a native sidecar: it starts before the engine and stops after it.
          restartPolicy: Always
          args:
            - sidecar
            - --upstream=http://127.0.0.1:9200
            - --gateway=http://outturn-gateway:4318
            - --follow-upstream
            - --state=/var/lib/outturn
            - --state-is-temporary
          volumeMounts:
            - { name: outturn-state, mountPath: /var/lib/outturn }
          # The engine is not up yet to be asked for its names.
          env:
            - name: OUTTURN_CLUSTER
              valueFrom: { fieldRef: { fieldPath: "metadata.labels['app.kubernetes.io/instance']" } }
            - name: OUTTURN_NODE
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: OUTTURN_INGEST_TOKEN
              valueFrom: { secretKeyRef: { name: outturn-tokens, key: ingest } }
          ports:
            - { name: outturn, containerPort: 9201 }
            - { name: outturn-admin, containerPort: 9464 }
          startupProbe:
            httpGet: { path: /livez, port: 9464 }
            periodSeconds: 1
            failureThreshold: 60
          # Slow to give up, since a restart drops every client's connection.
          livenessProbe:
            httpGet: { path: /livez, port: 9464 }
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: 9464 }
            timeoutSeconds: 5
          # No CPU limit: throttling the sidecar would delay the traffic.
          resources:
            requests: { cpu: 100m, memory: 128Mi }
            limits: { memory: 512Mi }
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
            seccompProfile: { type: RuntimeDefault }
