package install

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"

	admissionv1 "k8s.io/api/admission/v1"
	corev1 "k8s.io/api/core/v1"
	certutil "k8s.io/client-go/util/cert"
	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// applyForStep applies a manifest in the namespace "mobile", and deletes it when the step ends.
func (b testBed) applyForStep(manifest string) {
	b.Helper()
	_, err := b.Kubectl(b.Context(), manifest, "apply", "-n", "mobile", "-f", "-")
	b.must(err)
	b.undoAfterStep(manifest, testbed.Tool("kubectl"), "delete", "-n", "mobile", "-f", "-")
}

// wantRefusal waits until a pod is refused in the namespace "mobile" with these words.
func (b testBed) wantRefusal(pod *corev1.Pod, words string) {
	b.Helper()
	b.eventually(func() error {
		if _, err := b.admit("mobile", pod); err == nil || !strings.Contains(err.Error(), words) {
			return errors.Join(fmt.Errorf("the pod is not refused with %q", words), err)
		}
		return nil
	})
}

func limitRanges(b testBed) {
	const limitRange = "{apiVersion: v1, kind: LimitRange, metadata: {name: rules}, spec: {limits: [{type: " +
		"Container, %s}]}}"
	const app = "containers: [{name: app, image: app, resources: {limits: {cpu: 200m, memory: 64Mi}}}]"
	b.step("ordinary", func(b testBed) {
		b.applyForStep(fmt.Sprintf(limitRange,
			"min: {cpu: 10m, memory: 16Mi}, maxLimitRequestRatio: {cpu: 10, memory: 2}"))
		tiny := b.labelledPod("sott", "containers: [{name: app, image: app, resources: {limits: {cpu: 1m}}}]")
		b.wantRefusal(tiny, "minimum cpu")
		for _, resources := range []string{
			"{}",
			"{limits: {cpu: 1, memory: 1Gi}}",
			"{requests: {cpu: 210m, memory: 80Mi}}",
			"{requests: {cpu: 500m}, limits: {cpu: 1}}",
		} {
			pod, err := b.admit("mobile", b.labelledPod("sott", "{resources: "+resources+", "+app+"}"))
			b.must(err)
			b.wantSame(pod.Spec.InitContainers[0].Resources, defaultResources)
		}
	})
	b.step("strict", func(b testBed) {
		b.applyForStep(fmt.Sprintf(limitRange, "min: {cpu: 50m, memory: 64Mi}, maxLimitRequestRatio: {cpu: 1}"))
		pod := b.labelledPod("sott", app)
		b.wantRefusal(pod, "is 50m, but request is 10m")
		pod.Annotations = map[string]string{
			agentLabel + "-cpu-request":    "50m",
			agentLabel + "-cpu-limit":      "50m",
			agentLabel + "-memory-request": "64Mi",
			agentLabel + "-memory-limit":   "64Mi",
		}
		_, err := b.admit("mobile", pod)
		b.must(err)
		pod.Annotations[agentLabel+"-cpu-limit"] = "plenty"
		if _, err := b.admit("web", pod); err == nil || !strings.Contains(err.Error(), "cpu-limit is not an amount") {
			b.Errorf("got %v", err)
		}
	})
	b.step("an annotation beyond the other default", func(b testBed) {
		pod := b.labelledPod("sott", app)
		pod.Annotations = map[string]string{agentLabel + "-memory-request": "64Mi", agentLabel + "-cpu-limit": "5m"}
		admitted, err := b.admit("web", pod)
		b.must(err)
		b.wantSame(admitted.Spec.InitContainers[0].Resources,
			"{requests: {cpu: 5m, memory: 64Mi}, limits: {cpu: 5m, memory: 64Mi}}")
	})
}

func optionalSecret(b testBed) {
	for _, volume := range []string{
		"secret: {secretName: signup, optional: true}",
		"projected: {sources: [{secret: {name: signup, optional: true}}]}",
	} {
		pod, err := b.admit("web", b.labelledPod("sott", "volumes: [{name: sott, "+volume+"}]"))
		b.must(err)
		b.wantSame(pod.Spec.InitContainers[0].StartupProbe.Exec.Command,
			"[/sott-agent, --check, --to=/sott, --from=/target, --optional]")
	}
}

