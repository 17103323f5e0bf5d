package suite

import (
	"testing"

	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

func swapValues(credentials *corev1.Secret) {
	data := credentials.Data
	data["apiKey"], data["apiSecret"] = data["apiSecret"], data["apiKey"]
}

// showsAPIKey is a target with a template for the API key. With swapped credentials it would expose the API secret.
var showsAPIKey = v1alpha1.Target{Templates: map[string]string{"key": "{{ .APIKey }}"}}

// Each mistake puts an API secret where the API key belongs, once while the operator is down and once while it runs.
func TestCredentialsThatChangePlacesMintNothing(t *testing.T) {
	editCredentials := func(edit func(*corev1.Secret)) func(sandbox, *v1alpha1.SottToken) {
		return func(s sandbox, _ *v1alpha1.SottToken) {
			credentials := s.secretRef("loginradius")
			s.edit(credentials, func() { edit(credentials) })
		}
	}
	swap := editCredentials(swapValues)
	mistakes := map[string]func(sandbox, *v1alpha1.SottToken){
		"the two values": swap,
		"the key and a new secret": editCredentials(func(credentials *corev1.Secret) {
			credentials.Data["apiSecret"] = []byte(newAPISecret)
			swapValues(credentials)
		}),
		"the old secret for the key": editCredentials(func(credentials *corev1.Secret) {
			credentials.Data["apiKey"] = []byte(testbed.APISecret)
			credentials.Data["apiSecret"] = []byte(newAPISecret)
		}),
		"the two values, and the status is lost": func(s sandbox, resource *v1alpha1.SottToken) {
			swap(s, resource)
			_, err := s.kubectl("", "patch", "sott", "signup",
				"--subresource=status", "--type=merge", "-p", `{"status": null}`)
			s.must(err)
		},
		"the two values, in a renamed Secret": func(s sandbox, resource *v1alpha1.SottToken) {
			renamed := testbed.Credentials(s.ns)
			renamed.Name = "generated-2"
			swapValues(renamed)
			s.create(renamed)
			s.edit(resource, func() { resource.Spec.CredentialsRef.Name = renamed.Name })
		},
	}
	for _, operatorIsDown := range []bool{true, false} {
		var checks []func()
		var commit []func()
		for name, mistake := range mistakes {
			s := serialTest(t)
			resource := s.issue(0, showsAPIKey)
			before := s.getSecret("signup")
			commit = append(commit, func() { mistake(s, resource) })
			checks = append(checks, func() {
				t.Logf("%s, with the operator down: %v", name, operatorIsDown)
				s.wantFailure(resource, "CredentialsInvalid", "swapped")
				s.wantUnchanged(before)
				s.delete(resource)
			})
		}
		if operatorIsDown {
			sandbox{T: t}.must(operator.stop())
		}
		for _, mistake := range commit {
			mistake()
		}
		sandbox{T: t}.must(operator.start())
		for _, check := range checks {
			check()
		}
	}
}

func TestATargetThatIsDeletedWhileCredentialsAreSwappedIsNotMadeAgain(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0, showsAPIKey)
	credentials := s.secretRef("loginradius")
	s.edit(credentials, func() { swapValues(credentials) })
	s.wantFailure(resource, "CredentialsInvalid", "swapped")
	s.delete(s.secretRef("signup"))
	newcomer := testbed.SottToken(s.ns, "newcomer", 0, showsAPIKey)
	s.create(newcomer)
	s.wantFailure(newcomer, "CredentialsInvalid", "swapped")
	s.waitForQuiet()
	s.wantGone(s.secretRef("signup"))

	s.edit(credentials, func() { swapValues(credentials) })
	s.wantToken("signup")
	s.wantReady(newcomer)
}

