package suite

import (
	"bytes"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	admissionv1 "k8s.io/api/admission/v1"
	registrationv1 "k8s.io/api/admissionregistration/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// installWebhook installs a mutating webhook that applies a JSON patch to each write of the Secret "signup".
// It returns the webhook's configuration, which the caller deletes to remove the webhook.
func (s sandbox) installWebhook(patch string) client.Object {
	s.Helper()
	server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var review admissionv1.AdmissionReview
		_ = json.NewDecoder(r.Body).Decode(&review)
		review.Response = &admissionv1.AdmissionResponse{
			UID:       review.Request.UID,
			Allowed:   true,
			Patch:     []byte(patch),
			PatchType: new(admissionv1.PatchTypeJSONPatch),
		}
		_ = json.NewEncoder(w).Encode(review)
	}))
	s.Cleanup(server.Close)
	caBundle := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})
	secrets := registrationv1.Rule{APIGroups: []string{""}, APIVersions: []string{"v1"}, Resources: []string{"secrets"}}
	webhook := &registrationv1.MutatingWebhookConfiguration{ObjectMeta: metav1.ObjectMeta{Name: s.ns}}
	webhook.Webhooks = []registrationv1.MutatingWebhook{{
		Name:                    "meddler.example.com",
		AdmissionReviewVersions: []string{"v1"},
		SideEffects:             new(registrationv1.SideEffectClassNone),
		ClientConfig:            registrationv1.WebhookClientConfig{URL: &server.URL, CABundle: caBundle},
		NamespaceSelector:       &metav1.LabelSelector{MatchLabels: map[string]string{corev1.LabelMetadataName: s.ns}},
		MatchConditions: []registrationv1.MatchCondition{
			{Name: "target", Expression: "request.name == 'signup'"},
		},
		Rules: []registrationv1.RuleWithOperations{{
			Operations: []registrationv1.OperationType{registrationv1.Create, registrationv1.Update},
			Rule:       secrets,
		}},
	}}
	s.create(webhook)
	s.eventually(func() error {
		trial := s.foreignSecret("signup", nil)
		trial.Annotations[v1alpha1.RecordAnnotation] = "trial"
		s.must(cluster.Client.Create(s.Context(), trial, client.DryRunAll))
		patched := len(trial.Data) != 1 || len(trial.Annotations) != 2 || len(trial.Labels) != 2
		return expect(patched, "the webhook is not in force")
	})
	return webhook
}

func TestAWriteThatAdmissionAltersIsAFailure(t *testing.T) {
	t.Parallel()
	for name, patch := range map[string]string{
		"token":  `[{"op": "add", "path": "/data/token", "value": "b3RoZXI="}]`,
		"record": `[{"op": "remove", "path": "/metadata/annotations/tokens.sott.dev~1record"}]`,
		"label":  `[{"op": "add", "path": "/metadata/labels/team", "value": "other"}]`,
	} {
		t.Run(name, func(t *testing.T) {
			s := parallelTest(t)
			webhook := s.installWebhook(patch)
			resource := testbed.SottToken(s.ns, "signup", 0, v1alpha1.Target{Labels: map[string]string{"team": "web"}})
			s.create(testbed.Credentials(s.ns), resource)
			s.wantFailure(resource, "TargetWriteFailed", "mutating webhook")
			s.delete(webhook)
			s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "now")
			s.wantReady(resource)
			s.wantToken("signup")
		})
	}
}

// Another writer keeps removing the conditions. The operator restores them, but at a limited rate.
func TestAFightOverAStatusStaysSlow(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0)
	start := time.Now()
	for time.Since(start) < 5*time.Second {
		removeConditions := client.RawPatch(types.MergePatchType, []byte(`{"status": {"conditions": null}}`))
		s.must(cluster.Client.Status().Patch(t.Context(), resource, removeConditions))
		time.Sleep(100 * time.Millisecond)
	}
	if got := s.countRequests(start); got["update sotttokens/status"] == 0 || got["update sotttokens/status"] > 20 {
		t.Errorf("the operator sent %v", got)
	}
	s.wantReady(resource)
}

func TestAReserveThatDoesNotFitBesideOthersDataStopsNoToken(t *testing.T) {
	s := parallelTest(t)
	resource := testbed.SottToken(s.ns, "signup", 0)
	resource.Spec.Reserve = &metav1.Duration{Duration: 24 * time.Hour}
	large := s.foreignSecret("signup", resource)
	large.Data["theirs"] = bytes.Repeat([]byte("x"), 1_000_000)
	s.create(testbed.Credentials(s.ns), large, resource)
	s.wantStalled(resource, "TargetWriteFailed", "no room")
	s.wantToken("signup", hasKeys("theirs", "token", "notBefore", "expiresAt"))
}
