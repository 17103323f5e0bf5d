package suite

import (
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestAReleasedTargetWithAFinalizerHoldsNoToken(t *testing.T) {
	t.Parallel()
	for name, release := range map[string]func(s, web sandbox, resource *v1alpha1.SottToken){
		"consent is withdrawn": func(s, web sandbox, _ *v1alpha1.SottToken) {
			s.annotate(web.namespaceRef(), v1alpha1.AcceptFromAnnotation, "")
		},
		"the resource is deleted": func(s, _ sandbox, resource *v1alpha1.SottToken) { s.delete(resource) },
	} {
		t.Run(name, func(t *testing.T) {
			s := parallelTest(t)
			web := s.newNamespace(nil, s.ns)
			resource := testbed.SottToken(s.ns, "signup", 0, v1alpha1.Target{Namespace: web.ns})
			resource.Spec.Reserve = durationOf(24 * time.Hour)
			s.create(s.exportedCredentials("*"), resource)
			target := web.wantToken("signup")
			s.edit(target, func() { target.Finalizers = []string{"example.com/keep"} })

			release(s, web, resource)
			web.wantSecret("signup", hasKeys(), func(secret *corev1.Secret) error {
				return expect(secret.DeletionTimestamp != nil, "it is not being deleted")
			})
			s.wantLogged(web.ns + `/signup\" no longer has the token, and is deleted once its finalizers are removed`)
			s.edit(target, func() { target.Finalizers = nil })
			s.wantGone(target)
		})
	}
}

// wantLogged waits until the shared operator's log contains the text.
func (s sandbox) wantLogged(text string) {
	s.Helper()
	s.eventually(func() error {
		return expect(strings.Contains(operator.current.Log(), text), "the log lacks %s", text)
	})
}

func TestSafeToMountIsNotTrueForATargetThatGetsNoNewToken(t *testing.T) {
	t.Parallel()
	withdraw := func(s, web sandbox, _ *v1alpha1.SottToken) {
		s.annotate(web.namespaceRef(), v1alpha1.AcceptFromAnnotation, "")
	}
	for name, c := range map[string]struct {
		selects bool
		fault   func(s, web sandbox, resource *v1alpha1.SottToken)
		reason  string
	}{
		"consent is withdrawn":                  {false, withdraw, "NoValidToken"},
		"the only selected namespace withdraws": {true, withdraw, "NoValidToken"},
		"the credentials are deleted": {
			false, func(s, _ sandbox, _ *v1alpha1.SottToken) { s.delete(s.secretRef("loginradius")) }, "NotRenewed",
		},
		"the target becomes immutable": {false, func(_, web sandbox, _ *v1alpha1.SottToken) {
			target := web.secretRef("signup")
			web.edit(target, func() { target.Immutable = new(true) })
		}, "NotRenewed"},
		"the entry becomes invalid": {false, func(s, _ sandbox, resource *v1alpha1.SottToken) {
			s.edit(resource, func() { resource.Spec.Targets[0].Labels = map[string]string{"a b": "c"} })
		}, "NotRenewed"},
	} {
		t.Run(name, func(t *testing.T) {
			s := parallelTest(t)
			labels, target := s.selectorTarget()
			web := s.newNamespace(labels, s.ns)
			if !c.selects {
				target = v1alpha1.Target{Namespace: web.ns}
			}
			resource := s.issue(0, target)
			s.wantCondition(resource, "SafeToMount", "True", "MarginSufficient")
			c.fault(s, web, resource)
			s.wantCondition(resource, "SafeToMount", "False", c.reason)
		})
	}
}

func TestATeamThatReceivesATokenIsToldOfAStaleFileAndWhoCanRenewIt(t *testing.T) {
	s := parallelTest(t)
	web := s.newNamespace(nil, s.ns)
	templates := map[string]string{"config.json": "{{ .Token }}"}
	resource := s.issue(0, v1alpha1.Target{Namespace: web.ns, Name: "shared", Templates: templates})
	web.create(web.pod("app", secretVolume("shared")))
	team := web.readerFlag("team", "*")
	for _, name := range []string{"shared", "signup", "--all"} {
		_, diagnostics := web.sott(1, "renew", name, team)
		web.wantText(diagnostics, "belongs to SottToken "+s.ns+`/signup; ask the team of namespace "`+s.ns)
	}

	s.edit(resource, func() { resource.Spec.Targets[0].Templates["config.json"] = "{{ .Typo }}" })
	s.wantCondition(resource, "SafeToMount", "False", "NotRenewed", web.ns+"/shared")
	s.waitForQuiet() // Within one second, equal windows would give an equal token.
	before := web.getSecret("shared")
	s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "now")
	web.wantToken("shared", renewedSince(before))
	out, diagnostics := web.sott(0, "status", team)
	web.wantText(out+diagnostics, `signup +no +TemplateInvalid`, `The file "config.json" is no longer renewed`)
	web.wantRows(web.runDoctor(team), row{name: "shared", problems: "StaleTemplate", says: "config.json"})
	s.wantRows(s.runDoctor(), row{name: "signup", problems: "TemplateInvalid", says: "file gets no new tokens"})

	s.edit(resource, func() { resource.Spec.Targets[0].Templates["config.json"] = "{{ .Token }}" })
	s.wantReady(resource)
	web.wantRows(web.runDoctor(team), row{name: "shared"})
}
