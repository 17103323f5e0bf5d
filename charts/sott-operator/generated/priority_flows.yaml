# Sends the operator's requests to its level, in which namespaces take turns.
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: sott-operator
spec:
  matchingPrecedence: 850 # Ahead of Kubernetes' own schemas for service accounts, the first of which has 900.
  priorityLevelConfiguration: {name: sott-operator}
  distinguisherMethod: {type: ByNamespace}
  rules:
  - subjects:
    - {kind: ServiceAccount, serviceAccount: {namespace: sott-system, name: sott-operator}}
    resourceRules:
    - {verbs: ["*"], apiGroups: ["*"], resources: ["*"], clusterScope: true, namespaces: ["*"]}
