apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: shale-to-redis
spec:
  egress:
    # The usual ports of Redis, Redis with TLS and Sentinel. Add `to` with your servers' addresses.
    - ports:
        - {port: 6379}
        - {port: 6380}
        - {port: 26379}
