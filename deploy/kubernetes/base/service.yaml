apiVersion: v1
kind: Service
metadata:
  name: outturn-gateway
  labels: { app.kubernetes.io/name: outturn-gateway }
spec:
  selector: { app.kubernetes.io/name: outturn-gateway }
  ports:
    - { name: http, port: 4318, targetPort: http }
    - { name: grpc, port: 4317, targetPort: grpc, appProtocol: kubernetes.io/h2c }
