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

// A webhook says which writes the API server sends to the test, and what becomes of them.
type webhook struct {
	// group is the label "group" of the namespaces that it covers.
	group string
	// labels, if any, are those that an object must have.
	labels map[string]string
	// resource is the one that it covers, such as "secrets". The default is all, with their subresources.
	resource string
	// operatorOnly leaves out the writes of all other clients.
	operatorOnly bool

	mutating bool
	// ignoreFailure lets a write go on when the timeout has passed.
	ignoreFailure bool
	timeout       time.Duration
	// admit allows a write by returning, with a JSON patch or nil. The context ends when the API server gives up.
	admit func(context.Context, *admissionv1.AdmissionRequest) (patch []byte)
}

func (hook webhook) ServeHTTP(out http.ResponseWriter, r *http.Request) {
	var review admissionv1.AdmissionReview
	body, _ := io.ReadAll(r.Body) // A part of it fails to decode.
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

// webhooks counts those that were installed, to give each a name of its own.
var webhooks atomic.Int64

// install returns when a webhook is in force. Removing it does not end the calls that it has.
func (w *world) install(hook webhook) (remove func()) {
	w.Helper()
	// The API server does not say when a configuration is in force. So this one has a second webhook, the probe,
	// which covers only a ConfigMap that is labelled for it.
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

// A hang is a webhook that never answers the operator. Each write that it covers fails after 30s.
type hang struct {
	calls  atomic.Int64
	remove func()
}

// hang installs one for the group, labels and resource of a webhook. The test fails if it is never called.
func (w *world) hang(hook webhook) *hang {
	w.Helper()
	h := &hang{}
	hook.operatorOnly = true
	hook.timeout = 30 * time.Second
	hook.admit = func(ctx context.Context, request *admissionv1.AdmissionRequest) []byte {
		h.calls.Add(1)
		return neverAnswer(ctx, request)
	}
	h.remove = w.install(hook)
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

// slowDown makes anyone's writes in a group of namespaces take that long, and then succeed.
// It uses two dead webhooks whose failure is ignored. An empty resource means all.
func (w *world) slowDown(group, resource string, delay time.Duration) {
	w.Helper()
	first := (delay / 2).Truncate(time.Second)
	hook := webhook{group: group, resource: resource, ignoreFailure: true, admit: neverAnswer, timeout: first}
	w.install(hook)
	hook.mutating = true
	hook.timeout = delay - first
	w.install(hook)
}
