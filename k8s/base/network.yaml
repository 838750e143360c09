# Shale's pods take no connection and make none but to DNS, except as the policies below allow.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: shale
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: shale}
  policyTypes: [Ingress, Egress]
  egress:
    - ports:
        - {port: 53, protocol: UDP}
        - {port: 53, protocol: TCP}
---
# Callers are pods of this namespace, or of one labelled shale-client=true.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: shale-callers
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: shale, app.kubernetes.io/component: serving}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {}
        - namespaceSelector:
            matchLabels: {shale-client: "true"}
      ports:
        - {port: 8000}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: shale-to-redis
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: shale}
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [serving, planner, replan]}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: shale, app.kubernetes.io/component: valkey}
      ports:
        - {port: 6379}
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: shale-valkey
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/name: shale, app.kubernetes.io/component: valkey}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/name: shale}
            matchExpressions:
              - {key: app.kubernetes.io/component, operator: In, values: [serving, planner, replan]}
      ports:
        - {port: 6379}
