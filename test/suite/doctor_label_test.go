package suite

import (
	"bytes"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime/schema"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// idlePolicy is a format for an admission policy that changes nothing. Like the policy that adds the agent, it
// matches pods with the agent label. Its arguments are the API version and the one namespace that it applies to.
const idlePolicy = `
apiVersion: %[1]s
kind: MutatingAdmissionPolicy
metadata: {name: %[2]s, labels: {test: %[2]s}}
spec:
  reinvocationPolicy: Never
  failurePolicy: Ignore
  matchConstraints:
    namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: %[2]s}}
    objectSelector: {matchExpressions: [{key: tokens.sott.dev/agent, operator: Exists}]}
    resourceRules: [{apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}]
  mutations:
  - {patchType: JSONPatch, jsonPatch: {expression: "[JSONPatch{op: 'test', path: '/kind', value: 'Pod'}]"}}
---
apiVersion: %[1]s
kind: MutatingAdmissionPolicyBinding
metadata: {name: %[2]s, labels: {test: %[2]s}}
spec: {policyName: %[2]s}
`

// createAndLabel labels a pod only once it exists, so that no other test's policy acts on it.
func (s sandbox) createAndLabel(pod *corev1.Pod, volumes string) {
	s.Helper()
	s.create(pod)
	s.edit(pod, func() { pod.Labels[v1alpha1.AgentLabel] = volumes })
}

func labelledPod(pod *corev1.Pod, volumes string) *corev1.Pod {
	pod.Labels[v1alpha1.AgentLabel] = volumes
	return pod
}

// withOwnPolicies returns the flag that hides other tests' policies from sott.
func (s sandbox) withOwnPolicies() string {
	return s.proxyFlag(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if strings.Contains(r.URL.Path, "/mutatingadmissionpolic") {
			r.URL.RawQuery = "labelSelector=test%3D" + s.ns
		}
		next.ServeHTTP(w, r)
	})
}

// withoutPolicyAPI returns the flag that hides MutatingAdmissionPolicy from discovery, as on an older cluster.
func (s sandbox) withoutPolicyAPI() string {
	return s.proxyFlag(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		r.Header.Del("Accept-Encoding")
		answer := httptest.NewRecorder()
		next.ServeHTTP(answer, r)
		w.Header().Set("Content-Type", answer.Header().Get("Content-Type"))
		w.WriteHeader(answer.Code)
		_, _ = w.Write(bytes.ReplaceAll(answer.Body.Bytes(), []byte(`"MutatingAdmissionPolicy`), []byte(`"Other`)))
	})
}

