package suite

import (
	"encoding/json"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestAnotherWritersKeysAreKeptAndStartNoLoop(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0)
	s.wantEvents("Normal Issued")
	start := s.waitForQuiet()
	secret := s.secretRef("signup")
	s.edit(secret, func() {
		secret.Data["theirs"] = []byte("1")
		secret.Labels["theirs"] = "2"
		secret.Annotations["theirs"] = "3"
	})
	s.waitForQuiet()
	if got := s.countRequests(start); len(got) != 1 || got["get secrets"] != 1 {
		t.Errorf("another writer's change took %v", got)
	}
	s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "now")
	renewed := s.wantToken("signup", renewedSince(secret))
	if got := string(renewed.Data["theirs"]) + renewed.Labels["theirs"] + renewed.Annotations["theirs"]; got != "123" {
		t.Errorf("of theirs, %q is left", got)
	}
}

func TestAWriterThatKeepsOverwritingGetsOneRepairASecond(t *testing.T) {
	s := parallelTest(t)
	s.issue(0)
	s.wantEvents("Normal Issued")
	vandalism := client.RawPatch(types.MergePatchType, []byte(`{"stringData":{"token":"mine"}}`))
	start := time.Now()
	s.eventually(func() error {
		for range 10 {
			s.must(cluster.Client.Patch(t.Context(), s.secretRef("signup"), vandalism))
			time.Sleep(30 * time.Millisecond)
		}
		return expect(s.countRequests(start)["patch secrets"] >= 5, "it was not repaired five times")
	})
	if got, most := s.countRequests(start)["patch secrets"], int(time.Since(start).Seconds())+2; got > most {
		t.Errorf("%d repairs in %v", got, time.Since(start))
	}
	s.wantToken("signup")
	s.wantEvents("Normal Issued", "Normal TargetRepaired", "Normal TargetRepaired", "Normal TargetRepaired")
}

func TestTemplatesComeOutRightForATokenWithPlusSlashAndEquals(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0, v1alpha1.Target{Templates: map[string]string{
		"config.json": `{"apiKey": {{ .APIKey | toJSON }}, "sott": {{ .Token | toJSON }}, "until": "{{ .ExpiresAt }}"}`,
		".env":        "SOTT={{ .Token | shellQuote }}\nFROM={{ .NotBefore }}\n",
		"url":         `https://example.com/register?sott={{ .Token | urlquery }}`,
		"empty":       ``,
	}})
	var secret *corev1.Secret
	var token string
	for !strings.Contains(token, "+") || !strings.Contains(token, "/") || !strings.Contains(token, "=") {
		s.edit(resource, func() { resource.Spec.Validity.Duration += time.Second })
		s.wantReady(resource)
		secret = s.wantToken("signup",
			hasKeys("token", "notBefore", "expiresAt", "config.json", ".env", "url", "empty"))
		token = string(secret.Data["token"])
	}

	var config struct{ APIKey, Sott, Until string }
	s.must(json.Unmarshal(secret.Data["config.json"], &config))
	address, err := url.Parse(string(secret.Data["url"]))
	s.must(err)
	sourced, err := cluster.Run(t.Context(), string(secret.Data[".env"])+`printf %s "$SOTT $FROM"`, "sh")
	s.must(err)
	if config.APIKey != testbed.APIKey || config.Sott != token || config.Until != string(secret.Data["expiresAt"]) ||
		address.Query().Get("sott") != token || sourced != token+" "+string(secret.Data["notBefore"]) {
		t.Errorf("the Secret holds %q", secret.Data)
	}
}

