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
    - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
  variables:
  # The Helm chart replaces the next three variables. Kustomize overlays patch "resources" by its index in this list, so
  # it must stay first.
  - name: resources
    expression: >-
      {"requests": {"cpu": "1m", "memory": "12Mi"}, "limits": {"cpu": "100m", "memory": "32Mi"}}
  - name: image
    expression: params.metadata.annotations['tokens.sott.dev/agent-image']
  - name: imagePullPolicy
    expression: "'IfNotPresent'"

  # The next four variables are the same as in agent_check.yaml.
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

  # A pod with pod-level resources is invalid if its containers together request more than those. So in such a pod the
  # agent requests nothing.
  - name: requests
    expression: >-
      object.spec.?resources.?requests.orValue({}).size() + object.spec.?resources.?limits.orValue({}).size() > 0
        ? {'cpu': '0', 'memory': '0'}
        : variables.resources['requests']

  mutations:
  # The Secret's volume is renamed, and an emptyDir that the agent fills takes its old name, so the app's mounts need no
  # change. The agent mounts the empty volume sott-empty-* at the path of the service account token, which keeps
  # Kubernetes from mounting a token there.
  - patchType: JSONPatch
    jsonPatch:
      expression: >-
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
        (has(object.spec.initContainers) ? [] : [JSONPatch{op: 'add', path: '/spec/initContainers', value: []}]) +
        variables.toServe.transformList(position, v, JSONPatch{
          op: 'add', path: '/spec/initContainers/' + string(position),
          value: Object.spec.initContainers{
            name: 'sott-agent-' + v.suffix,
            image: variables.image,
            imagePullPolicy: variables.imagePullPolicy,
            command: ['/sott-agent', '--from=/target', '--to=/sott'],
            restartPolicy: 'Always',
            startupProbe: Object.spec.initContainers.startupProbe{
              exec: Object.spec.initContainers.startupProbe.exec{command: ['/sott-agent', '--check', '--to=/sott']},
              periodSeconds: 1,
              timeoutSeconds: 5,
              failureThreshold: 120
            },
            resources: Object.spec.initContainers.resources{
              requests: variables.requests,
              limits: variables.resources['limits']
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
