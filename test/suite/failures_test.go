package suite

import (
	"fmt"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	apiresource "k8s.io/apimachinery/pkg/api/resource"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// Package credentials has the table of mistakes. These are the three ways in which one reaches the operator.
func TestBadCredentialsAreNamedAndTheTokenStays(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		key, value, reason, says string
	}{
		"secret deleted": {"", "", "CredentialsNotFound", "create it"},
		"key missing": {
			"apiSecret", "absent", "CredentialsInvalid",
			`has no key "apiSecret" (it has: apiKey); add it, or set spec.credentialsRef.keys.apiSecret`,
		},
		"private key": {
			"apiSecret", "-----BEGIN PRIVATE KEY-----\nAAAA\n-----END PRIVATE KEY-----",
			"CredentialsInvalid", "PEM key",
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := parallelTest(t)
			web := s.newNamespace(nil, s.ns)
			resource := s.issue(0, v1alpha1.Target{}, v1alpha1.Target{Namespace: web.ns})
			here := s.getSecret("signup")
			there := web.getSecret("signup")
			credentials := s.secretRef("loginradius")
			switch {
			case c.key == "":
				s.delete(credentials)
			case c.value == "absent":
				s.edit(credentials, func() { delete(credentials.Data, c.key) })
			default:
				s.edit(credentials, func() { credentials.Data[c.key] = []byte(c.value) })
			}
			s.wantFailure(resource, c.reason, `"loginradius"`, c.says)
			s.waitForQuiet(web)
			if resource.Status.ExpiresAt == nil {
				t.Error("the status no longer says when the token ends")
			}

			s.must(client.IgnoreNotFound(cluster.Client.Delete(t.Context(), credentials)))
			s.create(s.exportedCredentials("*"))
			s.wantReady(resource)
			s.wantUnchanged(here)
			s.wantUnchanged(there)
		})
	}
}

func TestAConflictingSecretIsLeftAloneUntilItGoes(t *testing.T) {
	t.Parallel()
	for says, change := range map[string]func(*corev1.Secret){
		"hand it over": func(s *corev1.Secret) { delete(s.Annotations, v1alpha1.OwnerAnnotation) },
		"belongs to":   func(s *corev1.Secret) { s.Annotations[v1alpha1.OwnerAnnotation] += "-2" },
		"is immutable": func(s *corev1.Secret) { s.Immutable = new(true) },
		"not Opaque":   func(s *corev1.Secret) { s.Type = "example.com/other" },
		"is not the op": func(s *corev1.Secret) {
			s.Annotations = nil
			s.Labels[v1alpha1.ManagedByLabel] = v1alpha1.ManagedBy
		},
	} {
		t.Run(says, func(t *testing.T) {
			s := parallelTest(t)
			targets := []v1alpha1.Target{{Name: "taken"}, {Name: "free"}}
			resource := testbed.SottToken(s.ns, "signup", 0, targets...)
			taken := s.foreignSecret("taken", resource)
			change(taken)
			s.create(testbed.Credentials(s.ns), taken, resource)
			s.wantFailure(resource, "TargetConflict", s.ns+"/taken", says, "name another target")
			s.wantToken("free")
			s.waitForQuiet()
			s.wantUnchanged(taken)

			s.delete(taken)
			s.wantToken("taken")
			s.wantReady(resource)
		})
	}
}

func TestTheCredentialsSecretIsNeverATarget(t *testing.T) {
	s := parallelTest(t)
	resource := testbed.SottToken(s.ns, "loginradius", 0)
	credentials := testbed.Credentials(s.ns)
	credentials.Annotations = map[string]string{v1alpha1.OwnerAnnotation: "SottToken/" + s.ns + "/loginradius"}
	s.create(credentials, resource)
	s.wantStalled(resource, "TargetConflict", "is the credentials Secret", "another name")
	s.waitForQuiet()
	s.wantUnchanged(credentials)
}

