# This policy adds sott-agent to each new pod with the label tokens.sott.dev/agent: one sidecar for each volume that the
# label names. If it cannot add one for a name, it skips that name, and agent_check.yaml then refuses the pod and gives
# the reason.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: sott-operator-inject-agent
spec:
  failurePolicy: Fail
  # The policy may have to run again, because a webhook can add the volume after its first run.
  reinvocationPolicy: IfNeeded
  paramKind: {apiVersion: v1, kind: ServiceAccount} # The parameter holds the agent's image. See image.yaml.
  matchConstraints:
    objectSelector:
      matchExpressions:
      - {key: tokens.sott.dev/agent, operator: Exists}
    resourceRules:
    - {apiGroups: [""], apiVersions: [v1], operations: [CREATE, UPDATE], resources: [pods]}
  matchConditions:
  - name: new-pod-or-changed-volumes
    expression: >-
      request.operation == 'CREATE' || object.spec.?volumes.orValue([]) != oldObject.spec.?volumes.orValue([])
  variables:
  # The Helm chart replaces the next three variables. Kustomize overlays patch "resources" by its index in this list, so
  # it must stay first.
  - name: resources
    expression: >-
      {"requests": {"cpu": "10m", "memory": "16Mi"}, "limits": {"cpu": "100m", "memory": "32Mi"}}
  - name: image
    expression: params.metadata.annotations['tokens.sott.dev/agent-image']
  - name: imagePullPolicy
    expression: "'IfNotPresent'"

  # The next five variables are the same as in agent_check.yaml.
  - name: names
    expression: object.metadata.labels['tokens.sott.dev/agent'].split('.')
  - name: volumes
    expression: object.spec.?volumes.orValue([])
  - name: containers
    expression: object.spec.?initContainers.orValue([]) + object.spec.containers
  # The agent containers that the pod already has. They may have been written in its manifest, added by another
  # release's policy, or added by an earlier run of this one. The arguments are searched as well as the command, because
  # a webhook may have wrapped the command.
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

  # The volumes that the label names, that contain a Secret, and that have no agent yet.
  # "suffix" ends the names of the new container and volumes. It is the volume's name, cut to 52 characters so that
  # those names fit in 63.
  # "modes" has the modes of the volume's files, in one list for each place where a mode can be set. 420 is 0644, the
  # default.
  - name: unserved
    expression: >-
      variables.volumes.transformList(index, v,
        v.name in variables.names &&
        (has(v.secret) || v.?projected.?sources.orValue([]).exists(source, has(source.secret))) &&
        !variables.agents.exists(c, c.?volumeMounts.orValue([]).exists(mount, mount.name == v.name)),
        {
          'index': dyn(index),
          'name': dyn(v.name),
          'optional': dyn(v.?secret.?optional.orValue(false) ||
            v.?projected.?sources.orValue([]).exists(source, source.?secret.?optional.orValue(false))),
          'suffix': dyn(v.name.find('^.{0,51}[a-z0-9]')),
          'modes': dyn(
            [[v.?secret.?defaultMode.or(v.?projected.?defaultMode).orValue(420)]] +
            [v.?secret.?items.orValue([]).map(item, item.?mode.orValue(420))] +
            v.?projected.?sources.orValue([]).map(source,
              source.?secret.?items.or(source.?configMap.?items).or(source.?downwardAPI.?items)
                .orValue([]).map(item, item.?mode.orValue(420))))
        })
  # The unserved volumes that get an agent: those for which the pod does not already use one of the new names.
  - name: toServe
    expression: >-
      variables.unserved.filter(v,
        request.operation == 'CREATE' && !variables.onWindows &&
        !variables.containers.exists(c, c.name == 'sott-agent-' + v.suffix) &&
        !variables.volumes.exists(other, other.name in ['sott-from-' + v.suffix, 'sott-empty-' + v.suffix]))

  # Without an fsGroup, a Secret's files belong to the user root and the group root. These volumes have a file that is
  # not world-readable, as with the mode 0440, so their agents run in the group root.
  - name: needRootGroup
    expression: >-
      variables.toServe.filter(v,
        !object.spec.?securityContext.?fsGroup.hasValue() &&
        v.modes.exists(modes, modes.exists(mode, mode % 8 < 4)))
  # The containers that may run as root, because neither runAsUser nor runAsNonRoot rules it out.
  - name: mayBeRoot
    expression: >-
      variables.containers.filter(c,
        c.?securityContext.?runAsUser.or(object.spec.?securityContext.?runAsUser).orValue(0) == 0 &&
        !c.?securityContext.?runAsNonRoot.or(object.spec.?securityContext.?runAsNonRoot).orValue(false))
  # These volumes have a file that only root can read, as with the mode 0400, and are mounted by a container that may
  # run as root. Their agents run as root too.
  - name: needRootUser
    expression: >-
      variables.needRootGroup.filter(v,
        v.modes.exists(modes, modes.exists(mode, mode % 8 < 4 && mode / 8 % 8 < 4)) &&
        variables.mayBeRoot.exists(c, c.?volumeMounts.orValue([]).exists(mount, mount.name == v.name)))
  # The agent inherits the pod's runAsUser. If that is root, the agent must not set runAsNonRoot, or kubelet would
  # refuse to start it.
  - name: podIsRoot
    expression: object.spec.?securityContext.?runAsUser.orValue(-1) == 0

  # Whether this update only applies the pod's own manifest again, in which a served volume still has its Secret.
  - name: isAppliedAgain
    expression: >-
      request.operation == 'UPDATE' &&
      variables.volumes.size() == oldObject.spec.?volumes.orValue([]).size() &&
      variables.volumes.all(v, v in oldObject.spec.volumes || oldObject.spec.volumes.exists(old,
        old.name == 'sott-from-' + v.name.find('^.{0,51}[a-z0-9]') && v.name in variables.names &&
        old.?secret == v.?secret && old.?projected == v.?projected))
  # For such an update, the index that each of the pod's present volumes has in the new list.
  - name: newIndexes
    expression: >-
      variables.isAppliedAgain
        ? oldObject.spec.volumes.map(old, variables.volumes.map(v, string(v.name)).indexOf(string(old.name))) : []

  # The amounts that the pod asks for in annotations such as tokens.sott.dev/agent-cpu-request, by "cpu-request".
  # agent_check.yaml refuses a pod with one that is left out here.
  - name: annotated
    expression: >-
      ['cpu-request', 'cpu-limit', 'memory-request', 'memory-limit'].filter(amount,
        isQuantity(object.metadata.?annotations[?('tokens.sott.dev/agent-' + amount)].orValue('none'))
      ).transformMapEntry(index, amount, {amount: string(object.metadata.annotations['tokens.sott.dev/agent-' + amount])})
  # The amounts of the annotations, and otherwise those of "resources".
  - name: asked
    expression: >-
      ['request', 'limit'].transformMapEntry(index, kind, {kind:
        (variables.resources[kind + 's'].map(name, string(name)) +
          ['cpu', 'memory'].filter(name,
            (name + '-' + kind) in variables.annotated && !(name in variables.resources[kind + 's']))
        ).transformMapEntry(position, name, {name: (name + '-' + kind) in variables.annotated
          ? variables.annotated[name + '-' + kind] : string(variables.resources[kind + 's'][name])})
      })
  # The resources whose request would be above their limit, which Kubernetes refuses.
  - name: aboveLimit
    expression: >-
      ['cpu', 'memory'].filter(name, name in variables.asked['request'] && name in variables.asked['limit'] &&
        quantity(variables.asked['request'][name]).isGreaterThan(quantity(variables.asked['limit'][name])))
  # The agent's amounts. For those resources, the amount that has no annotation follows the one that has.
  - name: amounts
    expression: >-
      variables.asked.transformMap(kind, amounts, amounts.transformMap(name, amount,
        name in variables.aboveLimit && !((name + '-' + kind) in variables.annotated)
          ? variables.asked[kind == 'request' ? 'limit' : 'request'][name] : amount))
  - name: limits
    expression: variables.amounts['limit']

  # A pod is invalid if its containers together request more than its pod-level resources. "needed" is what they request
  # with the new agents, in thousandths, for each resource that has a pod-level amount.
  - name: podRequests
    expression: object.spec.?resources.?requests.orValue({})
  - name: podLimits
    expression: object.spec.?resources.?limits.orValue({})
  - name: needed
    expression: >-
      ['cpu', 'memory'].filter(name,
        name in variables.amounts['request'] && (name in variables.podRequests || name in variables.podLimits)
      ).transformMapEntry(index, name, {name: int(0.5 + 1000.0 * (
        double(variables.toServe.size()) * quantity(variables.amounts['request'][name]).asApproximateFloat() +
        ([0.0] + object.spec.?initContainers.orValue([]).map(c, has(c.restartPolicy),
          quantity(string(c.?resources.?requests[?name].orValue('0'))).asApproximateFloat())).sum() +
        ([object.spec.containers.map(c,
          quantity(string(c.?resources.?requests[?name].orValue('0'))).asApproximateFloat()).sum()] +
        object.spec.?initContainers.orValue([]).map(c, !has(c.restartPolicy),
          quantity(string(c.?resources.?requests[?name].orValue('0'))).asApproximateFloat())).max()
      ))})
  # The resources whose pod-level request is too small. Kubernetes sets it to the containers' sum if it is left out.
  - name: short
    expression: >-
      variables.needed.filter(name, quantity(string(variables.needed[name]) + 'm').isGreaterThan(
        quantity(string(name in variables.podRequests ? variables.podRequests[name] : variables.podLimits[name]))))
  # Of those, the ones for which the pod-level limits leave room. The pod-level request is raised, also when the
  # manifest is applied again and would lower it.
  - name: toRaise
    expression: >-
      variables.short.filter(name,
        (variables.toServe.size() > 0 || variables.isAppliedAgain) && variables.podLimits.size() > 0 &&
        !(name in variables.podLimits &&
          quantity(string(variables.needed[name]) + 'm').isGreaterThan(quantity(string(variables.podLimits[name])))))
  # Where there is no room, the agent requests nothing, unless an annotation says otherwise.
  - name: requests
    expression: >-
      variables.amounts['request'].transformMap(name, amount,
        name in variables.short && !(name in variables.toRaise) && !((name + '-request') in variables.annotated)
          ? '0' : amount)

  mutations:
  # Kubernetes refuses any change of a pod's volumes, so such an update keeps those that the pod has. The served volumes
  # get their emptyDirs back, and then each volume is moved to the end, in the old order. The old list itself cannot be
  # the value of a patch in Kubernetes 1.37.
  - patchType: JSONPatch
    jsonPatch:
      expression: >-
        variables.volumes.transformList(index, v, variables.isAppliedAgain && !(v in oldObject.spec.volumes), JSONPatch{
          op: 'replace', path: '/spec/volumes/' + string(index),
          value: Object.spec.volumes{name: v.name, emptyDir: {'medium': 'Memory', 'sizeLimit': '8Mi'}}
        }) +
        variables.newIndexes.transformList(turn, index, JSONPatch{
          op: 'move', path: '/spec/volumes/-',
          from: '/spec/volumes/' + string(index -
            variables.newIndexes.transformList(earlier, moved, earlier < turn && moved < index, moved).size())
        })
  # A webhook that is older than sidecars drops restartPolicy, after which this policy runs again.
  - patchType: JSONPatch
    jsonPatch:
      expression: >-
        object.spec.?initContainers.orValue([]).transformList(index, c,
          request.operation == 'CREATE' && c.name.startsWith('sott-agent-') && c in variables.agents &&
          has(c.startupProbe) && !has(c.restartPolicy),
          JSONPatch{op: 'add', path: '/spec/initContainers/' + string(index) + '/restartPolicy', value: 'Always'})
  # The Secret's volume is renamed, and an emptyDir that the agent fills takes its old name, so the app's mounts need no
  # change. The agent mounts the empty volume sott-empty-* at the path of the service account token, which keeps
  # Kubernetes from mounting a token there.
  - patchType: JSONPatch
    jsonPatch:
      expression: >-
        variables.toRaise.map(name, JSONPatch{
          op: 'add', path: '/spec/resources/requests/' + name, value: string(variables.needed[name]) + 'm'
        }) +
        variables.toServe.map(v, JSONPatch{
          op: 'replace', path: '/spec/volumes/' + string(v.index) + '/name', value: 'sott-from-' + v.suffix
        }) +
        variables.toServe.map(v, JSONPatch{
          op: 'add', path: '/spec/volumes/-',
          value: Object.spec.volumes{name: v.name, emptyDir: {'medium': 'Memory', 'sizeLimit': '8Mi'}}
        }) +
        variables.toServe.map(v, JSONPatch{
          op: 'add', path: '/spec/volumes/-',
          value: Object.spec.volumes{name: 'sott-empty-' + v.suffix, emptyDir: {'medium': 'Memory', 'sizeLimit': '4Ki'}}
        }) +
        (has(object.spec.initContainers) || variables.toServe.size() == 0
          ? [] : [JSONPatch{op: 'add', path: '/spec/initContainers', value: []}]) +
        variables.toServe.transformList(position, v, JSONPatch{
          op: 'add', path: '/spec/initContainers/' + string(position),
          value: Object.spec.initContainers{
            name: 'sott-agent-' + v.suffix,
            image: variables.image,
            imagePullPolicy: variables.imagePullPolicy,
            command: ['/sott-agent', '--from=/target', '--to=/sott'],
            restartPolicy: 'Always',
            startupProbe: Object.spec.initContainers.startupProbe{
              exec: Object.spec.initContainers.startupProbe.exec{
                command: ['/sott-agent', '--check', '--to=/sott'] + (v.optional ? ['--from=/target', '--optional'] : [])
              },
              periodSeconds: 1,
              timeoutSeconds: 5,
              failureThreshold: 120
            },
            resources: Object.spec.initContainers.resources{
              requests: variables.requests,
              limits: variables.limits
            },
            volumeMounts: [
              Object.spec.initContainers.volumeMounts{
                name: 'sott-from-' + v.suffix, mountPath: '/target', readOnly: true
              },
              Object.spec.initContainers.volumeMounts{name: v.name, mountPath: '/sott'},
              Object.spec.initContainers.volumeMounts{
                name: 'sott-empty-' + v.suffix, readOnly: true,
                mountPath: '/var/run/secrets/kubernetes.io/serviceaccount'
              }
            ],
            securityContext: Object.spec.initContainers.securityContext{
              allowPrivilegeEscalation: false,
              readOnlyRootFilesystem: true,
              capabilities: Object.spec.initContainers.securityContext.capabilities{drop: ['ALL']},
              seccompProfile: {'type': 'RuntimeDefault'},
              runAsNonRoot: !variables.podIsRoot && !(v in variables.needRootUser),
              ?runAsUser: v in variables.needRootUser ? optional.of(0) : optional.none(),
              ?runAsGroup: v in variables.needRootGroup ? optional.of(0) : optional.none()
            }
          }
        })
