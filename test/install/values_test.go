package install

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// These are common prefixes of the JSONPaths in valueCases.
const (
	inPod       = "Deployment[0].spec.template.spec."
	inContainer = inPod + "containers[0]."
	inCRDs      = "CustomResourceDefinition[*]."
	inAgent     = "MutatingAdmissionPolicy[0].spec.variables"
)

// Each of the valueCases has Helm values, and maps JSONPaths into the rendering to the items that they must find.
var valueCases = []struct {
	name, values string
	want         map[string]string
}{
	{"own name and account", `
fullnameOverride: tokens
refreshPods: true
serviceAccount: {create: false, name: ours}`, map[string]string{
		"Deployment[*].metadata.name":            "tokens",
		"ServiceAccount":                         "",
		inPod + "serviceAccountName":             "ours",
		"ClusterRoleBinding[*].subjects[*].name": "ours, ours, ours",
		"ValidatingAdmissionPolicy[0].spec.matchConditions[0].expression": `
			"request.userInfo.username == 'system:serviceaccount:home:ours'"`,
	}},
	{"nameOverride and namespaceOverride", `
nameOverride: mint
namespaceOverride: away
serviceAccount: {name: ours, labels: {a: b}, automountServiceAccountToken: false}`, map[string]string{
		"Deployment[0].metadata['name', 'namespace']": "blue-mint, away",
		"Deployment[0].spec.template.metadata.labels": `
			{app.kubernetes.io/name: mint, app.kubernetes.io/instance: blue, tokens.sott.dev/operator: "true"}`,
		"ServiceAccount[0].metadata['name', 'namespace']": "ours, away",
		"ServiceAccount[0].metadata.labels.a":             "b",
		"ServiceAccount[0].automountServiceAccountToken":  "false",
		"Role[0].metadata.namespace":                      "away",
		"ClusterRoleBinding[*].subjects[*].namespace":     "away, away",
	}},
	{"no roles", "{rbac: {create: false}, refreshPods: true, serviceMonitor: {enabled: true}}", map[string]string{
		"Role": "", "RoleBinding": "", "ClusterRole": "", "ClusterRoleBinding": "",
		"ValidatingAdmissionPolicy[*].kind": "ValidatingAdmissionPolicy",
	}},
	{"a mirror and a numeric tag, for the agent too", `
injectAgent: true
agent: {resources: {limits: {memory: 33554432}}}
imagePullSecrets: [{name: a}]
global: {imageRegistry: mirror.example.com/hub/, imagePullSecrets: [a, b]}
image: {repository: "registry.example.com:5000/team/sott", tag: 20270105}`, map[string]string{
		inContainer + "image":         "'mirror.example.com/hub/team/sott:20270105'",
		inAgent + "[1].expression":    `'"mirror.example.com/hub/team/sott:20270105"'`,
		inPod + "imagePullSecrets[*]": "{name: a}, {name: b}",
		inAgent + "[0].expression": `
			'{"limits":{"cpu":"100m","memory":"33554432"},"requests":{"cpu":"10m","memory":"16Mi"}}'`,
	}},
	{"a registry before a repository without one", "image: {registry: mirror.example.com, repository: a/b, tag: 0}",
		map[string]string{inContainer + "image": "'mirror.example.com/a/b:0'"}},
	{"a repository that is in the mirror", "image: {registry: m.example.com/hub, repository: m.example.com/hub/b}",
		map[string]string{inContainer + "image": "'m.example.com/hub/b:v0.1.0'"}},
	{"security contexts", `
podSecurityContext: {seccompProfile: null}
securityContext: {runAsNonRoot: false, fsGroup: 1000660000, readOnlyRootFilesystem: false}
containerSecurityContext: {runAsUser: 7}`, map[string]string{
		inPod + "securityContext": "{runAsNonRoot: false, fsGroup: 1000660000}",
		inContainer + "securityContext": `
			{allowPrivilegeEscalation: false, readOnlyRootFilesystem: false,
			 capabilities: {drop: [ALL]}, runAsUser: 7}`,
	}},
	{"the user's GOMEMLIMIT", "extraEnv: [{name: GOMEMLIMIT, value: 100MiB}]",
		map[string]string{inContainer + "env[*]": "{name: GOMEMLIMIT, value: 100MiB}"}},
	{"empty keys that mean none", "resources:\nnetworkPolicy: {enabled: true, metricsFrom: }", map[string]string{
		inContainer + "resources":       "",
		"NetworkPolicy[0].spec.ingress": "",
	}},
	{"false and zero", `
replicaCount: 0
global: {revisionHistoryLimit: 0}
enableServiceLinks: false
livenessProbe: {enabled: false}
podDisruptionBudget: {minAvailable: 0}`, map[string]string{
		"Deployment[0].spec['replicas', 'revisionHistoryLimit']":        "0, 0",
		"PodDisruptionBudget[0].spec['minAvailable', 'maxUnavailable']": "0",
		inPod + "enableServiceLinks":                                    "false",
		inContainer + "livenessProbe":                                   "",
	}},
	{"the pods' settings", `
topologySpreadConstraints: [{topologyKey: zone, maxSkew: 2, whenUnsatisfiable: DoNotSchedule}]
strategy: {type: Recreate}
readinessProbe: {failureThreshold: 9}
podDnsPolicy: None
dnsConfig: {searches: [example.com]}
hostAliases: [{ip: 127.0.0.1, hostnames: [vendor]}]
priorityClassName: own
global: {priorityClassName: shared, nodeSelector: {disk: ssd}}
extraInitContainers: [{name: first}]
extraContainers: [{name: beside}]`, map[string]string{
		inPod + "topologySpreadConstraints[*].topologyKey": "zone",
		inPod + "topologySpreadConstraints[0].labelSelector.matchLabels": `
			{app.kubernetes.io/name: sott-operator, app.kubernetes.io/instance: blue}`,
		"Deployment[0].spec.strategy.type":                                  "Recreate",
		inContainer + "readinessProbe['failureThreshold', 'periodSeconds']": "9, 5",
		inPod + "dnsPolicy":              "None",
		inPod + "dnsConfig.searches[0]":  "example.com",
		inPod + "hostAliases[0].ip":      "127.0.0.1",
		inPod + "priorityClassName":      "own",
		inPod + "nodeSelector":           "{disk: ssd}",
		inPod + "initContainers[*].name": "first",
		inPod + "containers[*].name":     "operator, beside",
	}},
	{"labels, annotations and further objects", `
commonLabels: {a: own}
commonAnnotations: {note: all}
global: {commonLabels: {a: shared, b: shared}}
serviceLabels: {b: service}
serviceIPFamilies: [IPv6]
serviceMonitor: {enabled: true, additionalLabels: {release: kps}, scrapeTimeout: 5s}
extraObjects:
- {apiVersion: v1, kind: ConfigMap, metadata: {name: "{{ .Release.Name }}-object"}}
- "{apiVersion: v1, kind: ConfigMap, metadata: {name: text}}"`, map[string]string{
		"Service[0].metadata.labels['a', 'b']":              "own, service",
		"Service[0].spec.ipFamilies[*]":                     "IPv6",
		inCRDs + "metadata.labels.b":                        "shared, shared, shared",
		"Deployment[0].metadata.annotations":                "{note: all}",
		"ServiceMonitor[0].metadata.labels.release":         "kps",
		"ServiceMonitor[0].spec.endpoints[0].scrapeTimeout": "5s",
		"ConfigMap[*].metadata.name":                        "blue-object, text",
	}},
	{"the CRDs by default", "{}", map[string]string{
		inCRDs + "spec.names.categories":                         "[sott-tokens, tokens], [sott-tokens, tokens]",
		inCRDs + `metadata.annotations.helm\.sh/resource-policy`: "keep, keep, keep",
	}},
	{"the CRDs' options", "crds: {tokensCategory: false, keep: false}", map[string]string{
		inCRDs + "spec.names.categories":                         "[sott-tokens], [sott-tokens]",
		inCRDs + `metadata.annotations.helm\.sh/resource-policy`: "",
	}},
	{"no CRDs and no aggregation", "{crds: {enabled: false}, global: {rbac: {aggregateClusterRoles: false}}}",
		map[string]string{
			"CustomResourceDefinition": "",
			`ClusterRole[*].metadata.labels.rbac\.authorization\.k8s\.io/aggregate-to-view`: "",
		}},
}

