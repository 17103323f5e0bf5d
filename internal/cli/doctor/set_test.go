package doctor

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"
)

// object returns a manifest in flow style. The name is NAME or NAMESPACE/NAME, and may be followed by more metadata.
func object(kind, name, fields string) string {
	apiVersion := map[string]string{"Deployment": "apps/v1", "Job": "batch/v1", "CronJob": "batch/v1"}[kind]
	if slices.Contains(OwnKinds(), kind) {
		apiVersion = "tokens.sott.dev/v1alpha1"
	}
	namespace := "web"
	if first, rest, found := strings.Cut(name, "/"); found && !strings.Contains(first, ",") {
		namespace, name = first, rest
	}
	if kind == "Namespace" {
		namespace = `""`
	}
	const format = "{apiVersion: %s, kind: %s, metadata: {namespace: %s, name: %s}, %s}"
	return fmt.Sprintf(format, cmp.Or(apiVersion, "v1"), kind, namespace, name, fields)
}

func sottToken(name, fields string) string {
	const credentials = "credentialsRef: {name: loginradius, keys: {apiKey: apiKey, apiSecret: apiSecret}}"
	return object("SottToken", name, "spec: {"+credentials+", "+fields+"}")
}

// podSpec returns the spec of a pod that has the Secret "signup" as the volume "sott".
func podSpec(container, fields string) string {
	if !strings.Contains(fields, "volumes") {
		fields = "volumes: [{name: sott, secret: {secretName: signup}}], " + fields
	}
	return "spec: {containers: [{name: app, " + container + "}], " + fields + "}"
}

func decodeAll(t *testing.T, manifests ...string) (objects []client.Object) {
	t.Helper()
	for _, text := range manifests {
		var kind metav1.TypeMeta
		err := yaml.Unmarshal([]byte(text), &kind)
		decoded := NewObject(kind.GroupVersionKind())
		if err := errors.Join(err, yaml.UnmarshalStrict([]byte(text), decoded)); err != nil {
			t.Fatalf("%v in %s", err, text)
		}
		objects = append(objects, decoded)
	}
	return objects
}

// wantChecks examines manifests, and compares "CHECK FIELD" of the problems, and then of the warnings with a "?".
func wantChecks(t *testing.T, want string, manifests ...string) {
	t.Helper()
	report, _ := ExamineSet(NewSet(decodeAll(t, manifests...)), false)
	var got []string
	for _, finding := range report.Findings {
		got = append(got, finding.Check+" "+finding.Field)
	}
	for _, finding := range report.Warnings {
		got = append(got, finding.Check+"? "+finding.Field)
	}
	if strings.Join(got, "; ") != want || len(report.Unchecked) > 0 {
		t.Errorf("want %q, got %+v\nfor %s", want, report, manifests)
	}
}

const (
	mount  = "volumeMounts: [{name: sott, mountPath: /sott}]"
	useEnv = "env: [{name: A}, {name: SOTT, valueFrom: {secretKeyRef: {name: signup, key: token}}}]"
)

