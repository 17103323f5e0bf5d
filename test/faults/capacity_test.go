package faults

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	admissionv1 "k8s.io/api/admission/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/wait"

	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestAWebhookOfLimitedCapacityIsNotOverloaded(t *testing.T) {
	runAloneIfLong(t)
	for _, namespaces := range byForm([]int{1}, []int{1, 60}) {
		t.Run(fmt.Sprint("namespaces=", namespaces), func(t *testing.T) {
			newGroup(t, namespaces).changeCredentialsBehindLimitedWebhook()
		})
	}
}

func (g *group) changeCredentialsBehindLimitedWebhook() {
	const tokens = 240
	g.createAll(g.tokens(tokens, timing{validity: time.Hour}))
	g.startOperator(g.operatorAccount(), g.watchFlag())
	g.awaitReady(tokens)
	stayedReady := g.recordReadiness()

	limited := &limitedWebhook{}
	// The credentials Secrets lack the label, so the webhook does not delay them and all of them change at once.
	g.installWebhook(webhook{
		group: g.name, labels: inGroup(g.name), resource: "secrets", timeout: 10 * time.Second, admit: limited.admit,
	})
	history := g.recordTokens(g.minterOf("another-secret"))
	stopWriting := g.keepWritingSecrets()
	start := time.Now()
	for _, namespace := range g.namespaces {
		g.changeAPISecret(namespace, "another-secret")
	}
	took := history.await(tokens, 1, start).Sub(start)
	needed := time.Duration(tokens+limited.others.count(start, took)) * timePerCall
	failures := stopWriting()
	g.awaitReady(tokens)

	calls := limited.operator.Load()
	ratio := took.Seconds() / needed.Seconds()
	g.Logf("%d calls for %d tokens, in %.1fs: %.2f times what the webhook needs", calls, tokens, took.Seconds(), ratio)
	if calls < tokens || calls > tokens*105/100 {
		g.Error("that is not within 5% above one call for each token")
	}
	if *long && ratio > 1.2 {
		g.Error("that is more than 1.2 times")
	}
	if len(failures) > 0 {
		g.Errorf("%d writes of other clients failed, as with: %v", len(failures), failures[0])
	}
	g.must(stayedReady())
}

const timePerCall = time.Second / 12

// A limitedWebhook serves calls in order, at a fixed rate. A call uses up its time even if its caller has given up.
type limitedWebhook struct {
	// operator counts the operator's calls, and others has the times of everyone else's.
	operator atomic.Int64
	others   timeline

	mu        sync.Mutex
	busyUntil time.Time
}

func (l *limitedWebhook) admit(ctx context.Context, request *admissionv1.AdmissionRequest) []byte {
	if request.UserInfo.Username == testbed.OperatorUser {
		l.operator.Add(1)
	} else {
		l.others.mark()
	}
	select {
	case <-time.After(time.Until(l.enqueue())):
	case <-ctx.Done():
	}
	return nil
}

// enqueue returns when a call that arrives now will have been served.
func (l *limitedWebhook) enqueue() time.Time {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	if l.busyUntil.Before(now) {
		l.busyUntil = now
	}
	l.busyUntil = l.busyUntil.Add(timePerCall)
	return l.busyUntil
}

// keepWritingSecrets simulates other clients by creating a Secret every second. Its stop function returns the errors.
func (g *group) keepWritingSecrets() (stop func() (failures []error)) {
	var mu sync.Mutex
	var failures []error
	write := func() {
		name := metav1.ObjectMeta{Namespace: g.namespace, GenerateName: "theirs-", Labels: inGroup(g.name)}
		err := g.cluster.Client.Create(g.Context(), &corev1.Secret{ObjectMeta: name})
		mu.Lock()
		defer mu.Unlock()
		if err != nil {
			failures = append(failures, err)
		}
	}
	ctx, cancel := context.WithCancel(g.Context())
	var writing sync.WaitGroup
	writing.Go(func() {
		wait.Until(func() { writing.Go(write) }, time.Second, ctx.Done())
	})
	return func() []error {
		cancel()
		writing.Wait()
		return failures
	}
}
