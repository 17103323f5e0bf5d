package suite

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// pod returns a pod whose one container mounts the volume. Its node does not exist, so it never runs.
// test/e2e tests how a real kubelet reacts to the refresh annotation.
func (s sandbox) pod(name string, volume corev1.VolumeSource) *corev1.Pod {
	return &corev1.Pod{
		ObjectMeta: metav1.ObjectMeta{
			Namespace:   s.ns,
			Name:        name,
			Labels:      map[string]string{"app": name},
			Annotations: map[string]string{"theirs": "1"},
		},
		Spec: corev1.PodSpec{
			NodeName: "node",
			Volumes:  []corev1.Volume{{Name: "v", VolumeSource: volume}},
			Containers: []corev1.Container{
				{Name: "app", Image: "app", VolumeMounts: []corev1.VolumeMount{{Name: "v", MountPath: "/v"}}},
			},
		},
	}
}

func secretVolume(name string) corev1.VolumeSource {
	return corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: name}}
}

func projectedVolume(name string) corev1.VolumeSource {
	source := corev1.VolumeProjection{
		Secret: &corev1.SecretProjection{LocalObjectReference: corev1.LocalObjectReference{Name: name}},
	}
	return corev1.VolumeSource{Projected: &corev1.ProjectedVolumeSource{Sources: []corev1.VolumeProjection{source}}}
}

// wantRefreshed waits until each pod's refresh annotation holds a time after since.
func (s sandbox) wantRefreshed(since time.Time, pods ...*corev1.Pod) {
	s.Helper()
	for _, pod := range pods {
		s.eventually(func() error {
			s.must(reload(s, pod))
			at, _ := time.Parse(time.RFC3339, pod.Annotations[v1alpha1.RefreshedAnnotation])
			return expect(at.After(since), "pod %s was not refreshed", pod.Name)
		})
	}
}

func TestPodRefresh(t *testing.T) {
	s := serialTest(t)
	s.must(operator.stop())
	_, err := cluster.Kubectl(t.Context(), "", "apply", "-k", "config/refresh-pods")
	s.must(err)
	refreshing, err := operator.startAnother("--refresh-pods")
	s.must(err)
	defer func() {
		s.must(refreshing.Stop())
	}()

	web := s.newNamespace(nil, s.ns)
	plain := s.pod("plain", secretVolume("signup"))
	projected := web.pod("projected", projectedVolume("signup"))
	unrelated := s.pod("unrelated", secretVolume("other"))
	finished := s.pod("finished", secretVolume("signup"))
	s.create(plain, projected, unrelated, finished)
	finished.Status.Phase = corev1.PodSucceeded
	s.must(cluster.Client.Status().Update(t.Context(), finished))

	resource := s.issue(time.Minute, v1alpha1.Target{}, v1alpha1.Target{Namespace: web.ns})
	s.wantCondition(resource, "SafeToMount", "False", "MarginTooSmall", "set spec.refreshPods to true")
	if got := s.countRequests(time.Time{}, web); got["list pods"]+got["patch pods"] > 0 {
		t.Errorf("without refreshPods: %v", got)
	}
	start := time.Now()
	s.edit(resource, func() { resource.Spec.RefreshPods = true })
	s.wantCondition(resource, "SafeToMount", "True", "PodsRefreshed")
	s.wantRefreshed(start, plain, projected)

	fromSource := web.pod("from-source", secretVolume("own"))
	source := testbed.Source(s.ns, grantTo(web))
	consumer := testbed.Consumer(testbed.SottToken(web.ns, "own", 0), source)
	consumer.Spec.RefreshPods = true
	s.create(fromSource, source, consumer)
	s.wantCondition(consumer, "SafeToMount", "True", "PodsRefreshed")
	s.wantRefreshed(start, fromSource)

	// The operator learns of a new pod from its watch, without listing pods again.
	late := web.pod("late", secretVolume("signup"))
	s.create(late)
	start = time.Now()
	s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "1")
	s.wantRefreshed(start, plain, projected, late)
	if got := s.countRequests(start, web); got["list pods"] > 0 {
		t.Errorf("a renewal took %v", got)
	}
	for _, pod := range []*corev1.Pod{unrelated, finished} {
		s.must(reload(s, pod))
		if len(pod.Annotations) > 1 {
			t.Errorf("pod %s was annotated", pod.Name)
		}
	}

	t.Run("the policy allows one annotation and nothing else", func(t *testing.T) { checkPodPolicy(sandbox{t, s.ns}) })

	t.Run("refused annotations turn SafeToMount False", func(t *testing.T) {
		s := sandbox{t, s.ns}
		policy := fmt.Sprintf(testbed.RefusePodUpdates, web.ns)
		_, err := s.kubectl(policy, "apply", "-f", "-")
		s.must(err)
		s.edit(resource, func() { resource.Spec.Validity.Duration = 10 * time.Second })
		s.wantCondition(resource, "SafeToMount", "False", "RefreshFailed",
			"pod "+web.ns+"/", "pods are frozen", "allow the annotation")
		s.wantReady(resource)

		// A restarted operator has not yet tried to annotate the pods, and must not report success meanwhile.
		s.must(refreshing.Stop())
		refusedSince := meta.FindStatusCondition(resource.Status.Conditions, "SafeToMount").LastTransitionTime
		refreshing, err = operator.startAnother("--refresh-pods")
		s.must(err)
		for range 2 {
			s.wantToken("signup", renewedSince(s.getSecret("signup")))
		}
		s.wantCondition(resource, "SafeToMount", "False", "RefreshFailed")
		condition := meta.FindStatusCondition(resource.Status.Conditions, "SafeToMount")
		if !condition.LastTransitionTime.Equal(&refusedSince) {
			t.Error("SafeToMount was True for a while after the restart")
		}

		_, err = s.kubectl(policy, "delete", "-f", "-")
		s.must(err)
		s.wantCondition(resource, "SafeToMount", "True", "PodsRefreshed")
	})

	t.Run("pods that cannot be annotated delay no renewal", func(t *testing.T) {
		s := sandbox{t, s.ns}
		config, err := cluster.User(testbed.OperatorUser)
		s.must(err)
		stuck := make(chan struct{}, 1)
		hangPodPatches := func(w http.ResponseWriter, r *http.Request, forward http.Handler) {
			if r.Method != http.MethodPatch || !strings.Contains(r.URL.Path, "/pods/") {
				forward.ServeHTTP(w, r)
				return
			}
			select {
			case stuck <- struct{}{}:
			default:
			}
			<-r.Context().Done()
		}
		viaProxy, stop, err := testbed.Proxy(config, hangPodPatches)
		s.must(err)
		defer stop()
		s.must(refreshing.Stop())
		refreshing, err = cluster.StartOperatorAs(viaProxy, operator.binary, "--refresh-pods")
		s.must(err)
		defer func() { s.must(refreshing.Stop()) }()

		s.edit(resource, func() { resource.Spec.Validity.Duration = 10 * time.Second })
		s.wantReady(resource)
		for range 3 {
			old := s.wantToken("signup")
			oldIsStillValid := func(*corev1.Secret) error { return mintedBy(testbed.Minter())(old) }
			s.wantToken("signup", renewedSince(old), oldIsStillValid)
		}
		s.must(expect(len(stuck) == 1, "no request for a pod hung"))
		s.delete(resource)
	})
}

