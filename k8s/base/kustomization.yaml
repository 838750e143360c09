# Shale with a Valkey of its own. Create the Secret first: see docs/deployment.md.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - serving.yaml
  - planning.yaml
  - valkey.yaml
  - network.yaml
labels:
  - pairs:
      app.kubernetes.io/name: shale
    includeTemplates: true
configMapGenerator:
  # Any flag of `shale serve`, as its variable. The planners read these from the store.
  - name: shale-settings
    literals:
      - SHALE_TIMEZONE=UTC
      # Keep this in step with the CronJob's schedule.
      - SHALE_EVERY=2h
