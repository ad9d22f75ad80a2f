# A fleet of gateways on Kafka, in the place of ../base: see docs/fleet.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, disruption.yaml]
patches:
  - path: gateway.yaml
configMapGenerator:
  - name: outturn-gateway
    behavior: replace
    files: [outturn.yaml]