// checkPodPolicy checks that the admission policy of config/refresh-pods lets the operator's account change the
// refresh annotation of a pod and nothing else, and that it does not restrict other users.
func checkPodPolicy(s sandbox) {
	config := rest.CopyConfig(cluster.Config)
	config.Impersonate.UserName = testbed.OperatorUser
	account, err := client.New(config, client.Options{})
	s.must(err)
	bare := s.pod("bare", secretVolume("other"))
	bare.Labels = nil
	bare.Annotations = nil
	s.create(bare)
	for _, pod := range []string{"unrelated", "bare"} {
		// Removing all annotations or labels is refused only for the pod that has some.
		var annotationsRefusal, labelsRefusal string
		if pod == "unrelated" {
			annotationsRefusal = "no other annotation"
			labelsRefusal = "no other metadata"
		}
		for patch, says := range map[string]string{
			`{"metadata": {"annotations": {"tokens.sott.dev/refreshed-at": "now"}}}`: "",
			`{"spec": {"containers": [{"name": "app", "image": "other"}]}}`:          "not its spec",
			`{"spec": {"activeDeadlineSeconds": 1}}`:                                 "not its spec",
			`{"metadata": {"labels": {"app": "other"}}}`:                             "no other metadata",
			`{"metadata": {"finalizers": ["example.com/x"]}}`:                        "no other metadata",
			`{"metadata": {"annotations": {"theirs": "2"}}}`:                         "no other annotation",
			`{"metadata": {"annotations": null}}`:                                    annotationsRefusal,
			`{"metadata": {"labels": null}}`:                                         labelsRefusal,
		} {
			s.eventually(func() error { // The policy takes a moment to come into force.
				rawPatch := client.RawPatch(types.StrategicMergePatchType, []byte(patch))
				err := account.Patch(s.Context(), s.pod(pod, secretVolume("")), rawPatch, client.DryRunAll)
				allowedAsWanted := err == nil && says == ""
				refusedAsWanted := err != nil && says != "" && strings.Contains(err.Error(), says)
				return expect(allowedAsWanted || refusedAsWanted, "%s on %s: got %v", patch, pod, err)
			})
		}
	}
	s.edit(bare, func() { bare.Spec.Containers[0].Image = "anyone-else-may" })
}

func TestSafeToMountSaysWhichValueToChange(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(0)
	s.wantCondition(resource, "SafeToMount", "True", "MarginSufficient")
	s.edit(resource, func() { resource.Spec.RefreshPods = true })
	s.wantCondition(resource, "SafeToMount", "True", "MarginSufficient", "has no effect", "--refresh-pods")
	s.edit(resource, func() { resource.Spec.Validity.Duration = 3 * time.Minute })
	s.wantCondition(resource, "SafeToMount", "False", "RefreshNotEnabled", "--refresh-pods", "raise spec.validity")
	s.edit(resource, func() {
		resource.Spec.RefreshPods = false
		resource.Spec.RenewBefore = &metav1.Duration{Duration: time.Minute}
	})
	s.wantCondition(resource, "SafeToMount", "False", "MarginTooSmall", "1m0s before", "raise spec.renewBefore")
	s.wantReady(resource)
}