func TestValuesReachTheManifests(t *testing.T) {
	for _, c := range valueCases {
		t.Run(c.name, func(t *testing.T) {
			objects := render(t, c.values)
			for path, items := range c.want {
				objects.want(t, path, items)
			}
		})
	}
}

func TestMistakenValuesAreRefusedWithTheCause(t *testing.T) {
	for values, says := range map[string]string{
		"fullNameOverride: x":                                       "fullNameOverride",
		"serviceAccount: {craete: false}":                           "craete",
		"livenessProbe: {periodSecond: 1}":                          "periodSecond",
		"securityContext: {runAsUsr: 1}":                            "runAsUsr",
		"resources: {limit: {cpu: 1}}":                              "'limit'",
		"image: {repository: 'a:5000/b:v1'}":                        "the rest in image.tag",
		"image: {tag: 1.10}":                                        "Put the tag in quotes",
		"image: {tag: 12345678901234567890123}":                     "Put the tag in quotes",
		"serviceAccount: {create: false}":                           "Set serviceAccount.name",
		"podDisruptionBudget: {minAvailable: 1, maxUnavailable: 1}": "Remove one",
	} {
		out, err := helmTemplate(t, values)
		if err == nil || !strings.Contains(out, says) {
			t.Errorf("%s: got %v, and no %q in: %.300s", values, err, says, out)
		}
	}
}

func TestAKeyLeftEmptyHasItsDefault(t *testing.T) {
	text, err := os.ReadFile(filepath.Join(testbed.Root(), chart, "values.yaml"))
	if err != nil {
		t.Fatal(err)
	}
	var defaults map[string]any
	err = yaml.Unmarshal(text, &defaults)
	if err != nil {
		t.Fatal(err)
	}
	delete(defaults, "resources") // This key is the exception: leaving it empty removes the requests and limits.

	emptyKeys := map[string]any{}
	emptyFields := map[string]any{}
	for key, value := range defaults {
		emptyKeys[key] = nil
		section, _ := value.(map[string]any)
		for field := range section {
			section[field] = nil
			emptyFields[key] = section
		}
	}
	want := render(t, "{}")
	for _, empty := range []map[string]any{emptyKeys, emptyFields} {
		values, err := yaml.Marshal(empty)
		if err != nil {
			t.Fatal(err)
		}
		if !reflect.DeepEqual(render(t, string(values)), want) {
			t.Errorf("these values change the manifests:\n%s", values)
		}
	}
}
