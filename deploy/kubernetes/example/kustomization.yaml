# The gateway, and one OpenSearch node with its sidecar. Put your own StatefulSet in the place of opensearch.yaml.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, opensearch.yaml]
components: [../sidecar]
images:
  # Add newName to name your registry.
  - { name: outturn, newTag: local }
