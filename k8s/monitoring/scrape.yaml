apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: shale
spec:
  selector:
    matchLabels: {app.kubernetes.io/name: shale, app.kubernetes.io/component: serving}
  podMetricsEndpoints:
    - {port: http, interval: 15s}
