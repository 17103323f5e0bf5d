package issuer

import (
	"crypto/sha256"
	"errors"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/lru"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/checkup"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// The vendor's refusal of credentials stands until they change or the vendor takes them. Not being able to ask
// is no news. So the last clear answer is kept in two places: in memory, and for the next leader in the status.

// maxClearAnswers bounds the answers that are kept for credentials that no resource has any more.
const maxClearAnswers = 4096

// clearAnswers has the last check of each pair of credentials in which the vendor said yes or no.
// It outlasts the [check], since credentials that were replaced may be put back. The zero value is ready.
type clearAnswers struct {
	once    sync.Once
	results *lru.Cache
}

// An answerKey leaves out how requests are signed, which does not change what the vendor thinks of the credentials.
type answerKey struct {
	credentials [sha256.Size]byte
	region      string
}

func (a *clearAnswers) cache() *lru.Cache {
	a.once.Do(func() { a.results = lru.New(maxClearAnswers) })
	return a.results
}

func (a *clearAnswers) get(key answerKey) *checkup.Result {
	found, _ := a.cache().Get(key)
	result, _ := found.(*checkup.Result)
	return result
}

func (a *clearAnswers) put(key answerKey, result *checkup.Result) { a.cache().Add(key, result) }

// refusalDigest identifies what a refusal is about. It is made from the seal's
// key, so guessing the API secret from it is as costly as from a token.
func refusalDigest(key *derivedKey, sott *v1alpha1.SottToken) string {
	return token.Digest(key.sealKey.Reveal() + " " + sott.Spec.Region)
}

// refusalInStatus returns the condition in which an earlier leader recorded a refusal that still applies, or nil.
func refusalInStatus(sott *v1alpha1.SottToken, digest string) *metav1.Condition {
	stored := meta.FindStatusCondition(sott.Status.Conditions, v1alpha1.ConditionCredentialsVerified)
	if stored == nil || stored.Status != metav1.ConditionFalse || sott.Status.RefusedCredentialsDigest != digest {
		return nil
	}
	switch stored.Reason {
	case v1alpha1.ReasonAwaitingVendor:
		// The secret before this one was known only to that leader.
		return verified(metav1.ConditionFalse, v1alpha1.ReasonWrongSecret,
			"LoginRadius did not take this secret when it last answered; "+
				"copy it again from the tenant's console (a reset takes 20 minutes to apply)")
	case v1alpha1.ReasonAdditionalSecret:
		if sott.Spec.Issuer == v1alpha1.IssuerAPI {
			return nil
		}
	case v1alpha1.ReasonClockSkew:
		if CallsVendor(sott) {
			return nil
		}
	}
	return verified(metav1.ConditionFalse, stored.Reason, stored.Message)
}

// withoutCredentials is the verdict while there are none to verify.
// A recorded refusal stays, since the same ones may come back.
func withoutCredentials(sott *v1alpha1.SottToken) Verdict {
	digest := sott.Status.RefusedCredentialsDigest
	recorded := refusalInStatus(sott, digest)
	if recorded != nil {
		return Verdict{Condition: recorded, RefusalDigest: digest}
	}
	const none = "There are no usable credentials to verify"
	return Verdict{Condition: verified(metav1.ConditionUnknown, v1alpha1.ReasonUnverified, none)}
}

// clockLook is how often a resource with the issuer ServerTime looks at
// what the vendor said when its clock was last read.
const clockLook = 45 * time.Second

// unasked is the verdict for a resource without spec.verifyCredentials. The issuer ServerTime
// goes on minting when the vendor refuses its API key, but those tokens will be refused too.
func (v *verifier) unasked(sott *v1alpha1.SottToken, stored *credentials.Credentials, now time.Time) Verdict {
	if sott.Spec.Issuer != v1alpha1.IssuerServerTime {
		return Verdict{}
	}
	if stored.Problem != nil {
		return Verdict{RefusalDigest: sott.Status.RefusedCredentialsDigest}
	}
	verdict := Verdict{WakeAt: now.Add(clockLook)}
	if sott.Status.APIKeyDigest != stored.KeyDigest() {
		return verdict // No token was ever minted with this key, so a refusal shows as a failure to mint.
	}
	clock := v.kind.tenant(stored.APIKey.Reveal()).lastReading(sott.Spec.Region)
	digest := token.Digest(stored.KeyDigest() + " " + sott.Spec.Region)
	switch {
	case clock.keyRefusal != nil:
		verdict.Problem, verdict.RefusalDigest = rejection(sott, clock.keyRefusal.Error()), digest
	case clock.local.IsZero() && sott.Status.RefusedCredentialsDigest == digest:
		const earlier = "LoginRadius did not take the API key when it last answered; copy it again, or set spec.region"
		verdict.Problem, verdict.RefusalDigest = rejection(sott, earlier), digest
	}
	return verdict
}

// rejected returns the verdict for credentials that the vendor refuses.
func rejected(sott *v1alpha1.SottToken, refusal *metav1.Condition) Verdict {
	return Verdict{Condition: refusal, Problem: rejection(sott, refusal.Message)}
}

func rejection(sott *v1alpha1.SottToken, message string) *problem.Problem {
	return problem.New(v1alpha1.ReasonCredentialsRejected, problem.Change,
		"Secret %q: %s", sott.Spec.CredentialsRef.Name, message)
}

func isWrongKey(err error) bool {
	refusal, refused := errors.AsType[*loginradius.APIError](err)
	return refused && refusal.WrongKey()
}

func isWrongSecret(err error) bool {
	refusal, refused := errors.AsType[*loginradius.APIError](err)
	return refused && refusal.WrongSecret()
}
