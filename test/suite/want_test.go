package suite

import (
	"maps"
	"slices"
	"strings"
	"time"

	corev1 "k8s.io/api/core/v1"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// wantSecret waits for a Secret that passes the checks.
func (s sandbox) wantSecret(name string, checks ...func(*corev1.Secret) error) *corev1.Secret {
	s.Helper()
	secret := s.secretRef(name)
	s.eventually(func() error {
		err := reload(s, secret)
		for _, check := range checks {
			if err == nil {
				err = check(secret)
			}
		}
		return err
	})
	return secret
}

// wantToken waits for a Secret that passes the checks and holds a valid token of [testbed.Credentials].
func (s sandbox) wantToken(name string, checks ...func(*corev1.Secret) error) *corev1.Secret {
	s.Helper()
	return s.wantSecret(name, append(checks, mintedBy(testbed.Minter()))...)
}

// mintedBy returns a check that a Secret holds a token of the minter's credentials that is valid now.
func mintedBy(minter *loginradius.Minter) func(*corev1.Secret) error {
	return func(secret *corev1.Secret) error {
		_, err := testbed.Verify(minter, secret, "token", time.Now())
		return err
	}
}

// renewedSince returns a check that a Secret's token expires later than the one in old.
func renewedSince(old *corev1.Secret) func(*corev1.Secret) error {
	return func(secret *corev1.Secret) error {
		return expect(string(secret.Data["expiresAt"]) > string(old.Data["expiresAt"]), "the token was not renewed")
	}
}

// hasKeys returns a check that a Secret has exactly these data keys.
func hasKeys(keys ...string) func(*corev1.Secret) error {
	return func(secret *corev1.Secret) error {
		got := slices.Sorted(maps.Keys(secret.Data))
		return expect(slices.Equal(got, slices.Sorted(slices.Values(keys))), "the keys are %v, not %v", got, keys)
	}
}

// hasOnlyForeignContent checks that a Secret from [sandbox.foreignSecret] holds exactly what it was created with.
// The owner annotation may have any value, but must still be there.
func hasOnlyForeignContent(secret *corev1.Secret) error {
	want := sandbox{}.foreignSecret("", nil)
	want.Annotations[v1alpha1.OwnerAnnotation] = secret.Annotations[v1alpha1.OwnerAnnotation]
	sameData := len(secret.Data) == 1 && string(secret.Data["theirs"]) == "data"
	sameMetadata := len(secret.OwnerReferences) == 0 &&
		maps.Equal(secret.Labels, want.Labels) &&
		maps.Equal(secret.Annotations, want.Annotations)
	return expect(sameData && sameMetadata, "it has the keys %v, labels %v and annotations %v",
		slices.Collect(maps.Keys(secret.Data)), secret.Labels, secret.Annotations)
}

// wantGone waits until the object does not exist.
func (s sandbox) wantGone(object client.Object) {
	s.Helper()
	s.eventually(func() error {
		err := reload(s, object)
		return expect(apierrors.IsNotFound(err), "%s is still there (%v)", object.GetName(), err)
	})
}

// wantUnchanged checks that a Secret, in any namespace, has not been written since before was read.
func (s sandbox) wantUnchanged(before *corev1.Secret) {
	s.Helper()
	after := sandbox{s.T, before.Namespace}.getSecret(before.Name)
	if after.ResourceVersion != before.ResourceVersion {
		s.Fatalf("Secret %s was written", before.Name)
	}
}

// wantCondition waits until the status describes the resource's current generation and has that condition, with a
// message that contains all the words. It reloads the resource, and fails the test if the message leaks a secret.
func (s sandbox) wantCondition(
	resource v1alpha1.Resource, conditionType string, status metav1.ConditionStatus, reason string, words ...string,
) {
	s.Helper()
	s.eventually(func() error {
		if err := reload(s, resource); err != nil {
			return err
		}
		got := meta.FindStatusCondition(resource.TokenStatus().Conditions, conditionType)
		if got != nil && leakPattern.MatchString(got.Message) {
			s.Fatalf("the status leaks: %s", got.Message)
		}
		isMissing := func(word string) bool { return !strings.Contains(got.Message, word) }
		matches := got != nil && got.Status == status && got.Reason == reason && !slices.ContainsFunc(words, isMissing)
		upToDate := resource.TokenStatus().ObservedGeneration == resource.GetGeneration()
		return expect(matches && upToDate,
			"want %s=%s (%s) with %q, got %+v", conditionType, status, reason, words, got)
	})
}

// wantReady waits until the resource is Ready, with a message that contains all the words.
func (s sandbox) wantReady(resource v1alpha1.Resource, words ...string) {
	s.Helper()
	defer s.wantValidateToPass(resource)
	s.wantCondition(resource, "Ready", "True", "Issued", words...)
	s.checkStalledCondition(resource, false)
}

// wantFailure waits until the resource is not Ready for that reason, and checks that it is not Stalled.
// Such a failure can end without a change of the spec.
func (s sandbox) wantFailure(resource v1alpha1.Resource, reason string, words ...string) {
	s.Helper()
	s.wantCondition(resource, "Ready", "False", reason, words...)
	s.checkStalledCondition(resource, false)
}

// wantStalled waits until the resource is not Ready for that reason, and checks that it is Stalled.
// Only a change of the spec can end such a failure.
func (s sandbox) wantStalled(resource v1alpha1.Resource, reason string, words ...string) {
	s.Helper()
	s.wantCondition(resource, "Ready", "False", reason, words...)
	s.checkStalledCondition(resource, true)
}

// checkStalledCondition checks that the Stalled condition is True if want is true, and absent otherwise.
func (s sandbox) checkStalledCondition(resource v1alpha1.Resource, want bool) {
	s.Helper()
	got := meta.FindStatusCondition(resource.TokenStatus().Conditions, "Stalled")
	if (got != nil) != want || got != nil && got.Status != "True" {
		s.Fatalf("Stalled is %+v", got)
	}
}

// requestsSince returns the requests that the operator has sent after a time, in this namespace and the others.
func (s sandbox) requestsSince(since time.Time, others ...sandbox) (requests []testbed.Request) {
	s.Helper()
	all, err := cluster.Requests()
	s.must(err)
	namespaces := map[string]bool{s.ns: true}
	for _, other := range others {
		namespaces[other.ns] = true
	}
	for _, request := range all {
		fromOperator := request.User.Username == testbed.OperatorUser
		if fromOperator && request.Received.After(since) && namespaces[request.ObjectRef.Namespace] {
			requests = append(requests, request)
		}
	}
	return requests
}

// countRequests counts the result of requestsSince. The keys are a verb and a resource, such as "patch secrets".
func (s sandbox) countRequests(since time.Time, others ...sandbox) map[string]int {
	s.Helper()
	counts := map[string]int{}
	for _, request := range s.requestsSince(since, others...) {
		counts[request.String()]++
	}
	return counts
}

// waitForQuiet waits until the operator has sent no request for quietPeriod, in this namespace and the others.
// It fails the test if the operator is caught in a loop of requests.
//
// It returns the start of that period, for countRequests. The end would not do: the audit log shows a request only once
// it is answered, so a renewal may have begun by then.
func (s sandbox) waitForQuiet(others ...sandbox) (start time.Time) {
	s.Helper()
	start = time.Now()
	s.eventually(func() error {
		time.Sleep(time.Until(start.Add(quietPeriod)))
		requests := s.requestsSince(start, others...)
		for _, request := range requests {
			if request.Received.After(start) {
				start = request.Received
			}
		}
		return expect(len(requests) == 0, "the operator keeps sending %v", requests)
	})
	return start
}

// awaitEvents waits until the Events of the namespace, oldest first, pass the check.
func (s sandbox) awaitEvents(check func([]corev1.Event) error) {
	s.Helper()
	s.must(testbed.Until(s.Context(), eventTimeout, func() error {
		var events corev1.EventList
		s.must(cluster.Client.List(s.Context(), &events, client.InNamespace(s.ns)))
		return check(events.Items)
	}))
}

// wantEvents waits until the namespace has exactly these Events, in order. Each is written as "<type> <reason>".
func (s sandbox) wantEvents(reasons ...string) {
	s.Helper()
	s.awaitEvents(func(events []corev1.Event) error {
		var got []string
		for _, event := range events {
			got = append(got, event.Type+" "+event.Reason)
		}
		return expect(slices.Equal(got, reasons), "the Events are %q, not %q", got, reasons)
	})
}

// wantEvent waits until the namespace has an Event with this reason, and with the words in its message.
func (s sandbox) wantEvent(reason, words string) {
	s.Helper()
	s.awaitEvents(func(events []corev1.Event) error {
		matches := func(e corev1.Event) bool { return e.Reason == reason && strings.Contains(e.Message, words) }
		return expect(slices.ContainsFunc(events, matches), "there is no Event %s with %q", reason, words)
	})
}