func TestABadTemplateStallsAndTheLastGoodContentStays(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0, v1alpha1.Target{Templates: map[string]string{"out": "{{ .Token }}"}})
	before := s.getSecret("signup")
	for template, says := range map[string]string{
		"ok\n{{ .Tokn }}":                                   "out:2:3: there is no field .Tokn",
		"{{ range 9999999999 }}{{ end }}":                   "out:1:9: only fields",
		strings.Repeat("x", 8193):                           "out:1:8192: the template has 8193 bytes",
		"{{ .Token" + strings.Repeat("|b64enc", 30) + " }}": "larger than 64 KiB",
	} {
		s.edit(resource, func() { resource.Spec.Targets[0].Templates["out"] = template })
		s.wantStalled(resource, "TemplateInvalid", says, "spec.targets[0].templates")
		s.wantUnchanged(before)
	}
	s.waitForQuiet()

	// The token itself is still renewed.
	s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "now")
	renewed := s.wantToken("signup", renewedSince(before))
	if string(renewed.Data["out"]) != string(before.Data["out"]) {
		t.Error("the last good content is gone")
	}
	s.edit(resource, func() { resource.Spec.Targets[0].Templates = map[string]string{"other": "{{ .Token }}"} })
	s.wantReady(resource)
	s.wantToken("signup", hasKeys("token", "notBefore", "expiresAt", "other"))
}

func TestFaultsThatAdmissionCannotSeeStallAndLoseNothing(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0)
	before := s.getSecret("signup")
	near := &metav1.LabelSelector{MatchExpressions: []metav1.LabelSelectorRequirement{{Key: "a", Operator: "Near"}}}
	for says, target := range map[string]v1alpha1.Target{
		`spec.targets[0].labels: Invalid value: "a b"`:                   {Labels: map[string]string{"a b": "c"}},
		`spec.targets[0].labels: Invalid value: "c d"`:                   {Labels: map[string]string{"a": "c d"}},
		`spec.targets[0].annotations: Invalid value: "a/b/c"`:            {Annotations: map[string]string{"a/b/c": ""}},
		`spec.targets[0].namespaceSelector.matchExpressions[0].operator`: {NamespaceSelector: near},
	} {
		s.edit(resource, func() { resource.Spec.Targets = []v1alpha1.Target{target} })
		s.wantStalled(resource, "TargetWriteFailed", says)
	}
	s.edit(resource, func() { resource.Spec.Targets = []v1alpha1.Target{{}, {Name: "signup", Key: "other"}} })
	s.wantStalled(resource, "TargetConflict", "spec.targets[0] and spec.targets[1]")
	s.edit(resource, func() { resource.Spec.Targets[1].Key = "token" })
	s.wantReady(resource)
	s.wantUnchanged(before)
}

func TestFiveHundredNamespaces(t *testing.T) {
	s := serialTest(t)
	labels, selector := s.selectorTarget()
	var members []sandbox
	for range 500 {
		members = append(members, s.newNamespace(labels, s.ns))
	}
	resource := testbed.SottToken(s.ns, "signup", time.Hour, selector)
	s.create(s.exportedCredentials("*"), resource)
	s.must(testbed.Until(t.Context(), 2*time.Minute, func() error {
		return reload(members[499], members[499].secretRef("signup"))
	}))
	s.wantReady(resource)
	start := s.waitForQuiet(members...)
	if got := s.countRequests(time.Time{}, members...)["create secrets"]; got != 500 {
		t.Errorf("%d Secrets were created", got)
	}

	newcomer := s.newNamespace(labels, s.ns)
	newcomer.wantToken("signup")
	members = append(members, newcomer)
	s.waitForQuiet(members...)
	got := s.countRequests(start, members...)
	delete(got, "get secrets") // The operator reads the new Secret if its watch is slow to show it.
	if fmt.Sprint(got) != "map[create events:1 create secrets:1]" {
		t.Errorf("the 501st namespace took %v", got)
	}

	// The status stays small even when every target is refused.
	rival := testbed.SottToken(s.ns, "rival", 0,
		v1alpha1.Target{Name: "signup", NamespaceSelector: selector.NamespaceSelector})
	s.create(rival)
	s.wantFailure(rival, "TargetConflict", "And 498 more")
	for _, r := range []*v1alpha1.SottToken{resource, rival} {
		if status, _ := json.Marshal(r.Status); len(status) > 2000 {
			t.Errorf("the status has %d bytes", len(status))
		}
	}
	s.delete(rival)
	s.delete(resource)
	s.waitForQuiet(members...)
}
