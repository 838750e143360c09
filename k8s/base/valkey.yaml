apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: shale-valkey
spec:
  serviceName: shale-valkey
  replicas: 1
  selector:
    matchLabels: {app.kubernetes.io/name: shale, app.kubernetes.io/component: valkey}
  template:
    metadata:
      labels: {app.kubernetes.io/component: valkey}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 999
        runAsGroup: 999
        seccompProfile: {type: RuntimeDefault}
        fsGroup: 999
      terminationGracePeriodSeconds: 60
      containers:
        - name: valkey
          image: valkey/valkey:9.0
          command: [valkey-server]
          args:
            - --requirepass
            - $(REDISCLI_AUTH)
            - --dir
            - /data
            - --appendonly
            - "yes"
            # Half of the limit, since rewriting the log forks the process.
            - --maxmemory
            - 1gb
            # Evicting a key would lose counts without a word; a full store refuses writes instead.
            - --maxmemory-policy
            - noeviction
          env:
            # valkey-cli reads its password from this variable.
            - name: REDISCLI_AUTH
              valueFrom:
                secretKeyRef: {name: shale, key: redis-password}
          ports:
            - {name: valkey, containerPort: 6379}
          readinessProbe:
            exec:
              command: [sh, -c, valkey-cli ping | grep -q PONG]
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 10
          livenessProbe:
            tcpSocket: {port: valkey}
            periodSeconds: 10
            failureThreshold: 6
          resources:
            requests: {cpu: 250m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
---
apiVersion: v1
kind: Service
metadata:
  name: shale-valkey
spec:
  selector: {app.kubernetes.io/name: shale, app.kubernetes.io/component: valkey}
  ports:
    - {name: valkey, port: 6379, targetPort: valkey}
