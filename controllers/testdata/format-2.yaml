# Resources, and their targets in format 2 of the record. The credentials are made up.
# Never regenerate this file: a new format gets a file of its own.
apiVersion: v1
kind: Namespace
metadata: {name: stored-2}
---
apiVersion: v1
kind: Secret
metadata: {name: loginradius, namespace: stored-2}
stringData: {apiKey: 11111111-2222-4333-8444-555555555555, apiSecret: aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee}
---
apiVersion: v1
kind: Secret
metadata: {name: opentok, namespace: stored-2}
stringData: {apiKey: "12345678", apiSecret: 0123456789abcdef0123456789abcdef01234567}
---
apiVersion: tokens.sott.dev/v1alpha1
kind: SottToken
metadata: {name: local, namespace: stored-2, annotations: {tokens.sott.dev/renew-requested-at: once}}
spec:
  credentialsRef: {name: loginradius}
  reserve: 5m
  targets:
  - {key: value, labels: {ours: label}, annotations: {ours: annotation}, templates: {key: "{{ .APIKey }}"}}
---
apiVersion: tokens.sott.dev/v1alpha1
kind: OpenTokToken
metadata: {name: lobby, namespace: stored-2, annotations: {tokens.sott.dev/renew-requested-at: once}}
spec:
  credentialsRef: {name: opentok}
  sessionId: 1_MX4xMjM0NTY3OH5-MTc2NzIyNTAwMDAwMH5tYWRlVXB-fn4
  connectionData: kiosk
  initialLayoutClassList: [focus]
  targets:
  - {key: value, labels: {ours: label}, annotations: {ours: annotation}, templates: {key: "{{ .APIKey }}"}}
---
apiVersion: v1
kind: Secret
metadata:
  name: local
  namespace: stored-2
  labels:
    app.kubernetes.io/managed-by: "Helm"
    ours: "label"
  annotations:
    ours: "annotation"
    tokens.sott.dev/owner: "SottToken/stored-2/local"
    tokens.sott.dev/record: '{"v":2,"secret":"stored-2/local","owner":"SottToken/stored-2/local","key":"value","templates":["key"],"labels":["ours"],"annotations":["ours"],"reserveEndsAt":1797777545,"uid":"018de03a-96ea-4925-856c-f6bd68bf8cbd","issuedAt":1797776645,"shape":"f6vOFEL5Ac6n","request":"IAZRqLLVkS9p","seal":"V23OGH0JcoDG2MFKRv6dPMFO"}'
stringData:
  expiresAt: "2026-12-20T14:34:05Z"
  key: "11111111-2222-4333-8444-555555555555"
  notBefore: "2026-12-20T14:23:05Z"
  reserve.json: '{"v":1,"key":"value","fields":{"APIKey":"11111111-2222-4333-8444-555555555555"},"templates":{"key":"{{ .APIKey }}"},"tokens":[{"from":"2026-12-20T14:24:05Z","notBefore":"2026-12-20T14:23:05Z","expiresAt":"2026-12-20T14:34:05Z","token":"0Ea/RNFnkBGLyZ6LA1bK12oeoz/Uxa7OQDkyyRsSNZxujThdukQnqEtWMSAu69OQy2ub/qgRb+VNrkIq/dP5XKnEU0wqOJPWl0dPTl+M2U8=*4c9be7d788943cd29ecd5fffdf42c96b"},{"from":"2026-12-20T14:29:05Z","notBefore":"2026-12-20T14:28:05Z","expiresAt":"2026-12-20T14:39:05Z","token":"QKU56rASIP2ro8o3vhtpg1MO2/JeqpcH2jE7D+LeOXcj+sOpmPew9AWHnUzbgT3CF7DN3a1ObeTXXE8SePrSzO/dAMXdCzswKV5tNGRP+TI=*8643c5f55b394395fce2b81024b7077b"}]}'
  theirs: "data"
  value: "0Ea/RNFnkBGLyZ6LA1bK12oeoz/Uxa7OQDkyyRsSNZxujThdukQnqEtWMSAu69OQy2ub/qgRb+VNrkIq/dP5XKnEU0wqOJPWl0dPTl+M2U8=*4c9be7d788943cd29ecd5fffdf42c96b"
---
apiVersion: v1
kind: Secret
metadata:
  name: lobby
  namespace: stored-2
  labels:
    app.kubernetes.io/managed-by: "Helm"
    ours: "label"
  annotations:
    ours: "annotation"
    tokens.sott.dev/owner: "OpenTokToken/stored-2/lobby"
    tokens.sott.dev/record: '{"v":2,"secret":"stored-2/lobby","owner":"OpenTokToken/stored-2/lobby","key":"value","templates":["key"],"labels":["ours"],"annotations":["ours"],"uid":"c2bf2e21-3428-4c92-b9e2-5800fd6f5620","issuedAt":1797776645,"shape":"W4TLh4r_wysK","request":"IAZRqLLVkS9p","seal":"th_Gy2Vlz3jXN-zDdlJs4KsB"}'
stringData:
  expiresAt: "2026-12-21T14:24:05Z"
  key: "12345678"
  notBefore: "2026-12-20T14:24:05Z"
  theirs: "data"
  value: "eyJhbGciOiJIUzI1NiIsInR5cCI6IkpXVCJ9.eyJpc3MiOiIxMjM0NTY3OCIsImV4cCI6MTc5Nzg2MzA0NSwiaWF0IjoxNzk3Nzc2NjQ1LCJpc3QiOiJwcm9qZWN0Iiwibm9uY2UiOjE2MjMyNzY5MzksInJvbGUiOiJwdWJsaXNoZXIiLCJzY29wZSI6InNlc3Npb24uY29ubmVjdCIsInNlc3Npb25faWQiOiIxX01YNHhNak0wTlRZM09INS1NVGMyTnpJeU5UQXdNREF3TUg1dFlXUmxWWEItZm40IiwiY29ubmVjdGlvbl9kYXRhIjoia2lvc2siLCJpbml0aWFsX2xheW91dF9jbGFzc19saXN0IjoiZm9jdXMifQ.41LovRfoaJfsaet56ZNIwGjsrkVNfazBOjQVBOx7z4k"
