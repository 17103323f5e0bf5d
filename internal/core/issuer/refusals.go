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
	"github.com/sott-operator/sott-operator/internal/core/credcheck"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// When the vendor has refused credentials, the refusal applies until the credentials change or the vendor accepts
// them. A check that gets no answer does not end it. So the last conclusive result, which is one in which the vendor
// either accepted or refused the credentials, is kept in memory. A refusal is also kept in the resource's status,
// for the next leader.

// maxCachedResults limits the resultCache, which also keeps results for credentials that no resource uses any more.
const maxCachedResults = 4096

// A resultCache has the last conclusive result for each pair of credentials. An entry outlives its [checker], because
// credentials that were replaced may be put back. The zero value is ready to use.
type resultCache struct {
	once    sync.Once
	results *lru.Cache
}

// A resultKey identifies an entry of the resultCache. It leaves out spec.signRequests, which has no bearing on whether
// the credentials are valid.
type resultKey struct {
	credentialsHash [sha256.Size]byte
	region          string
}

func (c *resultCache) cache() *lru.Cache {
	c.once.Do(func() { c.results = lru.New(maxCachedResults) })
	return c.results
}

// get returns the last conclusive result, or nil if there is none.
func (c *resultCache) get(key resultKey) *credcheck.Result {
	found, _ := c.cache().Get(key)
	result, _ := found.(*credcheck.Result)
	return result
}

func (c *resultCache) put(key resultKey, result *credcheck.Result) { c.cache().Add(key, result) }

// refusalDigest identifies the credentials and the region that a refusal applies to. It is made from the seal key,
// so that testing a guess of the API secret against the digest is as slow as testing it against a token.
func refusalDigest(key *derivedKey, sott *v1alpha1.SottToken) string {
	return token.Digest(key.sealKey.Reveal() + " " + sott.Spec.Region)
}

// refusalInStatus returns the condition for a refusal that the resource's status records for this digest, possibly
// from an earlier leader. It returns nil if there is no such refusal, or if it does not apply to the present spec.
func refusalInStatus(sott *v1alpha1.SottToken, digest string) *metav1.Condition {
	stored := meta.FindStatusCondition(sott.Status.Conditions, v1alpha1.ConditionCredentialsVerified)
	if stored == nil || stored.Status != metav1.ConditionFalse || sott.Status.RefusedCredentialsDigest != digest {
		return nil
	}
	switch stored.Reason {
	case v1alpha1.ReasonAwaitingVendor:
		// The hold cannot go on, because the previous API secret was only in the memory of the leader that wrote this.
		return verifiedCondition(metav1.ConditionFalse, v1alpha1.ReasonWrongSecret,
			"LoginRadius did not take this secret when it last answered; "+
				"copy it again from the tenant's console (a reset takes 20 minutes to apply)")
	case v1alpha1.ReasonAdditionalSecret:
		if sott.Spec.Issuer == v1alpha1.IssuerAPI {
			return nil // This issuer works with an additional secret.
		}
	case v1alpha1.ReasonClockSkew:
		if CallsVendor(sott) {
			return nil // These issuers do not depend on the operator's clock being right.
		}
	}
	return verifiedCondition(metav1.ConditionFalse, stored.Reason, stored.Message)
}

// verdictWithoutCredentials returns the verdict for a resource whose credentials are missing or invalid.
// It keeps a refusal that the status records, because the refused credentials may come back.
func verdictWithoutCredentials(sott *v1alpha1.SottToken) Verdict {
	digest := sott.Status.RefusedCredentialsDigest
	recorded := refusalInStatus(sott, digest)
	if recorded != nil {
		return Verdict{Condition: recorded, RefusalDigest: digest}
	}
	const message = "There are no usable credentials to verify"
	return Verdict{Condition: verifiedCondition(metav1.ConditionUnknown, v1alpha1.ReasonUnverified, message)}
}

// keyRefusalInterval is how often a resource with the issuer ServerTime looks for a refusal of its API key in the
// last reading of the vendor's clock. Looking makes no request.
const keyRefusalInterval = 45 * time.Second

// verdictWithoutVerification returns the verdict for a resource that does not set spec.verifyCredentials. The verdict
// is zero except for the issuer ServerTime. That issuer goes on minting with the last known skew when the vendor
// refuses its API key. The vendor will refuse those tokens too, so the verdict reports a problem.
func (v *verifier) verdictWithoutVerification(
	sott *v1alpha1.SottToken, stored *credentials.Credentials, now time.Time,
) Verdict {
	if sott.Spec.Issuer != v1alpha1.IssuerServerTime {
		return Verdict{}
	}
	if stored.Problem != nil {
		return Verdict{RefusalDigest: sott.Status.RefusedCredentialsDigest}
	}
	verdict := Verdict{WakeAt: now.Add(keyRefusalInterval)}
	if sott.Status.APIKeyDigest != stored.KeyDigest() {
		return verdict // No token has been minted with this API key yet, so a refusal shows as a failure to mint.
	}
	clock := v.kind.tenant(stored.APIKey.Reveal()).lastReading(sott.Spec.Region)
	digest := token.Digest(stored.KeyDigest() + " " + sott.Spec.Region)
	switch {
	case clock.wrongKeyErr != nil:
		verdict.Problem = refusalProblem(sott, clock.wrongKeyErr.Error())
		verdict.RefusalDigest = digest
	case clock.localTime.IsZero() && sott.Status.RefusedCredentialsDigest == digest:
		// This process has not read the clock yet, so the refusal in the status still applies.
		const message = "LoginRadius did not take the API key when it last answered; copy it again, or set spec.region"
		verdict.Problem = refusalProblem(sott, message)
		verdict.RefusalDigest = digest
	}
	return verdict
}

// refusalVerdict returns the verdict for credentials that the vendor refuses, as the condition describes.
func refusalVerdict(sott *v1alpha1.SottToken, refusal *metav1.Condition) Verdict {
	return Verdict{Condition: refusal, Problem: refusalProblem(sott, refusal.Message)}
}

func refusalProblem(sott *v1alpha1.SottToken, message string) *problem.Problem {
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
