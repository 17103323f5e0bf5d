# Adds sott-agent to each new pod with the label tokens.sott.dev/agent, once for each volume that the label names.
# A name that cannot be served is passed over here, and agent_check.yaml then refuses the pod with the reason.
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingAdmissionPolicy
metadata:
  name: sott-operator-inject-agent
spec:
  failurePolicy: Fail
  # A webhook may add the volume, after this policy's first run.
  reinvocationPolicy: IfNeeded
  paramKind: {apiVersion: v1, kind: ServiceAccount} # See image.yaml.
  matchConstraints:
    objectSelector:
      matchExpressions:
      - {key: tokens.sott.dev/agent, operator: Exists}
    resourceRules:
    - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}
  variables:
  # The chart replaces these three. Overlays patch the first by its position, so it stays first.
  - name: resources
    expression: >-
      {"requests": {"cpu": "1m", "memory": "12Mi"}, "limits": {"cpu": "100m", "memory": "32Mi"}}
  - name: image
    expression: params.metadata.annotations['tokens.sott.dev/agent-image']
  - name: imagePullPolicy
    expression: "'IfNotPresent'"

  # These four are the same in agent_check.yaml.
  - name: names
    expression: object.metadata.labels['tokens.sott.dev/agent'].split('.')
  - name: volumes
    expression: object.spec.?volumes.orValue([])
  - name: containers
    expression: object.spec.?initContainers.orValue([]) + object.spec.containers
  # The agents that the pod has already: written out, added by another release, or added by an earlier run.
  # The program may be among the arguments, where a webhook has wrapped the command.
  - name: agents
    expression: >-
      variables.containers.filter(c,
        (c.?command.orValue([]) + c.?args.orValue([])).exists(word, word == '/sott-agent'))

  # The named volumes that have a Secret and no agent.
  # The suffix ends each new name. It is the volume's name, cut to 52 characters so that the new name fits in 63.
  # The modes are those of the volume's files, in one list for each place where they can be set.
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
  # Those of them whose new names are free.
  - name: toServe
    expression: >-
      variables.unserved.filter(v,
        !variables.containers.exists(c, c.name == 'sott-agent-' + v.suffix) &&
        !variables.volumes.exists(other, other.name in ['sott-from-' + v.suffix, 'sott-empty-' + v.suffix]))

  # Without an fsGroup, a Secret's files belong to root and its group. These volumes have a file that others cannot
  # read, as with the mode 0440, so their agents join that group.
  - name: needRootGroup
    expression: >-
      variables.toServe.filter(v,
        !object.spec.?securityContext.?fsGroup.hasValue() &&
        v.modes.exists(modes, modes.exists(mode, mode % 8 < 4)))
  # The containers that nothing in the pod keeps from running as root.
  - name: mayBeRoot
    expression: >-
      variables.containers.filter(c,
        c.?securityContext.?runAsUser.or(object.spec.?securityContext.?runAsUser).orValue(0) == 0 &&
        !c.?securityContext.?runAsNonRoot.or(object.spec.?securityContext.?runAsNonRoot).orValue(false))
  # These volumes have a file that only root can read, as with the mode 0400, and an app that reads it as root.
  - name: needRootUser
    expression: >-
      variables.needRootGroup.filter(v,
        v.modes.exists(modes, modes.exists(mode, mode % 8 < 4 && mode / 8 % 8 < 4)) &&
        variables.mayBeRoot.exists(c, c.?volumeMounts.orValue([]).exists(mount, mount.name == v.name)))
  # The agent inherits the pod's user, and kubelet does not start a container that is both root and runAsNonRoot.
  - name: podIsRoot
    expression: object.spec.?securityContext.?runAsUser.orValue(-1) == 0

  # A pod with pod-level resources is invalid once its containers request more, so there the agent requests nothing.
  - name: requests
    expression: >-
      object.spec.?resources.?requests.orValue({}).size() + object.spec.?resources.?limits.orValue({}).size() > 0
        ? {'cpu': '0', 'memory': '0'}
        : variables.resources['requests']

  mutations:
  # The Secret's volume gets a new name, and an emptyDir takes the old one, so the app's mounts stay as they are.
  # The volume sott-empty-* lies where the service account's token would go, which keeps Kubernetes from mounting that.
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
