package credstore

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/utils/ptr"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credcheck"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/token"
)

// maxConditionMessage limits the message of the condition CredentialsVerified, in bytes.
const maxConditionMessage = 700

// A Snapshot is what the keeper of a credentials Secret knew at one moment. It never changes.
type Snapshot struct {
	// Version identifies the snapshot among those of all Secrets.
	Version int64
	// Export is the Secret's export-to annotation.
	Export permission.Export
	// RetryAt is when to call [Store.Read] again because the Secret could not be read. Otherwise it is zero.
	RetryAt time.Time

	ref v1alpha1.CredentialsRef
	// stored is the key that is in the Secret. If it is nil, problem says why.
	stored  *issuer.MintingKey
	problem *problem.Problem
	// keyConfirmed is true if the Secret's api-key annotation confirms the API key.
	keyConfirmed bool
	// regions has the findings of each verification, sorted by region.
	regions []findings
	// keyAnswers has an entry for each region that a user with the issuer ServerTime names.
	keyAnswers map[string]issuer.KeyAnswer

	tenant *issuer.Tenant
	keeper *keeper
}

// findings are what the checks in one region have shown.
type findings struct {
	region string
	// asked is true while a user asks for checks.
	asked    bool
	stored   candidate
	previous []candidate
	// awaited is true while the first answer about the stored key is expected shortly.
	awaited bool
}

// A Verdict says what a snapshot means for one user.
type Verdict struct {
	// Credentials are what tokens are minted with. Their MintingKey is nil if nothing can be minted.
	Credentials issuer.Credentials
	// Held is true during a hold. The key is then a previous one, and not the stored one.
	Held bool
	// Problem makes the user not Ready. If there is a key, it does not stop minting.
	Problem *problem.Problem

	// Condition is the condition CredentialsVerified. It is nil unless the user asks for checks.
	Condition *metav1.Condition
	// RefusalDigest is the new status.refusedCredentialsDigest.
	RefusalDigest string
	// APISecretUnused is the new status.apiSecretUnused.
	APISecretUnused bool
	// Pending says that an answer is expected shortly, and that the status should not be written before it comes.
	Pending bool

	// APIKeyConfirmed says that the Secret's api-key annotation confirms the API key.
	APIKeyConfirmed bool
	// APIKeyRefused says that the vendor does not know the API key. The value may really be the API secret, so it
	// must not reach pods that do not have it yet.
	APIKeyRefused bool
	// APIKeyUnanswered says that the vendor's first answer about the API key is awaited.
	// It has the effect of APIKeyRefused.
	APIKeyUnanswered bool
}

// KeyVersion returns the version of the key that mints, or zero if there is none.
func (v Verdict) KeyVersion() int64 { return versionOf(v.Credentials.MintingKey) }

// Judge returns which key mints a user's tokens now, and why. It is pure.
func (s *Snapshot) Judge(use Use) Verdict {
	if s.stored == nil {
		return s.judgeWithoutKey(use)
	}
	verdict := Verdict{
		APIKeyConfirmed: s.keyConfirmed,
		Credentials: issuer.Credentials{
			MintingKey: s.stored,
			Origin:     fmt.Sprintf("Secret %q", s.ref.Name),
			Namespace:  s.keeper.key.namespace,
			Tenant:     s.tenant,
			OnRefused:  s.keeper.rechecker(use.Region),
		},
	}
	if !use.ForLoginRadius() {
		return verdict
	}
	checksRequested := false
	if index := slices.IndexFunc(s.regions, func(f findings) bool { return f.region == use.Region }); index >= 0 {
		s.regions[index].judge(use, &verdict)
		checksRequested = s.regions[index].asked
	}
	s.judgeSottKey(use, checksRequested, &verdict)
	hasOwnChecks := use.VerifyCredentials && checksRequested
	if use.Issuer == v1alpha1.IssuerServerTime && !hasOwnChecks && verdict.Problem == nil {
		s.judgeKeyAnswer(use, &verdict)
	}
	return verdict
}

