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

// wantToken waits for a Secret with a valid token of the usual credentials.
func (s sandbox) wantToken(name string, checks ...func(*corev1.Secret) error) *corev1.Secret {
	s.Helper()
	return s.wantSecret(name, append(checks, mintedBy(testbed.Minter()))...)
}

func mintedBy(minter *loginradius.Minter) func(*corev1.Secret) error {
	return func(secret *corev1.Secret) error {
		_, err := testbed.Verify(minter, secret, "token", time.Now())
		return err
	}
}

func renewedSince(old *corev1.Secret) func(*corev1.Secret) error {
	return func(secret *corev1.Secret) error {
		return expect(string(secret.Data["expiresAt"]) > string(old.Data["expiresAt"]), "the token was not renewed")
	}
}

func hasKeys(keys ...string) func(*corev1.Secret) error {
	return func(secret *corev1.Secret) error {
		got := slices.Sorted(maps.Keys(secret.Data))
		return expect(slices.Equal(got, slices.Sorted(slices.Values(keys))), "the keys are %v, not %v", got, keys)
	}
}

// hasOnlyForeignContent checks that a Secret from [sandbox.foreign] is as its owner made it, and still handed over.
func hasOnlyForeignContent(secret *corev1.Secret) error {
	want := sandbox{}.foreignSecret("", nil)
	want.Annotations[v1alpha1.OwnerAnnotation] = secret.Annotations[v1alpha1.OwnerAnnotation]
	return expect(len(secret.Data) == 1 && string(secret.Data["theirs"]) == "data" && len(secret.OwnerReferences) == 0 &&
		maps.Equal(secret.Labels, want.Labels) && maps.Equal(secret.Annotations, want.Annotations),
		"it has the keys %v, labels %v and annotations %v", slices.Collect(maps.Keys(secret.Data)), secret.Labels, secret.Annotations)
}

func (s sandbox) wantGone(object client.Object) {
	s.Helper()
	s.eventually(func() error {
		err := reload(s, object)
		return expect(apierrors.IsNotFound(err), "%s is still there (%v)", object.GetName(), err)
	})
}

func (s sandbox) wantUnchanged(before *corev1.Secret) {
	s.Helper()
	if after := (sandbox{s.T, before.Namespace}).getSecret(before.Name); after.ResourceVersion != before.ResourceVersion {
		s.Fatalf("Secret %s was written", before.Name)
	}
}

// wantCondition waits for a condition of the present generation whose message has all the words.
func (s sandbox) wantCondition(resource v1alpha1.Resource, kind string, status metav1.ConditionStatus, reason string, words ...string) {
	s.Helper()
	s.eventually(func() error {
		if err := reload(s, resource); err != nil {
			return err
		}
		got := meta.FindStatusCondition(resource.TokenStatus().Conditions, kind)
		if got != nil && leakPattern.MatchString(got.Message) {
			s.Fatalf("the status leaks: %s", got.Message)
		}
		return expect(got != nil && got.Status == status && got.Reason == reason && resource.TokenStatus().ObservedGeneration == resource.GetGeneration() &&
			!slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(got.Message, word) }),
			"want %s=%s (%s) with %q, got %+v", kind, status, reason, words, got)
	})
}

func (s sandbox) wantReady(resource v1alpha1.Resource, words ...string) {
	s.Helper()
	s.wantCondition(resource, "Ready", "True", "Issued", words...)
	s.checkStalledCondition(resource, false)
}

// wantFailure waits for a failure that something other than the spec can mend.
func (s sandbox) wantFailure(resource v1alpha1.Resource, reason string, words ...string) {
	s.Helper()
	s.wantCondition(resource, "Ready", "False", reason, words...)
	s.checkStalledCondition(resource, false)
}

// wantStalled waits for a failure that only the spec can mend.
func (s sandbox) wantStalled(resource v1alpha1.Resource, reason string, words ...string) {
	s.Helper()
	s.wantCondition(resource, "Ready", "False", reason, words...)
	s.checkStalledCondition(resource, true)
}

func (s sandbox) checkStalledCondition(resource v1alpha1.Resource, want bool) {
	s.Helper()
	got := meta.FindStatusCondition(resource.TokenStatus().Conditions, "Stalled")
	if (got != nil) != want || got != nil && got.Status != "True" {
		s.Fatalf("Stalled is %+v", got)
	}
}

// countRequests counts the operator's requests since a time, in this namespace and the others.
func (s sandbox) countRequests(since time.Time, others ...sandbox) map[string]int {
	s.Helper()
	all, err := cluster.Requests()
	s.must(err)
	namespaces := map[string]bool{s.ns: true}
	for _, other := range others {
		namespaces[other.ns] = true
	}
	counts := map[string]int{}
	for _, request := range all {
		if request.User.Username == testbed.OperatorUser && request.Received.After(since) && namespaces[request.ObjectRef.Namespace] {
			counts[request.String()]++
		}
	}
	return counts
}

// waitForQuiet waits for a spell with no request at all, which a loop never gives, and returns its end.
func (s sandbox) waitForQuiet(others ...sandbox) time.Time {
	s.Helper()
	s.eventually(func() error {
		start := time.Now()
		time.Sleep(quietPeriod)
		counts := s.countRequests(start, others...)
		return expect(len(counts) == 0, "the operator keeps sending %v", counts)
	})
	return time.Now()
}

// wantEvents waits until the reasons of the namespace's Events are exactly these.
func (s sandbox) wantEvents(reasons ...string) {
	s.Helper()
	s.eventually(func() error {
		var events corev1.EventList
		s.must(cluster.Client.List(s.Context(), &events, client.InNamespace(s.ns)))
		var got []string
		for _, event := range events.Items {
			got = append(got, event.Type+" "+event.Reason)
		}
		return expect(slices.Equal(got, reasons), "the Events are %q, not %q", got, reasons)
	})
}
