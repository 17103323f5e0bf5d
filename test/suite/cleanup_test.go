package suite

import (
	"maps"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// decoratedTarget returns a target with a label, an annotation and a template, each named "ours".
func decoratedTarget(name, namespace string) v1alpha1.Target {
	ours := map[string]string{"ours": "value"}
	return v1alpha1.Target{Name: name, Namespace: namespace, Labels: ours, Annotations: ours, Templates: ours}
}

// issueToEveryKindOfTarget creates a resource with four targets: the Secret "made", which the operator creates, and
// the Secret "handed", which it adopts, both in this namespace and in the new namespace web.
func (s sandbox) issueToEveryKindOfTarget() (resource *v1alpha1.SottToken, web sandbox) {
	s.Helper()
	web = s.newNamespace(nil, s.ns)
	owner := testbed.SottToken(s.ns, "signup", 0)
	s.create(s.foreignSecret("handed", owner), web.foreignSecret("handed", owner))
	resource = s.issue(0,
		decoratedTarget("made", ""), decoratedTarget("handed", ""),
		decoratedTarget("made", web.ns), decoratedTarget("handed", web.ns),
	)
	for _, in := range []sandbox{s, web} {
		keys := hasKeys("token", "notBefore", "expiresAt", "ours", "theirs")
		in.wantToken("handed", keys, func(secret *corev1.Secret) error {
			decorated := secret.Labels["ours"] == "value" && secret.Annotations["ours"] == "value"
			return expect(len(secret.OwnerReferences) == 0 && decorated, "it is %+v", secret.ObjectMeta)
		})
	}
	return resource, web
}

func TestDroppedTargetsKeepOnlyWhatOthersWrote(t *testing.T) {
	s := parallelTest(t)
	resource, web := s.issueToEveryKindOfTarget()
	shared := s.secretRef("made")
	s.edit(shared, func() { shared.Data["theirs"] = []byte("data") })

	s.edit(resource, func() { resource.Spec.Targets = []v1alpha1.Target{{Name: "renamed"}} })
	s.wantToken("renamed")
	s.wantSecret("handed", hasOnlyForeignContent)
	web.wantSecret("handed", hasOnlyForeignContent)
	web.wantGone(web.secretRef("made"))
	s.wantSecret("made", hasKeys("theirs"), func(secret *corev1.Secret) error {
		leftovers := len(secret.Labels) + len(secret.Annotations) + len(secret.OwnerReferences)
		return expect(leftovers == 0, "it is %+v", secret.ObjectMeta)
	})
	s.waitForQuiet(web)
}

func TestWhatLeavesTheSpecLeavesTheSecret(t *testing.T) {
	s := parallelTest(t)
	resource := testbed.SottToken(s.ns, "signup", 0, decoratedTarget("handed", ""))
	handed := s.foreignSecret("handed", nil)
	s.create(testbed.Credentials(s.ns), handed, resource)
	s.wantFailure(resource, "TargetConflict")
	s.annotate(handed, v1alpha1.OwnerAnnotation, "SottToken/"+s.ns+"/signup")
	s.wantReady(resource)

	s.edit(resource, func() { resource.Spec.Targets = []v1alpha1.Target{{Name: "handed", Key: "sott"}} })
	secret := s.wantSecret("handed", hasKeys("sott", "notBefore", "expiresAt", "theirs"))
	_, err := testbed.Verify(testbed.Minter(), secret, "sott", time.Now())
	s.must(err)
	if !maps.Equal(secret.Labels, map[string]string{"theirs": "label", v1alpha1.ManagedByLabel: "Helm"}) ||
		secret.Annotations["ours"] != "" || secret.Annotations["theirs"] != "annotation" {
		t.Errorf("it is %+v", secret.ObjectMeta)
	}
}

func TestADeletedResourceIsCleanedUpAfter(t *testing.T) {
	for name, down := range map[string]bool{"while the operator runs": false, "while the operator is down": true} {
		t.Run(name, func(t *testing.T) {
			s := serialTest(t)
			resource, web := s.issueToEveryKindOfTarget()
			early := web.foreignSecret("early", testbed.SottToken(s.ns, "not-yet", 0))
			s.create(early)
			if down {
				s.must(operator.stop())
			}
			s.delete(resource)
			s.must(operator.start())
			s.wantSecret("handed", hasOnlyForeignContent)
			web.wantSecret("handed", hasOnlyForeignContent)
			web.wantGone(web.secretRef("made"))
			s.wantUnchanged(early) // It was handed over to a resource that does not exist yet.
			if got := s.countRequests(time.Time{}); got["get sotttokens"] == 0 {
				t.Errorf("the API server was not asked whether the resource is gone: %v", got)
			}
		})
	}
}

// The other tests run without the garbage collector and the namespace controller. This one starts both.
func TestWithKubernetesOwnControllers(t *testing.T) {
	manager, err := cluster.StartControllerManager("garbagecollector,namespace")
	if err != nil {
		t.Fatal(err)
	}
	defer manager.Kill()
	wantGone := func(s sandbox, object client.Object) {
		s.must(testbed.Until(s.Context(), 2*time.Minute, func() error {
			err := client.IgnoreNotFound(reload(s, object))
			return expect(err == nil && object.GetUID() == "", "%s is still there", object.GetName())
		}))
	}

	policies := []metav1.DeletionPropagation{metav1.DeletePropagationBackground, metav1.DeletePropagationForeground}
	for _, policy := range policies {
		t.Run("garbage collection in the "+string(policy), func(t *testing.T) {
			s := serialTest(t)
			resource, web := s.issueToEveryKindOfTarget()
			s.delete(resource, client.PropagationPolicy(policy))
			wantGone(s, s.secretRef("made"))
			web.wantGone(web.secretRef("made"))
			s.wantSecret("handed", hasOnlyForeignContent)
		})
	}
	t.Run("cascade=orphan", func(t *testing.T) {
		s := serialTest(t)
		s.issue(0)
		before := s.getSecret("signup")
		_, err := s.kubectl("", "delete", "sott", "signup", "--cascade=orphan")
		s.must(err)
		s.waitForQuiet()
		if orphan := s.wantToken("signup"); len(orphan.OwnerReferences) > 0 {
			t.Errorf("the references are %v", orphan.OwnerReferences)
		}
		again := testbed.SottToken(s.ns, "signup", 0)
		s.create(again)
		s.wantToken("signup", func(secret *corev1.Secret) error {
			sameToken := string(secret.Data["token"]) == string(before.Data["token"])
			return expect(metav1.IsControlledBy(secret, again) && sameToken,
				"it was not adopted with its token unchanged")
		})
	})
	t.Run("a namespace is deleted with no operator", func(t *testing.T) {
		s := serialTest(t)
		_, web := s.issueToEveryKindOfTarget()
		s.must(operator.stop())
		s.delete(s.namespaceRef())
		wantGone(s, s.namespaceRef())
		s.must(operator.start())
		web.wantGone(web.secretRef("made"))
		web.wantSecret("handed", hasOnlyForeignContent)
	})
}
