package suite

import (
	"fmt"
	"testing"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// This test restores a resource and its Secrets from a backup, in either order, and with or without the old owner
// references. The suite's API server runs with OwnerReferencesPermissionEnforcement, so the test also shows that
// the operator has the right to replace those references.
func TestRenewalResumesAfterARestore(t *testing.T) {
	t.Parallel()
	cases := []struct{ secretsFirst, staleUID bool }{{true, true}, {true, false}, {false, true}, {false, false}}
	for _, c := range cases {
		t.Run(fmt.Sprintf("%+v", c), func(t *testing.T) {
			s := parallelTest(t)
			original, web := s.issueToEveryKindOfTarget()
			backup := []*corev1.Secret{
				s.getSecret("made"), s.getSecret("handed"),
				web.getSecret("made"), web.getSecret("handed"),
				s.getSecret("loginradius"),
			}
			s.delete(original)
			web.wantSecret("handed", hasOnlyForeignContent)
			for _, secret := range backup {
				s.must(client.IgnoreNotFound(cluster.Client.Delete(t.Context(), secret)))
			}
			s.waitForQuiet(web)

			resource := testbed.SottToken(s.ns, "signup", 0, original.Spec.Targets...)
			if !c.secretsFirst {
				s.create(resource)
				s.wantFailure(resource, "CredentialsNotFound")
			}
			for _, secret := range backup {
				secret.UID = ""
				secret.ResourceVersion = ""
				secret.ManagedFields = nil
				if !c.staleUID {
					secret.OwnerReferences = nil
				}
				s.create(secret)
			}
			if c.secretsFirst {
				s.waitForQuiet(web)
				s.create(resource)
			}

			s.wantReady(resource)
			s.wantToken("made", func(secret *corev1.Secret) error {
				adopted := len(secret.OwnerReferences) == 1 && metav1.IsControlledBy(secret, resource)
				sameToken := string(secret.Data["token"]) == string(backup[0].Data["token"])
				return expect(adopted && sameToken,
					"it was not adopted with its token unchanged: %v", secret.OwnerReferences)
			})
			s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "now")
			for _, in := range []sandbox{s, web} {
				in.wantToken("made", renewedSince(backup[0]))
				in.wantToken("handed", renewedSince(backup[0]),
					hasKeys("token", "notBefore", "expiresAt", "ours", "theirs"))
			}
			s.delete(resource)
			web.wantSecret("handed", hasOnlyForeignContent)
		})
	}
}