func TestCredentialsThatAreSwappedFromTheStartAreCaughtWhereTheyCanBe(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		change func(*v1alpha1.SottTokenSpec)
		// annotated gives the credentials the annotation that names the API key.
		annotated bool
		reason    string
	}{
		"by verifyCredentials": {
			change: func(spec *v1alpha1.SottTokenSpec) { spec.VerifyCredentials = true },
			reason: "CredentialsRejected",
		},
		"by ServerTime": {
			change: func(spec *v1alpha1.SottTokenSpec) { spec.Issuer = v1alpha1.IssuerServerTime },
			reason: "IssuerFailed",
		},
		"by API": {
			change: func(spec *v1alpha1.SottTokenSpec) { spec.Issuer = v1alpha1.IssuerAPI },
			reason: "IssuerFailed",
		},
		"by the annotation": {change: keepSpec, annotated: true, reason: "CredentialsInvalid"},
	} {
		t.Run(name, func(t *testing.T) {
			s := parallelTest(t)
			tenant := s.addTenant(standin.Behaviour{})
			credentials := s.secretRef("loginradius")
			s.edit(credentials, func() { swapValues(credentials) })
			if c.annotated {
				s.annotate(credentials, v1alpha1.APIKeyAnnotation, tenant.APIKey)
			}
			resource := testbed.SottToken(s.ns, "signup", 0, showsAPIKey)
			c.change(&resource.Spec)
			s.create(resource)
			s.wantFailure(resource, c.reason)
			s.wantGone(s.secretRef("signup"))

			s.edit(credentials, func() { swapValues(credentials) })
			s.wantSecret("signup", s.acceptedBy(tenant))
			s.wantReady(resource)
		})
	}
}

func TestASwapThatWasNotCaughtCanBeCorrectedWithTheAnnotation(t *testing.T) {
	s := parallelTest(t)
	credentials := testbed.Credentials(s.ns)
	resource := testbed.SottToken(s.ns, "signup", 0)
	swapValues(credentials)
	s.create(credentials, resource)
	s.wantReady(resource)

	s.edit(credentials, func() { swapValues(credentials) })
	s.wantFailure(resource, "CredentialsInvalid", v1alpha1.APIKeyAnnotation)
	s.annotate(credentials, v1alpha1.APIKeyAnnotation, testbed.APIKey)
	s.wantToken("signup")
	s.wantReady(resource)

	// The annotation also catches a new secret that is stored in the key's place.
	before := s.getSecret("signup")
	s.edit(credentials, func() { credentials.Data["apiKey"] = []byte(newAPISecret) })
	s.wantFailure(resource, "CredentialsInvalid", "differs from its annotation")
	s.wantUnchanged(before)
	s.edit(credentials, func() { credentials.Data["apiKey"] = []byte(testbed.APIKey) })

	s.annotate(credentials, v1alpha1.APIKeyAnnotation, "")
	s.waitForQuiet()
	s.wantReady(resource)
}

func TestASecretThatWasPastedElsewhereReachesNoTarget(t *testing.T) {
	t.Parallel()
	for name, paste := range map[string]func(*corev1.Secret, *v1alpha1.Target){
		"after the key": func(c *corev1.Secret, _ *v1alpha1.Target) {
			c.Data["apiKey"] = []byte("key+" + testbed.APISecret)
		},
		"into a template": func(_ *corev1.Secret, t *v1alpha1.Target) {
			t.Templates = map[string]string{"a": testbed.APISecret}
		},
		"into a label": func(_ *corev1.Secret, t *v1alpha1.Target) {
			t.Labels = map[string]string{"a": testbed.APISecret}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := parallelTest(t)
			credentials := testbed.Credentials(s.ns)
			target := v1alpha1.Target{}
			paste(credentials, &target)
			resource := testbed.SottToken(s.ns, "signup", 0, target)
			s.create(credentials, resource)
			s.wantCondition(resource, "Ready", "False", "CredentialsInvalid", "API secret")
			s.wantGone(s.secretRef("signup"))
		})
	}
}
