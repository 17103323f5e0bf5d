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
func (s scene) wantSecret(name string, checks ...func(*corev1.Secret) error) *corev1.Secret {
	s.Helper()
	secret := s.ref(name)
	s.eventually(func() error {
		err := get(s, secret)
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
func (s scene) wantToken(name string, checks ...func(*corev1.Secret) error) *corev1.Secret {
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

// onlyTheirs checks that a Secret from [scene.foreign] is as its owner made it, and still handed over.
func onlyTheirs(secret *corev1.Secret) error {
	want := scene{}.foreign("", nil)
	want.Annotations[v1alpha1.OwnerAnnotation] = secret.Annotations[v1alpha1.OwnerAnnotation]
	return expect(len(secret.Data) == 1 && string(secret.Data["theirs"]) == "data" && len(secret.OwnerReferences) == 0 &&
		maps.Equal(secret.Labels, want.Labels) && maps.Equal(secret.Annotations, want.Annotations),
		"it has the keys %v, labels %v and annotations %v", slices.Collect(maps.Keys(secret.Data)), secret.Labels, secret.Annotations)
}

func (s scene) wantGone(object client.Object) {
	s.Helper()
	s.eventually(func() error {
		err := get(s, object)
		return expect(apierrors.IsNotFound(err), "%s is still there (%v)", object.GetName(), err)
	})
}

func (s scene) wantUnchanged(before *corev1.Secret) {
	s.Helper()
	if after := (scene{s.T, before.Namespace}).secret(before.Name); after.ResourceVersion != before.ResourceVersion {
		s.Fatalf("Secret %s was written", before.Name)
	}
}

// wantCondition waits for a condition of the present generation whose message has all the words.
func (s scene) wantCondition(resource v1alpha1.Resource, kind string, status metav1.ConditionStatus, reason string, words ...string) {
	s.Helper()
	s.eventually(func() error {
		if err := get(s, resource); err != nil {
			return err
		}
		got := meta.FindStatusCondition(resource.TokenStatus().Conditions, kind)
		if got != nil && leak.MatchString(got.Message) {
			s.Fatalf("the status leaks: %s", got.Message)
		}
		return expect(got != nil && got.Status == status && got.Reason == reason && resource.TokenStatus().ObservedGeneration == resource.GetGeneration() &&
			!slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(got.Message, word) }),
			"want %s=%s (%s) with %q, got %+v", kind, status, reason, words, got)
	})
}

func (s scene) wantReady(resource v1alpha1.Resource, words ...string) {
	s.Helper()
	s.wantCondition(resource, "Ready", "True", "Issued", words...)
	s.wantStalled(resource, false)
}

// wantFailure waits for a failure that something other than the spec can mend.
func (s scene) wantFailure(resource v1alpha1.Resource, reason string, words ...string) {
	s.Helper()
	s.wantCondition(resource, "Ready", "False", reason, words...)
	s.wantStalled(resource, false)
}

// wantStall waits for a failure that only the spec can mend.
func (s scene) wantStall(resource v1alpha1.Resource, reason string, words ...string) {
	s.Helper()
	s.wantCondition(resource, "Ready", "False", reason, words...)
	s.wantStalled(resource, true)
}

func (s scene) wantStalled(resource v1alpha1.Resource, want bool) {
	s.Helper()
	got := meta.FindStatusCondition(resource.TokenStatus().Conditions, "Stalled")
	if (got != nil) != want || got != nil && got.Status != "True" {
		s.Fatalf("Stalled is %+v", got)
	}
}

// requests counts the operator's requests since a time, in this namespace and the others.
func (s scene) requests(since time.Time, others ...scene) map[string]int {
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

// wantCalm waits for a spell with no request at all, which a loop never gives, and returns its end.
func (s scene) wantCalm(others ...scene) time.Time {
	s.Helper()
	s.eventually(func() error {
		start := time.Now()
		time.Sleep(calm)
		counts := s.requests(start, others...)
		return expect(len(counts) == 0, "the operator keeps sending %v", counts)
	})
	return time.Now()
}

// wantEvents waits until the reasons of the namespace's Events are exactly these.
func (s scene) wantEvents(reasons ...string) {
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
