# Sends the requests for the operator's Lease to Kubernetes' level for leases, so that they never wait behind its writes.
apiVersion: flowcontrol.apiserver.k8s.io/v1
kind: FlowSchema
metadata:
  name: sott-operator-lease
spec:
  matchingPrecedence: 840
  priorityLevelConfiguration: {name: leader-election}
  distinguisherMethod: {type: ByUser}
  rules:
  - subjects:
    - {kind: ServiceAccount, serviceAccount: {namespace: sott-system, name: sott-operator}}
    resourceRules:
    - {verbs: [get, create, update], apiGroups: [coordination.k8s.io], resources: [leases], namespaces: ["*"]}