func TestDoctorKnowsLabelledPods(t *testing.T) {
	s := parallelTest(t)
	// Only a pod with the agent is safe with this token.
	resource := s.issueWithReserve(time.Minute, time.Hour)
	defer s.delete(resource)
	mounting := func(name string) *corev1.Pod { return s.pod(name, secretVolume("signup")) }
	const none = "AgentNotInjected DirectMount"

	s.createAndLabel(s.podWith("injected", addAgent), "out")
	older := mounting("older")
	s.createAndLabel(older, "v")
	misplaced := deploymentOf(mounting("misplaced"), 1)
	misplaced.Labels = map[string]string{v1alpha1.AgentLabel: "v"}
	annotated := mounting("annotated")
	annotated.Annotations[v1alpha1.AgentLabel] = "v"
	subPath := mounting("sub-path")
	subPath.Spec.Containers[0].VolumeMounts[0].SubPath = "token"
	s.create(misplaced, annotated)
	for pod, volumes := range map[*corev1.Pod]string{
		mounting("template"):    "v",
		mounting("secret-name"): "v.signup",
		mounting("empty"):       "",
		subPath:                 "v",
		s.podWith("hides-the-reserve", withItems("token")): "v",
		s.podWith("long-grace", withGracePeriod(7200)):     "v",
		s.pod("credentials", secretVolume("loginradius")):  "v",
		s.envPod("no-secret", "loginradius", "apiKey"):     "v",
	} {
		s.create(deploymentOf(labelledPod(pod, volumes), 1))
	}

	s.wantRows(s.runDoctor(s.withoutPolicyAPI()),
		row{name: "injected"},
		row{name: "older", problems: none, says: "does not serve the MutatingAdmissionPolicy API.*1.36"},
		row{name: "template", problems: none, says: "does not serve"},
		row{name: "misplaced", problems: "AgentLabel DirectMount", says: "on the Deployment rather than"},
		row{name: "annotated", problems: "AgentLabel DirectMount", says: "annotation rather than"},
		row{name: "empty", problems: "AgentLabel DirectMount", says: "names no volume"},
		row{name: "no-secret", problems: "AgentLabel", says: "has no Secret"},
	)
	kind := schema.GroupKind{Group: "admissionregistration.k8s.io", Kind: "MutatingAdmissionPolicy"}
	mapping, err := cluster.Client.RESTMapper().RESTMapping(kind)
	if meta.IsNoMatchError(err) {
		return // The rest of the test needs the MutatingAdmissionPolicy API.
	}
	s.must(err)

	ownPolicies := s.withOwnPolicies()
	s.wantRows(s.runDoctor(ownPolicies),
		row{name: "older", problems: none, says: "not installed.*injectAgent"},
		row{name: "template", problems: none, says: "not installed"},
	)
	report := s.runDoctor(s.readerFlag("team", "*"))
	s.wantRows(report, row{name: "older", problems: none, says: "could not be read"}, row{name: "template"})
	s.wantText(fmt.Sprint(report.Unchecked), "mutatingadmissionpolicies.* is forbidden")

	time.Sleep(time.Until(older.CreationTimestamp.Add(time.Second))) // Creation times are whole seconds.
	policy := fmt.Sprintf(idlePolicy, mapping.GroupVersionKind.GroupVersion(), s.ns)
	_, err = s.kubectl(policy, "create", "--validate=false", "-f", "-")
	s.must(err)
	s.createAndLabel(mounting("labelled-later"), "v")
	s.wantRows(s.runDoctor(ownPolicies),
		row{name: "older", problems: none, says: "older than the policy"},
		row{name: "labelled-later", problems: none, says: "labelled after it was created"},
		row{name: "template"},
		row{name: "secret-name", problems: "AgentLabel", says: `"signup", which is no volume`},
		row{name: "sub-path", problems: "SubPath", says: "sott-agent's files"},
		row{name: "hides-the-reserve", problems: "AgentSource DirectMount"},
		row{name: "long-grace", problems: "GracePeriod", says: "raise spec.reserve"},
		row{name: "credentials", problems: "AgentSource", says: "not a target"},
	)

	elsewhere := s.newNamespace(nil, "")
	leftOut := deploymentOf(labelledPod(elsewhere.pod("left-out", secretVolume("signup")), "v"), 1)
	s.create(leftOut)
	owned := elsewhere.pod("owned", secretVolume("signup"))
	owner := metav1.NewControllerRef(leftOut, schema.GroupVersionKind{Group: "apps", Version: "v1", Kind: "Deployment"})
	owned.OwnerReferences = []metav1.OwnerReference{*owner}
	s.createAndLabel(owned, "v")
	s.wantRows(elsewhere.runDoctor(ownPolicies),
		row{name: "left-out", problems: "AgentNotInjected", says: "namespaceSelector"},
		row{name: "owned"},
	)
	// With --all-namespaces, doctor also checks a namespace that holds no token.
	s.wantRows(s.runDoctor(ownPolicies, "--all-namespaces"), row{name: "left-out", problems: "AgentNotInjected"})
	_, err = s.kubectl(policy, "delete", "--wait=false", "-f", "-")
	s.must(err)
}

func TestDoctorFindsThatTheLabelledPodsOfAWorkloadAreRefused(t *testing.T) {
	s := parallelTest(t)
	s.issue(0)
	pod := s.pod("refused", corev1.VolumeSource{Secret: &corev1.SecretVolumeSource{SecretName: "signup"}})
	deployment := deploymentOf(pod, 1)
	deployment.Spec.Template.Labels[v1alpha1.AgentLabel] = pod.Spec.Volumes[0].Name
	s.create(deployment)
	deployment.Status.Conditions = []appsv1.DeploymentCondition{{
		Type:    appsv1.DeploymentReplicaFailure,
		Status:  corev1.ConditionTrue,
		Message: "minimum cpu usage per Container is 50m, but request is 10m",
	}}
	s.must(cluster.Client.Status().Update(t.Context(), deployment))
	checks, text := checksOf(s.runDoctor().Findings, "refused")
	s.wantText(checks+text, "PodRefused", "but request is 10m", "agent-cpu-request")
}

// These kinds have no condition for it. Their controllers record Events.
func TestDoctorFindsRefusedPodsInTheEventsOfAWorkload(t *testing.T) {
	s := parallelTest(t)
	s.issue(0)
	deployment := deploymentOf(labelledPod(s.pod("refused", secretVolume("signup")), "v"), 1)
	set := &appsv1.StatefulSet{
		ObjectMeta: deployment.ObjectMeta,
		Spec:       appsv1.StatefulSetSpec{Selector: deployment.Spec.Selector, Template: deployment.Spec.Template},
	}
	s.create(set)
	s.create(&corev1.Event{
		ObjectMeta:     metav1.ObjectMeta{Namespace: s.ns, Name: "refused"},
		InvolvedObject: corev1.ObjectReference{Kind: "StatefulSet", Namespace: s.ns, Name: set.Name, UID: set.UID},
		Type:           corev1.EventTypeWarning,
		Reason:         "FailedCreate",
		Message:        "minimum cpu usage per Container is 50m, but request is 10m",
	})
	checks, text := checksOf(s.runDoctor().Findings, "refused")
	s.wantText(checks+text, "PodRefused", "but request is 10m")
}
