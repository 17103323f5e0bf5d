# The identity team applies this. The credentials are made up. `sott derive-key` prints real ones; keep those out of Git.
apiVersion: v1
kind: Secret
metadata:
  name: loginradius
  namespace: identity
stringData:
  apiKey: 11111111-2222-4333-8444-555555555555
  sottKey: sottkey1_d9a252a7fd17cb2e0dce1b48aed8a2288641e38f14afa9d7c706703b0d771248
---
apiVersion: tokens.sott.dev/v1alpha1
kind: TokenSource
metadata:
  name: loginradius
  namespace: identity
spec:
  credentialsRef:
    name: loginradius
  loginRadius: {}
  grants:
  - namespaces: [web]
    maxValidity: 30m
    maxReserve: 24h
