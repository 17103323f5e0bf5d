package faults

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"time"

	admissionv1 "k8s.io/api/admission/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	certutil "k8s.io/client-go/util/cert"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// A webhook is an admission webhook that the test serves. Its fields select the writes, and say how to answer them.
type webhook struct {
	// group is the label "group" of the namespaces that it covers.
	group string
	// labels, if any, are those that an object must have.
	labels map[string]string
	// resource is the API resource that it covers, such as "secrets". Empty means all, with their subresources.
	resource string
	// operatorOnly leaves out the writes of all other clients.
	operatorOnly bool

	mutating bool
	// ignoreFailure lets a write go on when the timeout has passed.
	ignoreFailure bool
	timeout       time.Duration
	// admit handles one call. When it returns, the write is allowed, and changed by the JSON patch unless that is nil.
	// The context ends when the API server gives up.
	admit func(context.Context, *admissionv1.AdmissionRequest) (patch []byte)
}

func (hook webhook) ServeHTTP(out http.ResponseWriter, r *http.Request) {
	var review admissionv1.AdmissionReview
	body, _ := io.ReadAll(r.Body) // After a read error the body is incomplete, and decoding fails below.
	err := json.Unmarshal(body, &review)
	if err != nil {
		http.Error(out, err.Error(), http.StatusBadRequest)
		return
	}
	response := &admissionv1.AdmissionResponse{UID: review.Request.UID, Allowed: true}
	response.Patch = hook.admit(r.Context(), review.Request)
	if response.Patch != nil {
		response.PatchType = new(admissionv1.PatchTypeJSONPatch)
	}
	out.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(out).Encode(admissionv1.AdmissionReview{TypeMeta: review.TypeMeta, Response: response})
}

// webhooks counts the installed webhooks, to give each a unique name.
var webhooks atomic.Int64

// installWebhook registers a webhook, and waits until it is in effect. It is removed when the test ends, or earlier
// by remove. Removing it does not end the calls that are in progress.
func (w *world) installWebhook(hook webhook) (remove func()) {
	w.Helper()
	// The API server does not report when a configuration takes effect. So the configuration gets a second webhook,
	// the probe, which covers only one labelled ConfigMap. A call of the probe shows that both are in effect.
	name := fmt.Sprint("webhook-", webhooks.Add(1))
	var probed atomic.Bool
	probe := webhook{
		labels: map[string]string{"probes": name}, resource: "configmaps", timeout: 30 * time.Second,
		admit: func(context.Context, *admissionv1.AdmissionRequest) []byte {
			probed.Store(true)
			return nil
		},
	}
	kind := "ValidatingWebhookConfiguration"
	if hook.mutating {
		kind = "MutatingWebhookConfiguration"
	}
	configuration := &unstructured.Unstructured{Object: map[string]any{
		"apiVersion": "admissionregistration.k8s.io/v1",
		"kind":       kind,
		"metadata":   map[string]any{"name": name},
		"webhooks":   []any{w.serve("fault.example.com", hook), w.serve("probe.example.com", probe)},
	}}
	w.create(configuration)
	remove = sync.OnceFunc(func() { w.must(w.cluster.Client.Delete(context.Background(), configuration)) })
	w.Cleanup(remove)

	labelled := metav1.ObjectMeta{Namespace: "default", Name: name, Labels: probe.labels}
	w.eventually(func() error {
		err := w.cluster.Client.Create(w.Context(), &corev1.ConfigMap{ObjectMeta: labelled}, client.DryRunAll)
		if !probed.Load() {
			return errors.Join(errors.New("the webhook is not in force"), err)
		}
		return nil
	})
	return remove
}

// serve starts a webhook's server, and returns its entry in a configuration.
func (w *world) serve(name string, hook webhook) map[string]any {
	w.Helper()
	server := httptest.NewUnstartedServer(hook)
	server.EnableHTTP2 = true
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	w.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	certificate, err := certutil.EncodeCertificates(server.Certificate())
	w.must(err)

	all := []string{"*"}
	entry := map[string]any{
		"name":         name,
		"clientConfig": map[string]any{"url": server.URL, "caBundle": certificate},
		"rules": []any{map[string]any{
			"apiGroups": all, "apiVersions": all, "operations": all, "scope": "Namespaced",
			"resources": []string{cmp.Or(hook.resource, "*/*")},
		}},
		"objectSelector":          metav1.LabelSelector{MatchLabels: hook.labels},
		"timeoutSeconds":          int64(hook.timeout.Seconds()),
		"sideEffects":             "None",
		"admissionReviewVersions": []string{"v1"},
	}
	if hook.group != "" {
		entry["namespaceSelector"] = metav1.LabelSelector{MatchLabels: inGroup(hook.group)}
	}
	if hook.operatorOnly {
		expression := fmt.Sprintf("request.userInfo.username == '%s'", testbed.OperatorUser)
		entry["matchConditions"] = []any{map[string]any{"name": "operator", "expression": expression}}
	}
	if hook.ignoreFailure {
		entry["failurePolicy"] = "Ignore"
	}
	return entry
}

// A hangingWebhook never answers the operator. Each write that it covers fails after 30s.
type hangingWebhook struct {
	calls  atomic.Int64
	remove func()
}

// hangWrites installs a hangingWebhook for the writes that hook selects by its group, labels and resource.
// The test fails if the webhook is never called.
func (w *world) hangWrites(hook webhook) *hangingWebhook {
	w.Helper()
	h := &hangingWebhook{}
	hook.operatorOnly = true
	hook.timeout = 30 * time.Second
	hook.admit = func(ctx context.Context, request *admissionv1.AdmissionRequest) []byte {
		h.calls.Add(1)
		return neverAnswer(ctx, request)
	}
	h.remove = w.installWebhook(hook)
	w.Cleanup(func() {
		if h.calls.Load() == 0 {
			w.Error("no request hung")
		}
	})
	return h
}

func neverAnswer(ctx context.Context, _ *admissionv1.AdmissionRequest) []byte {
	<-ctx.Done()
	panic(http.ErrAbortHandler)
}

// slowDown delays every client's writes in a group of namespaces, after which they succeed. It splits the delay
// between two webhooks that never answer and whose failure is ignored. An empty resource means all resources.
func (w *world) slowDown(group, resource string, delay time.Duration) {
	w.Helper()
	first := (delay / 2).Truncate(time.Second)
	hook := webhook{group: group, resource: resource, ignoreFailure: true, admit: neverAnswer, timeout: first}
	w.installWebhook(hook)
	hook.mutating = true
	hook.timeout = delay - first
	w.installWebhook(hook)
}
