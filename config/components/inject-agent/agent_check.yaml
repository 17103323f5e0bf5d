# This policy refuses a pod if its label tokens.sott.dev/agent names a volume that no agent could be added for. It is
# separate from agent_policy.yaml because a mutating policy cannot refuse a pod with a message of its own. It sees the
# pod after agent_policy.yaml has added the agents.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: sott-operator-inject-agent
spec:
  failurePolicy: Fail
  matchConstraints:
    objectSelector:
      matchExpressions:
      - {key: tokens.sott.dev/agent, operator: Exists}
    resourceRules:
    - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
  variables:
  # The next five variables are the same as in agent_policy.yaml.
  - name: names
    expression: object.metadata.labels['tokens.sott.dev/agent'].split('.')
  - name: volumes
    expression: object.spec.?volumes.orValue([])
  - name: containers
    expression: object.spec.?initContainers.orValue([]) + object.spec.containers
  - name: agents
    expression: >-
      variables.containers.filter(c,
        (c.?command.orValue([]) + c.?args.orValue([])).exists(word, word == '/sott-agent'))
  - name: onWindows
    expression: >-
      object.spec.?os.?name.orValue('') == 'windows' ||
      object.spec.?nodeSelector[?'kubernetes.io/os'].orValue('') == 'windows' ||
      object.spec.?affinity.?nodeAffinity.?requiredDuringSchedulingIgnoredDuringExecution.?nodeSelectorTerms
        .orValue([{}]).all(term, dyn(term).?matchExpressions.orValue([]).exists(e,
          e.key == 'kubernetes.io/os' && e.operator == 'In' && e.?values.orValue([]) == ['windows']))

  # The names in the label that no agent mounts. The variables below find the reason.
  - name: unserved
    expression: >-
      variables.names.filter(name,
        !variables.agents.exists(c, c.?volumeMounts.orValue([]).exists(mount, mount.name == name)))
  - name: missing
    expression: variables.unserved.filter(name, !variables.volumes.exists(v, v.name == name))
  - name: withoutSecret
    expression: >-
      variables.unserved.filter(name, variables.volumes.exists(v,
        v.name == name &&
        !has(v.secret) &&
        !v.?projected.?sources.orValue([]).exists(source, has(source.secret))))
  # For each unserved volume, the container and volume names that its agent needs but that the pod already uses.
  - name: taken
    expression: >-
      variables.unserved.map(name, name.find('^.{0,51}[a-z0-9]')).map(suffix,
        variables.containers.map(c, c.name == 'sott-agent-' + suffix, 'the container "' + c.name + '"') +
        variables.volumes.map(v, v.name in ['sott-from-' + suffix, 'sott-empty-' + suffix],
          'the volume "' + v.name + '"'))
  - name: firstTaken
    expression: variables.taken.map(names, names.size() > 0).indexOf(true)
  - name: badAnnotations
    expression: >-
      ['cpu-request', 'cpu-limit', 'memory-request', 'memory-limit'].map(amount, 'tokens.sott.dev/agent-' + amount)
        .filter(name, !isQuantity(object.metadata.?annotations[?name].orValue('0')))
  validations:
  - expression: variables.names != ['']
    message: the label tokens.sott.dev/agent is empty; set it to the name of the volume that has the token's Secret
  - expression: variables.missing.size() == 0
    messageExpression: >-
      'the label tokens.sott.dev/agent names "' + variables.missing[0] + '", which is no volume of this pod; ' +
      'give the name of the volume rather than of its Secret, and separate several with dots'
  - expression: variables.withoutSecret.size() == 0
    messageExpression: >-
      'the label tokens.sott.dev/agent names the volume "' + variables.withoutSecret[0] + '", which has no Secret; ' +
      'name a secret volume, or a projected one with a Secret'
  - expression: variables.firstTaken < 0
    messageExpression: >-
      'the label tokens.sott.dev/agent names the volume "' + variables.unserved[variables.firstTaken] +
      '", whose agent needs the name of ' + variables.taken[variables.firstTaken][0] + '; rename that'
  - expression: variables.unserved.size() == 0 || !variables.onWindows
    message: >-
      the label tokens.sott.dev/agent is on a Windows pod, and the agent runs only on Linux;
      remove the label, and read the token from the Secret's volume
  - expression: variables.badAnnotations.size() == 0
    messageExpression: >-
      'the annotation ' + variables.badAnnotations[0] + ' is not an amount; write one such as 10m or 16Mi'
  # The API server reports the first validation that fails, so this one is left with the cause that no other has.
  - expression: variables.unserved.size() == 0
    message: >-
      the label tokens.sott.dev/agent was added by a webhook, too late for the policy that adds the agent;
      put the label in the pod's manifest or template
