package suite

import (
	"fmt"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// selectorTarget returns namespace labels that no other test uses, and a target that selects them.
func (s sandbox) selectorTarget() (map[string]string, v1alpha1.Target) {
	labels := map[string]string{"club": s.ns}
	return labels, v1alpha1.Target{NamespaceSelector: &metav1.LabelSelector{MatchLabels: labels}}
}

func TestANamedNamespaceNeedsBothConsents(t *testing.T) {
	s := parallelTest(t)
	web := s.newNamespace(nil, "")
	resource := testbed.SottToken(s.ns, "signup", 0, v1alpha1.Target{Namespace: web.ns})
	credentials := testbed.Credentials(s.ns)
	s.create(credentials, resource)
	s.wantFailure(resource, "TargetNotPermitted", "export-to", "accept-from")

	sides := []struct {
		object           client.Object
		annotation, name string
	}{{credentials, v1alpha1.ExportToAnnotation, web.ns}, {web.namespaceRef(), v1alpha1.AcceptFromAnnotation, s.ns}}
	for _, side := range sides {
		s.annotate(side.object, side.annotation, "*")
	}
	web.wantToken("signup", func(secret *corev1.Secret) error {
		return expect(len(secret.OwnerReferences) == 0, "an owner reference crosses namespaces")
	})
	for _, side := range sides {
		for _, nearMiss := range []string{"", side.name + "-2," + side.name[:len(side.name)-1] + ",test-*"} {
			s.annotate(side.object, side.annotation, nearMiss)
			web.wantGone(web.secretRef("signup"))
			fix := fmt.Sprintf("add %q to the annotation %s", side.name, side.annotation)
			s.wantFailure(resource, "TargetNotPermitted", fix)
			s.annotate(side.object, side.annotation, " other , "+side.name+" ,")
			web.wantToken("signup")
			s.wantReady(resource)
		}
	}
}

// The consent annotations take no patterns. The first round has one in export-to, and the second in accept-from.
func TestAPatternIsNamedAsTheCause(t *testing.T) {
	s := parallelTest(t)
	labels, selector := s.selectorTarget()
	web := s.newNamespace(labels, s.ns)
	named := testbed.SottToken(s.ns, "named", 0, v1alpha1.Target{Namespace: web.ns})
	selecting := testbed.SottToken(s.ns, "selecting", 0, selector)
	s.create(s.exportedCredentials("test-*"), named, selecting)
	for _, pattern := range []string{"test-*", "^test-.+$"} {
		says := fmt.Sprintf(`Patterns such as %q are not taken: write each name in full, or "*"`, pattern)
		s.wantFailure(named, "TargetNotPermitted", says)
		s.wantReady(selecting, says)
		s.annotate(s.secretRef("loginradius"), v1alpha1.ExportToAnnotation, "*")
		s.annotate(web.namespaceRef(), v1alpha1.AcceptFromAnnotation, "^test-.+$")
	}
}

func TestASelectorFollowsNamespacesAndCountsWhatItSkips(t *testing.T) {
	s := parallelTest(t)
	labels, selector := s.selectorTarget()
	s.newNamespace(labels, "someone-else")
	resource := s.issue(0, selector)
	s.wantReady(resource, "no target yet", "Skipped 1 selected namespace ")

	created := s.newNamespace(labels, s.ns)
	relabelled := s.newNamespace(nil, s.ns)
	created.wantToken("signup")
	namespace := relabelled.namespaceRef()
	s.edit(namespace, func() { namespace.Labels = labels })
	relabelled.wantToken("signup")
	s.edit(namespace, func() { namespace.Labels = nil })
	relabelled.wantGone(relabelled.secretRef("signup"))

	// While a namespace terminates, the operator neither creates its Secret again nor reports it as missing.
	s.delete(created.namespaceRef())
	s.waitForQuiet(created)
	s.delete(created.secretRef("signup"))
	s.wantReady(resource, "no target yet")
}

func TestANamedNamespaceMayComeAndGo(t *testing.T) {
	s := parallelTest(t)
	web := sandbox{t, s.ns + "-web"}
	resource := testbed.SottToken(s.ns, "signup", 0, v1alpha1.Target{Namespace: web.ns})
	s.create(s.exportedCredentials("*"), resource)
	s.wantFailure(resource, "TargetNotPermitted", "does not exist")

	namespace := web.namespaceRef()
	namespace.Annotations = map[string]string{v1alpha1.AcceptFromAnnotation: s.ns}
	s.create(namespace)
	s.wantReady(resource)

	s.delete(namespace)
	// No namespace controller runs, so the test removes the finalizer itself. The empty edit reloads the object.
	s.edit(namespace, func() {})
	namespace.Spec.Finalizers = nil
	s.must(cluster.Client.SubResource("finalize").Update(t.Context(), namespace))
	s.wantFailure(resource, "TargetNotPermitted", "does not exist")
}

// A suspended resource keeps the targets that it no longer names, but releases one whose consent is withdrawn.
func TestSuspendingDoesNotOutlastConsent(t *testing.T) {
	s := parallelTest(t)
	web := s.newNamespace(nil, s.ns)
	resource := s.issue(0, v1alpha1.Target{}, v1alpha1.Target{Namespace: web.ns})
	here := s.getSecret("signup")
	there := web.getSecret("signup")
	s.edit(resource, func() {
		resource.Spec.Suspend = true
		resource.Spec.Targets = []v1alpha1.Target{{Name: "renamed"}}
	})
	s.wantStalled(resource, "Expired", "holds no valid token")
	s.wantUnchanged(there)
	s.annotate(web.namespaceRef(), v1alpha1.AcceptFromAnnotation, "")
	web.wantGone(there)
	s.wantUnchanged(here)
}

func TestAnAuthorOfResourcesGetsNothingWithoutConsent(t *testing.T) {
	s := parallelTest(t)
	labels, selector := s.selectorTarget()
	// The author's own namespace accepts any token, but the credentials are not exported to it. They are exported to
	// the victim's namespace, which does not accept them.
	theirs := s.newNamespace(labels, "*")
	victim := s.newNamespace(labels, "")
	database := s.secretRef("database")
	untouchable := s.foreignSecret("untouchable", nil)
	database.StringData = map[string]string{"user": "admin", "password": "hunter2-hunter2"}
	credentials := s.exportedCredentials(victim.ns)
	name := metav1.ObjectMeta{Namespace: s.ns, Name: "author"}
	s.create(credentials, database, untouchable,
		&rbacv1.Role{ObjectMeta: name, Rules: []rbacv1.PolicyRule{
			{APIGroups: []string{"tokens.sott.dev"}, Resources: []string{"*"}, Verbs: []string{"*"}},
		}},
		&rbacv1.RoleBinding{
			ObjectMeta: name,
			RoleRef:    rbacv1.RoleRef{Kind: "Role", Name: "author"},
			Subjects:   []rbacv1.Subject{{Kind: "User", Name: "author"}},
		})
	config := *cluster.Config
	config.Impersonate.UserName = "author"
	author, err := client.New(&config, client.Options{Scheme: cluster.Client.Scheme()})
	s.must(err)

	echo := map[string]string{"stolen": "{{ .APIKey }}"}
	for name, c := range map[string]struct {
		target       v1alpha1.Target
		reason, says string
	}{
		"not-exported": {v1alpha1.Target{Namespace: theirs.ns}, "TargetNotPermitted", "export-to"},
		"not-accepted": {v1alpha1.Target{Namespace: victim.ns}, "TargetNotPermitted", "accept-from"},
		"database-out": {v1alpha1.Target{Namespace: theirs.ns, Templates: echo}, "TargetNotPermitted", "export-to"},
		"overwrite":    {v1alpha1.Target{Name: "untouchable"}, "TargetConflict", "hand it over"},
		"api-secret": {
			v1alpha1.Target{Templates: map[string]string{"x": "{{ .APISecret }}"}},
			"TemplateInvalid", "no field .APISecret",
		},
		"selected": {selector, "", ""},
	} {
		resource := testbed.SottToken(s.ns, name, 0, c.target)
		// These annotations must have no effect: consent counts only on the credentials Secret and the Namespace.
		resource.Annotations = map[string]string{v1alpha1.ExportToAnnotation: "*", v1alpha1.AcceptFromAnnotation: "*"}
		if strings.HasPrefix(name, "database") {
			resource.Spec.CredentialsRef = v1alpha1.CredentialsRef{
				Name: "database",
				Keys: v1alpha1.CredentialsKeys{APIKey: "password", APISecret: "user"},
			}
		}
		s.eventually(func() error { return author.Create(t.Context(), resource) })
		if c.reason == "" {
			s.wantReady(resource, "Skipped 2")
		} else {
			s.wantCondition(resource, "Ready", "False", c.reason, c.says)
		}
		s.must(author.Delete(t.Context(), resource))
	}
	s.waitForQuiet()
	if got := theirs.countRequests(time.Time{}, victim); len(got) > 0 {
		t.Errorf("the other namespaces saw %v", got)
	}
	s.wantUnchanged(untouchable)
	s.wantUnchanged(credentials)
}

// The owner of one namespace tampers with the target there. The target in another namespace must not be affected.
func TestATenantsCopyAffectsNoOtherTarget(t *testing.T) {
	s := parallelTest(t)
	tenant := s.newNamespace(nil, s.ns)
	other := s.newNamespace(nil, s.ns)
	resource := s.issue(0, v1alpha1.Target{Namespace: tenant.ns}, v1alpha1.Target{Namespace: other.ns})
	old := tenant.getSecret("signup")
	s.waitForQuiet()
	s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "now")
	genuine := other.wantToken("signup", renewedSince(old))
	tenant.wantToken("signup", renewedSince(old))

	forged, err := testbed.Minter().Mint(time.Now().Add(-time.Hour), time.Now().Add(1000*time.Hour))
	s.must(err)
	for _, tamper := range []func(*corev1.Secret){
		func(c *corev1.Secret) {
			c.Data["token"] = []byte(forged)
			c.Data["expiresAt"] = []byte("2999-01-01T00:00:00Z")
		},
		func(c *corev1.Secret) { c.Data, c.Annotations = old.Data, old.Annotations },
		func(c *corev1.Secret) {
			c.Data["expiresAt"] = []byte("2001-01-01T00:00:00Z")
			c.Data["extra"] = []byte("x")
		},
	} {
		own := tenant.secretRef("signup")
		s.edit(own, func() { tamper(own) })
		tenant.wantToken("signup", func(c *corev1.Secret) error {
			return expect(string(c.Data["token"]) == string(genuine.Data["token"]), "the copy was not repaired")
		})
	}
	s.wantUnchanged(genuine)

	// A target that is immutable, and states an expiry in the far future, does not delay the other target's renewal.
	own := tenant.secretRef("signup")
	s.edit(own, func() {
		own.Data["expiresAt"] = []byte("2999-01-01T00:00:00Z")
		own.Immutable = new(true)
	})
	s.edit(resource, func() { resource.Spec.Validity.Duration = 10 * time.Second })
	s.wantFailure(resource, "TargetConflict", "immutable")
	short := other.wantToken("signup", func(c *corev1.Secret) error {
		return expect(string(c.Data["token"]) != string(genuine.Data["token"]), "it still has the ten-minute token")
	})
	other.wantToken("signup", renewedSince(short), hasKeys("token", "notBefore", "expiresAt"))
	s.delete(resource)
}
