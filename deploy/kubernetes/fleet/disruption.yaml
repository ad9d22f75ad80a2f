apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: outturn-gateway
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: outturn-gateway }