func TestHowAPodTakesItsToken(t *testing.T) {
	for _, c := range []struct{ token, container, pod, want string }{
		{container: mount},
		{container: useEnv, want: "Env spec.containers[0].env[1]"},
		{container: "envFrom: [{secretRef: {name: signup}}]", want: "EnvFrom spec.containers[0].envFrom[0]"},
		{container: "envFrom: [{secretRef: {name: elsewhere}}]"},
		{
			container: "volumeMounts: [{name: sott, mountPath: /t, subPath: token}]",
			want:      "SubPath spec.containers[0].volumeMounts[0]",
		},
		{
			token:     "targets: [{templates: {key: '{{ .APIKey }}'}}]",
			container: "volumeMounts: [{name: sott, mountPath: /t, subPath: key}]",
		},
		{
			container: mount, pod: "terminationGracePeriodSeconds: 600",
			want: "GracePeriod spec.containers[0].volumeMounts[0]",
		},
		{
			container: mount,
			pod:       "volumes: [{name: sott, secret: {secretName: signup, items: [{key: sott, path: t}]}}]",
			want:      "FrozenVolume? spec.volumes[0]",
		},
		{
			token: "targets: [{key: sott}]", container: mount,
			pod: "volumes: [{name: sott, secret: {secretName: signup, items: [{key: sott, path: t}]}}]",
		},
		{token: "validity: 1m", container: mount, want: "MarginTooSmall spec.validity"},
		{
			token: "renewBefore: 30s", container: "image: a", pod: "volumes: []",
			want: "MarginTooSmall? spec.renewBefore",
		},
		{token: "suspend: true", container: mount, want: "Suspended spec.suspend"},
		{container: useEnv, pod: "activeDeadlineSeconds: 60"},
	} {
		wantChecks(t, c.want, sottToken("signup", c.token), object("Pod", "app", podSpec(c.container, c.pod)))
	}
}

func TestAFindingLeadsIntoThePodTemplate(t *testing.T) {
	template := "template: {" + podSpec(useEnv, "") + "}"
	token := sottToken("signup", "")
	deployment := object("Deployment", "a", "spec: {"+template+"}")
	wantChecks(t, "Env spec.template.spec.containers[0].env[1]", token, deployment)
	wantChecks(t, "Env? spec.template.spec.containers[0].env[1]",
		token, object("Deployment", "a", "spec: {replicas: 0, "+template+"}"))
	wantChecks(t, "Env spec.jobTemplate.spec.template.spec.containers[0].env[1]",
		token, object("CronJob", "a", "spec: {jobTemplate: {spec: {activeDeadlineSeconds: 900, "+template+"}}}"))
}

func TestTheAgentsLabel(t *testing.T) {
	const label = "labels: {tokens.sott.dev/agent: sott}"
	for _, c := range []struct{ metadata, pod, want string }{
		{metadata: label},
		{metadata: "labels: {tokens.sott.dev/agent: signup}", want: "AgentLabel " + agentLabelField},
		{metadata: "annotations: {tokens.sott.dev/agent: sott}", want: "AgentLabel " + agentLabelField},
		{metadata: label, pod: "os: {name: windows}", want: "AgentLabel " + agentLabelField},
		{
			metadata: label + ", annotations: {tokens.sott.dev/agent-cpu-limit: plenty}",
			want:     "AgentLabel metadata.annotations.tokens.sott.dev/agent-cpu-limit",
		},
		{metadata: label + ", annotations: {tokens.sott.dev/agent-cpu-request: '2'}"},
		{
			metadata: label + ", annotations: {tokens.sott.dev/agent-cpu-request: '2', " +
				"tokens.sott.dev/agent-cpu-limit: '1'}",
			want: "AgentLabel metadata.annotations.tokens.sott.dev/agent-cpu-request",
		},
		{
			metadata: label,
			pod:      "volumes: [{name: sott, secret: {secretName: signup, items: [{key: token, path: t}]}}]",
			want:     "AgentSource " + agentLabelField,
		},
	} {
		pod := object("Pod", "app, "+c.metadata, podSpec(mount, c.pod))
		wantChecks(t, c.want, sottToken("signup", "reserve: 4h"), pod)
	}
}

