apiVersion: batch/v1
kind: CronJob
metadata:
  name: shale-replan
spec:
  jobTemplate:
    spec:
      template:
        spec:
          containers:
            - name: shale
              env:
                - {name: REDIS_PASSWORD, $patch: delete}
                - name: SHALE_REDIS
                  value: null
                  valueFrom:
                    secretKeyRef: {name: shale, key: redis-url}
              volumeMounts:
                - {name: redis-tls, mountPath: /etc/shale/redis, readOnly: true}
          volumes:
            - name: redis-tls
              secret: {secretName: shale-redis-tls, optional: true}