func TestOfTwoResourcesWithOneTargetTheFirstKeepsIt(t *testing.T) {
	s := parallelTest(t)
	first := s.issue(0)
	before := s.getSecret("signup")
	second := testbed.SottToken(s.ns, "second", time.Hour, v1alpha1.Target{Name: "signup"})
	s.create(second)
	s.wantFailure(second, "TargetConflict", "SottToken/"+s.ns+"/signup", "name another target")
	s.waitForQuiet()
	s.wantUnchanged(before)

	s.edit(first, func() { first.Spec.Targets = []v1alpha1.Target{{Name: "elsewhere"}} })
	s.wantReady(second)
}

// wantBackOff checks that a refused write is retried, ever more slowly, and that nothing else is written.
func (s sandbox) wantBackOff() {
	s.Helper()
	start := s.waitForQuiet()
	s.eventually(func() error { return expect(s.countRequests(start)["create secrets"] > 0, "there was no retry") })
	if got := s.countRequests(start); got["create secrets"] > 2 || got["update sotttokens/status"] > 0 {
		s.Errorf("the retries took %v", got)
	}
}

func TestAQuotaIsNamedAndOutlasted(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0)
	before := s.getSecret("signup")
	two := corev1.ResourceList{corev1.ResourceSecrets: apiresource.MustParse("2")}
	quota := &corev1.ResourceQuota{
		ObjectMeta: metav1.ObjectMeta{Namespace: s.ns, Name: "few"},
		Spec:       corev1.ResourceQuotaSpec{Hard: two},
	}
	s.create(quota)
	quota.Status = corev1.ResourceQuotaStatus{Hard: two, Used: two}
	s.must(cluster.Client.Status().Update(t.Context(), quota))
	s.eventually(func() error {
		err := cluster.Client.Create(t.Context(), s.secretRef("probe"), client.DryRunAll)
		return expect(err != nil, "the quota is not in force")
	})

	s.edit(resource, func() { resource.Spec.Targets = []v1alpha1.Target{{}, {Name: "extra"}} })
	s.wantFailure(resource, "TargetWriteFailed", "/extra", "exceeded quota: few", "raise the namespace's ResourceQuota")
	s.wantBackOff()
	s.wantUnchanged(before)

	s.delete(quota)
	s.must(testbed.Until(t.Context(), time.Minute, func() error { return reload(s, s.secretRef("extra")) }))
	s.wantReady(resource)
}

func TestATerminatingNamespaceIsNamed(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0)
	before := s.getSecret("signup")
	s.delete(s.namespaceRef()) // No namespace controller runs, so it stays terminating.
	s.eventually(func() error {
		err := cluster.Client.Create(t.Context(), s.secretRef("probe"), client.DryRunAll)
		return expect(err != nil, "the namespace is not terminating")
	})
	s.edit(resource, func() { resource.Spec.Targets = []v1alpha1.Target{{}, {Name: "extra"}} })
	s.wantFailure(resource, "TargetWriteFailed", "the namespace is terminating", "drop the target")
	s.wantBackOff()
	s.wantUnchanged(before)
}

func TestAPolicyThatQuotesTheSecretLeaksNoToken(t *testing.T) {
	s := parallelTest(t)
	_, err := s.kubectl(fmt.Sprintf(`
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata: {name: %[1]s}
spec:
  matchConstraints:
    namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: %[1]s}}
    resourceRules:
    - {apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [secrets], resourceNames: [signup]}
  validations: [{expression: "false", messageExpression: "'no tokens here: ' + string(object.data.token)"}]
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata: {name: %[1]s}
spec: {policyName: %[1]s, validationActions: [Deny]}`, s.ns), "apply", "-f", "-")
	s.must(err)
	s.eventually(func() error {
		err := cluster.Client.Create(t.Context(), s.secretRef("signup"), client.DryRunAll)
		return expect(err != nil, "the policy is not in force")
	})
	resource := testbed.SottToken(s.ns, "signup", 0)
	s.create(testbed.Credentials(s.ns), resource)
	s.wantFailure(resource, "TargetWriteFailed", "no tokens here: [redacted]", "admission policy")
}
