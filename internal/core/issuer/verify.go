package issuer

import (
	"fmt"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

const (
	// maxUnconfirmedHold is how long a hold lasts while the vendor does not confirm that it still accepts the previous
	// API secret. It is the time that the vendor may take to apply the reset of a secret.
	maxUnconfirmedHold = 20 * time.Minute
	// firstAnswerWait is how long the status waits for the result of the first check, so that the condition does not
	// flip to Unknown and back at each restart.
	firstAnswerWait = 3 * time.Second
	// maxConditionMessage limits the message of the condition CredentialsVerified, in bytes.
	maxConditionMessage = 700
)

// A verifier implements [Verifier] for one SottToken.
type verifier struct {
	kind *Sott
	wake func()

	// credentials and historyKey are the inputs from which history and stored were looked up.
	credentials *credentials.Credentials
	historyKey  historyKey
	history     *secretHistory
	// stored checks the credentials that are in the Secret now.
	stored *checker
	// previous checks the last credentials that the vendor accepted. It is nil unless they are available for a hold.
	previous *checker
}

// Verifier implements [VerifiableKind].
func (k *Sott) Verifier(wake func()) Verifier { return &verifier{kind: k, wake: wake} }

// Close implements [Verifier]. The verifier can be used again afterwards.
func (v *verifier) Close() {
	v.stored.unsubscribe(v)
	v.previous.unsubscribe(v)
	*v = verifier{kind: v.kind, wake: v.wake}
}

// Verify implements [Verifier].
func (v *verifier) Verify(resource v1alpha1.Resource, stored *credentials.Credentials, now time.Time) Verdict {
	sott := resource.(*v1alpha1.SottToken)
	if !sott.Spec.VerifyCredentials {
		v.Close()
		return v.verdictWithoutVerification(sott, stored, now)
	}
	// These two cases keep the history, so that a hold still works if the Secret is deleted and created again.
	if stored.Problem != nil {
		return verdictWithoutCredentials(sott)
	}
	if err := v.setCredentials(sott, stored); err != nil {
		return verdictWithoutCredentials(sott)
	}

	facts := verdictFacts{now: now, mintsLocally: v.historyKey.mintsLocally}
	maxAge := func(state checkState) time.Duration {
		inDoubt := !state.accepted(facts.mintsLocally) || state.clockTooFarOff(sott)
		changedRecently := now.Sub(state.changedAt) < pollDuration
		if inDoubt && (changedRecently || v.previous != nil) {
			return pollInterval
		}
		return checkInterval
	}
	var nextPoll time.Time
	facts.stored, nextPoll = v.stored.poll(v, now, maxAge)
	v.addPreviousSecret(&facts, secretSource{name: sott.Spec.CredentialsRef.Name, exportTo: stored.ExportTo})

	verdict, hold := decideVerdict(facts, sott)
	digest := refusalDigest(v.stored.key, sott)
	recorded := refusalInStatus(sott, digest)
	if facts.stored.lastConclusive == nil && recorded != nil && !hold {
		// This process has no conclusive result yet, so the refusal in the status still applies.
		verdict = refusalVerdict(sott, recorded)
	}
	if verdict.Condition.Status == metav1.ConditionFalse {
		verdict.RefusalDigest = digest
	}
	verdict.KeyRefused = verdict.Condition.Reason == v1alpha1.ReasonWrongKey
	verdict.WakeAt = rotation.Earlier(verdict.WakeAt, nextPoll)
	if hold {
		verdict.FallbackCredentials = &v.previous.pair
	}
	return verdict
}

// addPreviousSecret adds to the facts what the vendor says about the previous API secret, if there is one.
// It also updates the history, by extending or ending the hold.
func (v *verifier) addPreviousSecret(facts *verdictFacts, source secretSource) {
	mintsLocally := facts.mintsLocally
	previous, holdSince := v.history.observe(v.stored, source, facts.stored.accepted(mintsLocally), facts.now)
	if previous != v.previous && v.previous != v.stored {
		v.previous.unsubscribe(v)
	}
	v.previous = previous
	if previous == nil {
		return
	}
	previousState, _ := previous.poll(v, facts.now, func(checkState) time.Duration { return pollInterval })
	facts.previous = &previousState
	facts.holdSince = holdSince

	previousAccepted := previousState.accepted(mintsLocally)
	previousRefused := previousState.refused(mintsLocally)
	storedRefused := facts.stored.refused(mintsLocally)
	holdExpired := facts.now.Sub(holdSince) >= maxUnconfirmedHold
	switch {
	case previousAccepted && storedRefused:
		v.history.extendHold(facts.now)
	case previousRefused && storedRefused && facts.stored.checkedAt.Before(previousState.changedAt):
		// The vendor may have switched to the stored secret between the two checks, so check that one again now.
		facts.recheckingStored = true
		v.stored.poll(v, facts.now, func(checkState) time.Duration { return 0 })
	case previousRefused && facts.stored.last != nil, !previousAccepted && holdExpired:
		v.history.endHold(previous)
	}
}

// setCredentials points the verifier at the checker and the history for the stored credentials and the present spec.
func (v *verifier) setCredentials(sott *v1alpha1.SottToken, stored *credentials.Credentials) error {
	key := historyKey{
		namespace:    sott.Namespace,
		apiKey:       stored.APIKey.Reveal(),
		ref:          sott.Spec.CredentialsRef,
		options:      vendorOptions(sott),
		mintsLocally: sott.Spec.Issuer != v1alpha1.IssuerAPI,
	}
	if stored == v.credentials && key == v.historyKey {
		return nil
	}
	storedChecker, err := v.kind.checkerFor(stored.Pair, key.options)
	if err != nil {
		return err
	}
	if v.stored != storedChecker {
		v.stored.unsubscribe(v)
	}
	history, _ := v.kind.histories.Get(key, func() (secretHistory, error) { return secretHistory{}, nil })

	// A hold must survive a change of the options or of the Secret's name, although either changes the history's key.
	// kustomize's secretGenerator gives the Secret a new name whenever its content changes.
	historyChanged := v.history != nil && v.history != history
	canInherit := v.historyKey.apiKey == key.apiKey && v.historyKey.mintsLocally == key.mintsLocally
	if historyChanged && canInherit {
		if verified, source := v.history.lastVerified(); verified != nil {
			// This cannot fail, because a key has been derived from the same pair before.
			verified, _ = v.kind.checkerFor(verified.pair, key.options)
			history.inherit(verified, source)
		}
	}
	v.historyKey = key
	v.credentials = stored
	v.stored = storedChecker
	v.history = history
	return nil
}

// verdictFacts are the inputs of [decideVerdict].
type verdictFacts struct {
	now time.Time
	// mintsLocally is true for the issuers that need the tenant's primary secret.
	mintsLocally bool
	// stored is what the vendor has said about the stored credentials.
	stored checkState
	// previous is what the vendor has said about the previous API secret, or nil if none is available for a hold.
	previous *checkState
	// holdSince is the time from which maxUnconfirmedHold counts. It is set only together with previous.
	holdSince time.Time
	// recheckingStored says that the refusal of the stored credentials may be out of date, and is being checked.
	recheckingStored bool
}

// decideVerdict is a pure function from the facts to the verdict.
// The result hold says that tokens must be minted with the previous API secret.
func decideVerdict(facts verdictFacts, sott *v1alpha1.SottToken) (_ Verdict, hold bool) {
	const (
		holdMessage = "Tokens are minted with the previous API secret"
		skewMessage = "the operator's clock is too far from the vendor's for these tokens; " +
			"set it right, or use issuer: ServerTime"
	)
	valid, reason, message := facts.stored.outcome(facts.mintsLocally)
	unknown := valid == nil
	refused := valid != nil && !*valid

	previous := facts.previous
	previousAccepted := previous != nil && previous.accepted(facts.mintsLocally)
	// The previous API secret may be used for a limited time without an answer, as long as it has not been refused.
	mayHoldUnconfirmed := previous != nil && !previous.refused(facts.mintsLocally) &&
		facts.now.Sub(facts.holdSince) < maxUnconfirmedHold

	switch {
	case !refused && facts.stored.clockTooFarOff(sott):
		condition := verifiedCondition(metav1.ConditionFalse, v1alpha1.ReasonClockSkew, skewMessage)
		return refusalVerdict(sott, condition), unknown && mayHoldUnconfirmed
	case unknown:
		verdict := Verdict{Condition: verifiedCondition(metav1.ConditionUnknown, reason, message)}
		waitUntil := facts.stored.checkedAt.Add(firstAnswerWait)
		if facts.stored.last == nil && facts.now.Before(waitUntil) {
			verdict.Pending = true
			verdict.WakeAt = waitUntil
			verdict.KeyUnanswered = facts.stored.lastConclusive == nil && !mayHoldUnconfirmed
		}
		if mayHoldUnconfirmed {
			verdict.Condition.Message = fmt.Sprintf("%s, for at most %v after the change: %s",
				holdMessage, maxUnconfirmedHold, message)
		}
		return verdict, mayHoldUnconfirmed
	case refused && (previousAccepted || mayHoldUnconfirmed):
		condition := verifiedCondition(metav1.ConditionFalse, v1alpha1.ReasonAwaitingVendor,
			holdMessage+" until LoginRadius accepts the stored one. If you have just reset the secret, wait, "+
				"and do not restart the operator meanwhile. Only if you have not, act on this: "+reason+": "+message)
		return Verdict{Condition: condition}, true
	case refused:
		verdict := refusalVerdict(sott, verifiedCondition(metav1.ConditionFalse, reason, message))
		verdict.Pending = facts.recheckingStored
		return verdict, false
	}
	return Verdict{Condition: verifiedCondition(metav1.ConditionTrue, reason, message)}, false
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
