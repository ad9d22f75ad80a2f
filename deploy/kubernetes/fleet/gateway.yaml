apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: outturn-gateway
spec:
  replicas: 3
  podManagementPolicy: Parallel
  template:
    spec:
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app.kubernetes.io/name: outturn-gateway }
