# A consumer of a source, and its target in format 2 of the record, with the optional field "source". The credentials
# are made up. Never regenerate this file: a new format gets a file of its own.
apiVersion: v1
kind: Namespace
metadata: {name: stored-identity}
---
apiVersion: v1
kind: Namespace
metadata: {name: stored-web}
---
apiVersion: v1
kind: Secret
metadata: {name: loginradius, namespace: stored-identity}
stringData: {apiKey: 11111111-2222-4333-8444-555555555555, apiSecret: aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee}
---
apiVersion: tokens.sott.dev/v1alpha1
kind: TokenSource
metadata: {name: loginradius, namespace: stored-identity}
spec:
  credentialsRef: {name: loginradius}
  loginRadius: {}
  grants: [{namespaces: [stored-web]}]
---
apiVersion: tokens.sott.dev/v1alpha1
kind: SottToken
metadata: {name: signup, namespace: stored-web}
spec:
  sourceRef: {name: loginradius, namespace: stored-identity}
---
apiVersion: v1
kind: Secret
metadata:
  name: signup
  namespace: stored-web
  labels:
    app.kubernetes.io/managed-by: "sott-operator"
  annotations:
    tokens.sott.dev/owner: "SottToken/stored-web/signup"
    tokens.sott.dev/record: '{"v":2,"secret":"stored-web/signup","owner":"SottToken/stored-web/signup","source":{"name":"stored-identity/loginradius","uid":"00d7c8fb-14f0-4156-bc31-40c8d5c1ba45","proof":"_uqhk7T_gL6g"},"key":"token","created":true,"issuedAt":1797776645,"shape":"f6vOFEL5Ac6n","seal":"M7lQvF-QZej_aSsPZH7L41Y4"}'
stringData:
  expiresAt: "2026-12-20T14:34:05Z"
  notBefore: "2026-12-20T14:23:05Z"
  token: "0Ea/RNFnkBGLyZ6LA1bK12oeoz/Uxa7OQDkyyRsSNZxujThdukQnqEtWMSAu69OQy2ub/qgRb+VNrkIq/dP5XKnEU0wqOJPWl0dPTl+M2U8=*4c9be7d788943cd29ecd5fffdf42c96b"
