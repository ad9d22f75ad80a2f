# Adds the sidecar to each StatefulSet that has the label outturn/sidecar: "true". Needs Kubernetes 1.29 or later.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
patches:
  - path: sidecar.yaml
    target: { kind: StatefulSet, labelSelector: outturn/sidecar=true }
