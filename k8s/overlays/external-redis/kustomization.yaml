# Shale on a Redis of yours, whose URL is `redis-url` in the Secret.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - ../../base
patches:
  - path: deployments.yaml
    target: {kind: Deployment, name: shale|shale-planner}
  - path: cronjob.yaml
  - path: network.yaml
  - target: {name: shale-valkey}
    patch: |
      $patch: delete
      kind: Any
      metadata: {name: any}
