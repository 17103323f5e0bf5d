package suite

import (
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// countLogLines counts the operator's log lines that have all the words.
func countLogLines(words ...string) (count int) {
	operator.mu.Lock()
	defer operator.mu.Unlock()
	for line := range strings.Lines(operator.current.Log()) {
		matches := true
		for _, word := range words {
			matches = matches && strings.Contains(line, word)
		}
		if matches {
			count++
		}
	}
	return count
}

func TestEachWriteHasItsCauseInOneEventAndInTheLog(t *testing.T) {
	t.Parallel()
	type change func(s, web sandbox, resource *v1alpha1.SottToken)
	editTarget := func(edit func(*corev1.Secret)) change {
		return func(_, web sandbox, _ *v1alpha1.SottToken) {
			secret := web.secretRef("signup")
			web.edit(secret, func() { edit(secret) })
		}
	}
	editSpec := func(edit func(*v1alpha1.SottTokenSpec)) change {
		return func(s, _ sandbox, resource *v1alpha1.SottToken) { s.edit(resource, func() { edit(&resource.Spec) }) }
	}
	for cause, c := range map[string]struct {
		reason string
		change change
	}{
		"it had been deleted": {"TargetRepaired", func(_, web sandbox, _ *v1alpha1.SottToken) {
			web.delete(web.secretRef("signup"))
		}},
		"its token had been altered": {"TargetRepaired", editTarget(func(s *corev1.Secret) {
			s.Data["token"][0] ^= 1
		})},
		"were not as the operator writes": {"TargetRepaired", editTarget(func(s *corev1.Secret) { s.Labels = nil })},
		"the credentials changed": {"TokenWritten", func(s, _ sandbox, _ *v1alpha1.SottToken) {
			s.setAPISecret(newAPISecret)
		}},
		"a renewal was requested": {"TokenWritten", func(s, _ sandbox, resource *v1alpha1.SottToken) {
			s.annotate(resource, v1alpha1.RenewRequestedAnnotation, "now")
		}},
		"what goes into a token": {"TokenWritten", editSpec(func(spec *v1alpha1.SottTokenSpec) {
			spec.Validity.Duration = time.Hour
		})},
		"it had no token yet": {"TokenWritten", editSpec(func(spec *v1alpha1.SottTokenSpec) {
			spec.Targets = append(spec.Targets, v1alpha1.Target{Name: "second"})
		})},
		"the spec changed its keys": {"TargetUpdated", editSpec(func(spec *v1alpha1.SottTokenSpec) {
			spec.Targets[0].Labels = map[string]string{"team": "web"}
		})},
		"no longer one of the resource's targets": {"TargetReleased", editSpec(func(spec *v1alpha1.SottTokenSpec) {
			spec.Targets[0] = v1alpha1.Target{}
		})},
		"consent to share": {"TargetReleased", func(_, web sandbox, _ *v1alpha1.SottToken) {
			web.annotate(web.namespaceRef(), v1alpha1.AcceptFromAnnotation, "")
		}},
		"its resource was deleted": {"TargetReleased", func(s, _ sandbox, resource *v1alpha1.SottToken) {
			s.delete(resource)
		}},
	} {
		t.Run(cause, func(t *testing.T) {
			s := parallelTest(t)
			web := s.newNamespace(nil, s.ns)
			resource := s.issue(0, v1alpha1.Target{Namespace: web.ns})
			s.wantEvents("Normal Issued")
			before := countLogLines(`"level":"info"`, s.ns, cause)
			c.change(s, web, resource)
			s.awaitEvents(func(events []corev1.Event) error {
				count := 0
				for _, event := range events {
					if event.Reason == c.reason && strings.Contains(event.Message, cause) {
						count++
					}
				}
				return expect(count == 1, "%d Events have the cause: %v", count, events)
			})
			logged := countLogLines(`"level":"info"`, s.ns, cause) - before
			decided := countLogLines(`"level":"debug"`, s.ns, cause)
			if logged != 1 || decided == 0 {
				t.Errorf("the cause is in %d lines of the log, and in %d decisions", logged, decided)
			}
		})
	}
}
