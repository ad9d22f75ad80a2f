# One gateway. It needs the Secret outturn-tokens: see docs/guides/kubernetes.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [gateway.yaml, service.yaml]
configMapGenerator:
  - name: outturn-gateway
    files: [outturn.yaml]
