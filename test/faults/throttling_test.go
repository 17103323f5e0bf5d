package faults

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestThrottlingIsReportedAndRetryAfterIsHonoured(t *testing.T) {
	t.Parallel()
	const retryAfter = 32 * time.Second
	g := newGroup(t, 1)
	var attempts timeline
	config := g.proxy(func(out http.ResponseWriter, r *http.Request, forward http.Handler) {
		if !isSecretWrite(r) {
			forward.ServeHTTP(out, r)
			return
		}
		attempts.mark()
		first, _ := attempts.firstAfter(time.Time{}) // This cannot fail, because an attempt was just marked.
		if time.Since(first) >= retryAfter {
			forward.ServeHTTP(out, r)
			return
		}
		// This is how the API server's priority and fairness refuses a request.
		out.Header().Set("Retry-After", fmt.Sprint(retryAfter.Seconds()))
		http.Error(out, "Too many requests, please try again later.", http.StatusTooManyRequests)
	})
	resource := testbed.SottToken(g.namespace, "signup", 0)
	g.create(resource)
	g.startOperator(config, g.watchFlag())
	first := g.awaitFirst("writing the target", &attempts, time.Time{})

	g.must(testbed.Until(t.Context(), time.Until(first.Add(retryAfter)), func() error {
		return g.checkReason(g.namespace, "signup", v1alpha1.ReasonTargetWriteFailed)
	}))
	g.must(g.cluster.Client.Get(t.Context(), client.ObjectKeyFromObject(resource), resource))
	ready := meta.FindStatusCondition(resource.Status.Conditions, "Ready")
	namesCauseAndFix := strings.Contains(ready.Message, "throttling") && strings.Contains(ready.Message, "apiPriority")
	if isReady(resource) || !namesCauseAndFix {
		t.Errorf("Ready is %s, with the message %q", ready.Status, ready.Message)
	}

	g.eventually(func() error { return g.checkReason(g.namespace, "signup", v1alpha1.ReasonIssued) })
	g.wantToken(testbed.Minter(), g.namespace, "signup")
	early := attempts.count(first, retryAfter) - 1
	if early > 0 {
		t.Errorf("the target was tried again %d times before Retry-After had passed", early)
	}
}