// judgeSottKey completes a verdict with what follows from a stored SOTT key.
// checksRequested says whether the vendor is asked about the credentials in the user's region.
func (s *Snapshot) judgeSottKey(use Use, checksRequested bool, verdict *Verdict) {
	if use.VerifyCredentials && !s.stored.HasAPISecret() {
		message := "The credentials are not verified, because " + credcheck.ErrNoAPISecret.Error()
		verdict.Condition = verifiedCondition(metav1.ConditionUnknown, v1alpha1.ReasonUnverified, message)
	}
	sendsSecret := checksRequested || !use.NeedsPrimarySecret()
	verdict.APISecretUnused = s.stored.HasKeyOfItsSecret() && !sendsSecret
	if !sendsSecret && !verdict.Held {
		verdict.Problem = cmp.Or(verdict.Credentials.CheckForHalfDoneReset(), verdict.Problem)
	}
}

// judgeWithoutKey returns the verdict for credentials that are missing or invalid.
// It keeps a refusal that the status notes, because the refused credentials may come back.
func (s *Snapshot) judgeWithoutKey(use Use) Verdict {
	verdict := Verdict{Problem: s.problem, RefusalDigest: use.Status.RefusedCredentialsDigest}
	if !use.VerifyCredentials {
		return verdict
	}
	noted := use.Status.refusal()
	if use.Status.RefusalReason == v1alpha1.ReasonClockSkew {
		noted = answer{reason: v1alpha1.ReasonClockSkew, message: skewMessage}
	}
	if noted.refuses(requirementOf(use)) {
		verdict.Condition = verifiedCondition(metav1.ConditionFalse, noted.reason, noted.message)
	} else {
		const message = "There are no usable credentials to verify"
		verdict.Condition = verifiedCondition(metav1.ConditionUnknown, v1alpha1.ReasonUnverified, message)
		verdict.RefusalDigest = ""
	}
	return verdict
}

const skewMessage = "the operator's clock is too far from the vendor's for these tokens; " +
	"set it right, or use issuer: ServerTime"

// judge completes a verdict with the vendor's answers.
func (f findings) judge(use Use, verdict *Verdict) {
	if held := heldKey(f.stored, f.previous, requirementOf(use)); held != nil {
		verdict.Credentials.MintingKey = held
		verdict.Held = true
	}
	condition := f.condition(use, verdict.Held)
	refused := condition.Status == metav1.ConditionFalse
	if refused && condition.Reason != v1alpha1.ReasonAwaitingVendor {
		verdict.reject(condition.Message)
	}
	verdict.APIKeyRefused = condition.Reason == v1alpha1.ReasonWrongKey
	verdict.Pending = f.awaited && !refused
	verdict.APIKeyUnanswered = verdict.Pending && !verdict.Held
	if use.VerifyCredentials {
		verdict.Condition = condition
		if refused {
			verdict.RefusalDigest = f.stored.key.RefusalDigest(f.region)
		}
	}
}

// condition returns the condition CredentialsVerified, which is about the stored key also during a hold.
func (f findings) condition(use Use, held bool) *metav1.Condition {
	const holdMessage = "Tokens are minted with the previous API secret"
	needed := requirementOf(use)
	conclusive := f.stored.conclusive
	latest := f.stored.latest
	switch {
	case conclusive.refuses(needed) && held:
		return verifiedCondition(metav1.ConditionFalse, v1alpha1.ReasonAwaitingVendor,
			holdMessage+" until LoginRadius accepts the stored one. If you have just reset the secret, wait, "+
				"and do not restart the operator meanwhile. Only if you have not, act on this: "+
				conclusive.reason+": "+conclusive.message)
	case conclusive.refuses(needed):
		return verifiedCondition(metav1.ConditionFalse, conclusive.reason, conclusive.message)
	case f.stored.clockIsTooFarOff(use), f.skewWasNoted(use):
		return verifiedCondition(metav1.ConditionFalse, v1alpha1.ReasonClockSkew, skewMessage)
	case latest.accepts(needed):
		return verifiedCondition(metav1.ConditionTrue, v1alpha1.ReasonValid, credcheck.AcceptedMessage)
	}
	message := cmp.Or(latest.message, "LoginRadius has not answered yet")
	if held {
		message = fmt.Sprintf("%s, for at most %v after the change: %s", holdMessage, maxUnconfirmedHold, message)
	}
	return verifiedCondition(metav1.ConditionUnknown, v1alpha1.ReasonUnverified, message)
}