func appliedAgain(b testBed) {
	const manifest = `
apiVersion: v1
kind: Pod
metadata: {name: bare, labels: {tokens.sott.dev/agent: sott.video}}
spec:
  resources: %s
  containers:
  - {name: app, image: %q, volumeMounts: [{name: sott, mountPath: /sott}], resources: {requests: {cpu: 200m}}}
  volumes:
  - {name: page, configMap: {name: page}}
  - {name: sott, secret: {secretName: %s}}
  - {name: scratch, emptyDir: {}}
  - {name: video, projected: {sources: [{secret: {name: video}}]}}`
	for _, how := range []string{"--server-side=false", "--server-side"} {
		for _, resources := range []string{"null", "{requests: {cpu: 200m}, limits: {cpu: 1}}"} {
			apply := func(image, secret string) error {
				pod := fmt.Sprintf(manifest, resources, image, secret)
				_, err := b.Kubectl(b.Context(), pod, "apply", how, "-n", "web", "-f", "-")
				return err
			}
			b.must(errors.Join(apply("app:1", "signup"), apply("app:1", "signup"), apply("app:2", "signup")))
			if apply("app:2", "another") == nil {
				b.Errorf("%s: a change of the Secret was dropped without a word", how)
			}
			b.kubectl("delete", "pod", "bare", "-n", "web")
		}
	}
}

// mutatePods installs a webhook for the step, which answers each new pod in the namespace "mobile" with a JSON patch.
func (b testBed) mutatePods(patchFor func(*corev1.Pod) string) {
	server := httptest.NewTLSServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		var review admissionv1.AdmissionReview
		var pod corev1.Pod
		if json.NewDecoder(r.Body).Decode(&review) != nil || json.Unmarshal(review.Request.Object.Raw, &pod) != nil {
			http.Error(out, "that is no review of a pod", http.StatusBadRequest)
			return
		}
		patch, _ := yaml.YAMLToJSON([]byte(patchFor(&pod)))
		review.Response = &admissionv1.AdmissionResponse{
			UID: review.Request.UID, Allowed: true, Patch: patch, PatchType: new(admissionv1.PatchTypeJSONPatch),
		}
		_ = json.NewEncoder(out).Encode(review)
	}))
	b.Cleanup(server.Close)
	certificate, err := certutil.EncodeCertificates(server.Certificate())
	b.must(err)
	bundle, _ := json.Marshal(certificate)
	b.applyForStep(fmt.Sprintf(`
apiVersion: admissionregistration.k8s.io/v1
kind: MutatingWebhookConfiguration
metadata: {name: neighbour}
webhooks:
- name: neighbour.example.com
  clientConfig: {url: %q, caBundle: %s}
  rules: [{apiGroups: [""], apiVersions: [v1], operations: [CREATE], resources: [pods]}]
  namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: mobile}}
  failurePolicy: Ignore
  sideEffects: None
  admissionReviewVersions: [v1]`, server.URL, bundle))
}

func besideWebhooks(b testBed) {
	b.mutatePods(func(pod *corev1.Pod) string {
		if slices.Contains(initNames(pod), "sott-agent-sott") {
			return "[{op: remove, path: /spec/initContainers/0/restartPolicy}, {op: add, path: " +
				"/spec/hostname, value: seen}]"
		}
		return "[{op: add, path: /metadata/labels, value: {" + agentLabel + ": sott}}]"
	})
	unlabelled := b.labelledPod("sott", "")
	unlabelled.Labels = nil
	b.wantRefusal(unlabelled, "added by a webhook")

	pod, err := b.admit("mobile", b.labelledPod("sott", ""))
	b.must(err)
	b.wantSame([]string{pod.Spec.Hostname, string(*pod.Spec.InitContainers[0].RestartPolicy)}, "[seen, Always]")
}
