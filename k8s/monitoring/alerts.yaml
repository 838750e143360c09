# docs/operations.md says what each alert means and what to do.
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  name: shale
spec:
  groups:
    - name: shale
      rules:
        - alert: ShaleDown
          expr: absent(shale_workers)
          for: 2m
          labels: {severity: critical}
          annotations: {summary: No serving pod answers Prometheus.}
        - alert: ShaleRedisAway
          expr: min by (namespace) (shale_redis_up) == 0
          for: 1m
          labels: {severity: critical}
          annotations: {summary: A worker cannot use Redis and will stop serving contracts.}
        - alert: ShaleRedisRefilled
          expr: sum by (namespace) (increase(shale_restores_total[30m])) > 0
          labels: {severity: critical}
          annotations: {summary: Redis lost its data and was refilled from the workers' memory.}
        - alert: ShaleCountsWaiting
          # More than the last minute's impressions, where a fifth of a second's is usual.
          expr: >-
            sum by (namespace) (shale_unflushed_impressions)
            > sum by (namespace) (increase(shale_filled_total[1m])) + 100
          for: 1m
          labels: {severity: warning}
          annotations: {summary: Counts exist only in the workers' memory.}
        - alert: ShaleStoreUnreadable
          expr: min by (namespace) (shale_store_readable) == 0
          for: 5m
          labels: {severity: critical}
          annotations: {summary: The stored book or plan is corrupt or of a newer format.}
        - alert: ShalePlannerDown
          expr: max by (namespace) (shale_planner_up) == 0
          for: 5m
          labels: {severity: warning}
          annotations: {summary: No planner is standing by.}
        - alert: ShaleReplanFailed
          expr: max by (namespace) (shale_last_replan_failed) == 1
          for: 10m
          labels: {severity: warning}
          annotations: {summary: The last replan failed.}
        - alert: ShalePlanStale
          expr: max by (namespace) (shale_plan_age_seconds) > 5 * 3600
          for: 5m
          labels: {severity: warning}
          annotations: {summary: Two regular replans have been missed.}
        - alert: ShalePlanNotOptimal
          expr: max by (namespace) (shale_plan_gap) > 0.01
          for: 3h
          labels: {severity: info}
          annotations: {summary: Plans stop more than 1% from their bound.}
        - alert: ShaleShortfallForecast
          expr: max by (namespace) (shale_contracts_at_risk) > 0
          for: 3h
          labels: {severity: info}
          annotations: {summary: Contracts are forecast to fall short.}
        - alert: ShaleFillRateFell
          expr: >-
            sum by (namespace) (rate(shale_filled_total[15m]))
            / sum by (namespace) (rate(shale_slots_total[15m]))
            < 0.25 * sum by (namespace) (rate(shale_filled_total[15m] offset 1d))
            / sum by (namespace) (rate(shale_slots_total[15m] offset 1d))
          for: 30m
          labels: {severity: warning}
          annotations: {summary: The fill rate is under a quarter of yesterday's at this hour.}
        - alert: ShaleSlow
          expr: >-
            histogram_quantile(0.99,
            sum by (namespace, le) (rate(shale_serve_seconds_bucket[5m]))) > 0.025
          for: 10m
          labels: {severity: warning}
          annotations: {summary: One request in a hundred spends over 25 ms in the service.}
        - alert: ShaleRequestsRefused
          expr: >-
            sum by (namespace) (rate(shale_http_errors_total[5m]))
            > 0.01 * sum by (namespace) (rate(shale_serve_seconds_count[5m])) + 0.1
          for: 10m
          labels: {severity: warning}
          annotations: {summary: Over 1% of requests get an error.}
