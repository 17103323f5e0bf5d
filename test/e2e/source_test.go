//go:build e2e

package e2e

import (
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// This test follows "Moving from export-to to a source" in docs/sharing.md. The tokens last ten seconds, so a step that
// interrupts renewal shows as an expired read.
func TestAPodReadsNoExpiredTokenWhileItMovesToASource(t *testing.T) {
	web := newNamespace(t)
	identity := createResourceFor(t, web, 10*time.Second, true)
	r := startReaders(t, web, 2)
	step := 0
	after := func(args ...string) {
		kubectl(t, args...)
		step++
		r.awaitRenewals(2*step, time.Minute)
	}
	source := testbed.Source(identity, v1alpha1.Grant{Namespaces: []string{web}})
	resource := testbed.Consumer(testbed.SottToken(web, "signup", 10*time.Second), source)
	resource.Spec.RefreshPods = true

	must(t, cluster.Client.Create(t.Context(), source))
	must(t, cluster.Client.Create(t.Context(), resource))
	const inConflict = `--for=jsonpath={.status.conditions[?(@.type=="Ready")].reason}=TargetConflict`
	after("wait", "sott/signup", "-n", web, inConflict)
	owner := v1alpha1.OwnerAnnotation + "=SottToken/" + web + "/signup"
	after("annotate", "secret", "signup", "-n", web, "--overwrite", owner)
	kubectl(t, "wait", "sott/signup", "-n", web, "--for=condition=Ready")
	kubectl(t, "delete", "sotttokens.tokens.sott.dev", "signup", "-n", identity)
	kubectl(t, "annotate", "secret", "loginradius", "-n", identity, v1alpha1.ExportToAnnotation+"-")
	after("annotate", "namespace", web, v1alpha1.AcceptFromAnnotation+"-")

	found := r.findings()
	t.Log(found)
	if found.leastLife <= 0 {
		t.Error("a pod read an expired token")
	}
}

func TestTheAgentServesAReserveFromASource(t *testing.T) {
	t.Parallel()
	identity := newNamespace(t)
	web := newNamespace(t)
	hour := &metav1.Duration{Duration: time.Hour}
	source := testbed.Source(identity, v1alpha1.Grant{Namespaces: []string{web}, MaxReserve: hour})
	resource := testbed.Consumer(testbed.SottToken(web, "signup", 10*time.Second), source)
	resource.Spec.Reserve = hour
	must(t, cluster.Client.Create(t.Context(), testbed.Credentials(identity)))
	must(t, cluster.Client.Create(t.Context(), source))
	must(t, cluster.Client.Create(t.Context(), resource))
	r := deployLabelledReader(t, web, func(*corev1.PodSpec) {})
	r.awaitRollout()
	time.Sleep(20 * time.Second) // That is twice a token's validity, and kubelet updates the volume less often.
	r.wantNoneExpired("from a source")
}
