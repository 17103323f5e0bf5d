# The web team applies this. It needs the source in tokensource.yaml.
apiVersion: tokens.sott.dev/v1alpha1
kind: SottToken
metadata:
  name: signup
  namespace: web
spec:
  sourceRef:
    name: loginradius
    namespace: identity
