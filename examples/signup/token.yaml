apiVersion: tokens.sott.dev/v1alpha1
kind: SottToken
metadata:
  name: signup-page
spec:
  credentialsRef:
    name: loginradius
  reserve: 4h
  targets:
  - templates:
      sott.json: '{"apiKey": {{ .APIKey | toJson }}, "sott": {{ .Token | toJson }}}'
