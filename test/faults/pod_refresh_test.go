package faults

import (
	"errors"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestPodsThatHangDelayNoRefreshInAnotherNamespace(t *testing.T) {
	t.Parallel()
	hanging := newGroup(t, 1)
	healthy := newGroup(t, 1)
	healthy.kubectl("", "apply", "-k", "config/refresh-pods")
	webhook := hanging.hangWrites(webhook{group: hanging.name, resource: "pods"})
	hanging.createRefreshedPods(14)
	healthy.startOperator(healthy.operatorAccount(), "--refresh-pods", healthy.watchFlag()+","+hanging.namespace)
	hanging.awaitReady(14)
	hanging.eventually(func() error {
		if webhook.calls.Load() == 0 {
			return errors.New("no annotation hangs")
		}
		return nil
	})

	var annotations timeline
	healthy.follow(&corev1.PodList{}, func(pod client.Object) {
		if pod.GetAnnotations()[v1alpha1.RefreshedAnnotation] != "" {
			annotations.mark()
		}
	})
	history := healthy.recordTokens(testbed.Minter())
	healthy.createRefreshedPods(1)

	// The token is renewed every ten seconds, so the later renewals coincide with retries of the hanging annotations.
	limit := secondsByForm(10, 3)
	var latest time.Duration
	for n := range byForm(5, 8) {
		issued := history.await(1, n+1, time.Time{})
		late := healthy.awaitFirst("annotating the healthy pod", &annotations, issued).Sub(issued)
		if late > limit {
			t.Fatalf("the healthy pod was annotated %.1fs after token %d: more than %v", late.Seconds(), n, limit)
		}
		latest = max(latest, late)
	}
	t.Logf("the healthy pod was annotated at most %.1fs after its token", latest.Seconds())
}

// createRefreshedPods creates that many resources with refreshPods, each after a pod that mounts its target.
func (g *group) createRefreshedPods(count int) {
	g.Helper()
	tokens := g.tokens(count, timing{validity: time.Minute, renewBefore: 50 * time.Second})
	for _, resource := range tokens {
		resource.Spec.RefreshPods = true
		source := corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: resource.Name}}
		mount := corev1.VolumeMount{Name: "token", MountPath: "/token"}
		g.create(&corev1.Pod{
			ObjectMeta: metav1.ObjectMeta{Namespace: resource.Namespace, Name: resource.Name, Labels: inGroup(g.name)},
			Spec: corev1.PodSpec{
				NodeName:   "node",
				Volumes:    []corev1.Volume{{Name: mount.Name, VolumeSource: source}},
				Containers: []corev1.Container{{Name: "app", Image: "app", VolumeMounts: []corev1.VolumeMount{mount}}},
			},
		})
	}
	g.createAll(tokens)
}
