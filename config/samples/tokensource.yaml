# The identity team applies this. The credentials are made up. Keep real ones out of Git.
apiVersion: v1
kind: Secret
metadata:
  name: loginradius
  namespace: identity
stringData:
  apiKey: 11111111-2222-4333-8444-555555555555
  apiSecret: aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee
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