// skewWasNoted reports whether a user's status says that the clock is too far off, and this process knows no better.
func (f findings) skewWasNoted(use Use) bool {
	measured := f.stored.latest.skewKnown || f.stored.conclusive.skewKnown
	return !measured && use.VerifyCredentials && use.Issuer == v1alpha1.IssuerLocal &&
		use.Status.RefusalReason == v1alpha1.ReasonClockSkew &&
		use.Status.RefusedCredentialsDigest == f.stored.key.RefusalDigest(f.region)
}

// judgeKeyAnswer completes the verdict of a user with the issuer ServerTime that has no checks. That issuer goes on
// minting with the last known skew when the vendor refuses its API key, but the vendor will refuse those tokens too.
func (s *Snapshot) judgeKeyAnswer(use Use, verdict *Verdict) {
	if !use.IsSource && use.Status.APIKeyDigest != s.stored.KeyDigest() {
		return // The resource has minted no token with this API key yet, so a refusal shows as a failure to mint.
	}
	keyAnswer := s.keyAnswers[use.Region]
	digest := token.Digest(s.stored.KeyDigest() + " " + use.Region)
	switch {
	case keyAnswer.Refusal != "":
		verdict.reject(keyAnswer.Refusal)
		verdict.RefusalDigest = digest
	case !keyAnswer.Accepted && use.Status.RefusedCredentialsDigest == digest:
		// This process has not read the clock yet, so the refusal in the status still applies.
		verdict.reject("LoginRadius did not take the API key when it last answered; copy it again, or set spec.region")
		verdict.RefusalDigest = digest
	}
}

// reject sets the problem for credentials that the vendor refuses.
func (v *Verdict) reject(message string) {
	v.Problem = problem.New(v1alpha1.ReasonCredentialsRejected, problem.Change, "%s: %s", v.Credentials.Origin, message)
	v.Problem.TokensRefused = true
}

// verifiedCondition returns a condition of the type CredentialsVerified.
func verifiedCondition(status metav1.ConditionStatus, reason, message string) *metav1.Condition {
	return &metav1.Condition{
		Type:    v1alpha1.ConditionCredentialsVerified,
		Status:  status,
		Reason:  reason,
		Message: problem.Shorten(message, maxConditionMessage),
	}
}

// storedCandidate returns the stored key, without any answers.
func (s *Snapshot) storedCandidate() candidate {
	return candidate{key: s.stored, secretName: s.ref.Name}
}

func (s *Snapshot) setKeyAnswer(region string, keyAnswer issuer.KeyAnswer) {
	if s.keyAnswers == nil {
		s.keyAnswers = map[string]issuer.KeyAnswer{}
	}
	s.keyAnswers[region] = keyAnswer
}

// saysTheSameAs reports whether two snapshots of one Secret differ in nothing but their versions.
func (s *Snapshot) saysTheSameAs(other *Snapshot) bool {
	sameFindings := func(a, b findings) bool {
		return a.region == b.region && a.asked == b.asked && a.awaited == b.awaited &&
			a.stored.saysTheSameAs(b.stored) &&
			slices.EqualFunc(a.previous, b.previous, candidate.saysTheSameAs)
	}
	return s.Export == other.Export &&
		s.RetryAt.Equal(other.RetryAt) &&
		s.keyConfirmed == other.keyConfirmed &&
		versionOf(s.stored) == versionOf(other.stored) &&
		ptr.Equal(s.problem, other.problem) &&
		maps.Equal(s.keyAnswers, other.keyAnswers) &&
		slices.EqualFunc(s.regions, other.regions, sameFindings)
}
