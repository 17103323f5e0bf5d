# The operator needs permission to patch pods, but RBAC would then also let it change a pod's image. This policy refuses
# every change by the operator except to the annotation tokens.sott.dev/refreshed-at.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: sott-operator-refresh-pods
spec:
  failurePolicy: Fail
  matchConstraints:
    resourceRules:
    - {apiGroups: [""], apiVersions: [v1], operations: [UPDATE], resources: [pods]}
  matchConditions:
  # The policy applies to the ServiceAccount that has the marker permission from pod_role.yaml: the verb "limit" on
  # "podrefresh". The last check excludes accounts that have that permission only through a wildcard.
  - name: the-operator
    expression: >-
      request.userInfo.username.startsWith('system:serviceaccount:') &&
      authorizer.group('tokens.sott.dev').resource('podrefresh').check('limit').allowed() &&
      !authorizer.group('tokens.sott.dev').resource('podrefresh').check('anything').allowed()
  variables:
  - {name: new, expression: dyn(object.metadata)}
  - {name: old, expression: dyn(oldObject.metadata)}
  - {name: newNotes, expression: "object.metadata.?annotations.orValue({})"}
  - {name: oldNotes, expression: "oldObject.metadata.?annotations.orValue({})"}
  validations:
  - expression: object.spec == oldObject.spec
    message: sott-operator may change a pod's annotation tokens.sott.dev/refreshed-at, and not its spec
  - expression: >-
      [variables.new, variables.old].all(side, side.all(field,
        field in ['annotations', 'managedFields'] ||
        field in variables.new && field in variables.old && variables.new[field] == variables.old[field]))
    message: sott-operator may change a pod's annotation tokens.sott.dev/refreshed-at, and no other metadata
  - expression: >-
      [variables.newNotes, variables.oldNotes].all(side, side.all(key,
        key == 'tokens.sott.dev/refreshed-at' ||
        key in variables.newNotes && key in variables.oldNotes && variables.newNotes[key] == variables.oldNotes[key]))
    message: sott-operator may change a pod's annotation tokens.sott.dev/refreshed-at, and no other annotation