func TestWhoseATargetIs(t *testing.T) {
	token := sottToken("signup", "")
	wantChecks(t, "TargetConflict spec.targets[0]", token, sottToken("other", "targets: [{name: signup}]"))
	wantChecks(t, "", token, sottToken("signup", "validity: 1h"))
	wantChecks(t, "TargetConflict spec.targets[0]", sottToken("loginradius", ""))
	wantChecks(t, "TargetConflict spec.targets[0]", token, object("Secret", "signup", ""))
	wantChecks(t, "", token, object("Secret", "signup, annotations: {tokens.sott.dev/owner: SottToken/web/signup}", ""))
	wantChecks(t, "TargetWriteFailed spec.targets[0]", sottToken("signup", "targets: [{labels: {a b: c}}]"))
	wantChecks(t, "CredentialsInvalid spec.targets[0]", sottToken("signup", "targets: [{templates: {a: sottkey1_00}}]"))
	wantChecks(t, "IssuerFailed spec.sessionId", object("OpenTokToken", "a", "spec: {sessionId: cut, format: JWT}"))
}

func TestOnlyWhatIsGivenCanWithholdConsent(t *testing.T) {
	token := sottToken("signup", "targets: [{namespace: mobile}]")
	const missing = "MissingConsent spec.targets[0]"
	wantChecks(t, "", token)
	wantChecks(t, missing, token, object("Namespace", "mobile", ""))
	wantChecks(t, "", token, object("Namespace", "mobile, annotations: {tokens.sott.dev/accept-from: web}", ""))
	wantChecks(t, missing, token, object("Secret", "loginradius", ""))
	wantChecks(t, "", token, object("Secret", "loginradius, annotations: {tokens.sott.dev/export-to: mobile}", ""))
}

func TestAKeyBesideAnotherSecretIsAHalfDoneResetUnlessTheVendorIsAsked(t *testing.T) {
	key := "sottkey1_" + strings.Repeat("ab", 32)
	secret := object("Secret", "loginradius", "stringData: {apiKey: public, apiSecret: additional, sottKey: "+key+"}")
	source := func(settings string) string {
		const keys = "{apiKey: apiKey, apiSecret: apiSecret, sottKey: sottKey}"
		const ref = "credentialsRef: {name: loginradius, keys: " + keys + "}"
		return object("TokenSource", "a", "spec: {"+ref+", loginRadius: {"+settings+"}}")
	}
	const halfDone = "CredentialsInvalid? spec"
	plain := sottToken("plain", "")
	wantChecks(t, halfDone, secret, plain)
	wantChecks(t, halfDone, secret, source(""))
	wantChecks(t, "", secret, sottToken("api", "issuer: API"))
	wantChecks(t, "", secret, plain, sottToken("verifier", "verifyCredentials: true"))
	wantChecks(t, "", secret, plain, source("verifyCredentials: true"))
	wantChecks(t, halfDone, secret, plain, source("verifyCredentials: true, region: eu"))
}

func TestGrants(t *testing.T) {
	source := func(grant string) string {
		spec := "spec: {credentialsRef: {name: a}, loginRadius: {}, grants: [" + grant + "]}"
		return object("TokenSource", "identity/a", spec)
	}
	token := object("SottToken", "signup", "spec: {sourceRef: {name: a, namespace: identity}, validity: 30m}")
	const selector = "{namespaceSelector: {matchLabels: {a: b}}, maxValidity: 1h}"
	wantChecks(t, "", token)
	wantChecks(t, "", token, source("{namespaces: [web], maxValidity: 1h}"))
	wantChecks(t, "ExceedsGrant spec.validity", token, source("{namespaces: [web]}"))
	wantChecks(t, "SourceUnavailable spec.sourceRef", token, source("{namespaces: [mobile]}"))
	wantChecks(t, "", token, source("{namespaces: [mobile]}"), source(selector))
	wantChecks(t, "", token, source(selector))
	wantChecks(t, "", token, source("{namespaces: [web]}, "+selector))
	wantChecks(t, "SourceUnavailable spec.sourceRef", token, source(selector), object("Namespace", "web", ""))
	wantChecks(t, "", token, source(selector), object("Namespace", "web, labels: {a: b}", ""))
	wantChecks(t, "GrantInvalid spec.grants[0].namespaceSelector",
		source("{namespaceSelector: {matchExpressions: [{key: a, operator: Is}]}}"))
}
