package issuer

import (
	"fmt"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/checkup"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

const (
	// holdUnasked is how long the vendor may take to apply a reset, and so how long a verified secret stays when it cannot be asked.
	holdUnasked = 20 * time.Minute
	// firstAnswer is how long a status waits for one, so that a restart does not make it flap.
	firstAnswer = 3 * time.Second
)

// A verifier serves one SottToken's spec.verifyCredentials.
type verifier struct {
	kind *Sott
	wake func()

	key            historyKey
	history        *history
	credentials    *credentials.Credentials
	stored, before *check
}

// Verifier implements [Verifying].
func (k *Sott) Verifier(wake func()) Verifier { return &verifier{kind: k, wake: wake} }

func (v *verifier) Close() {
	v.stored.unwatch(v)
	v.before.unwatch(v)
	*v = verifier{kind: v.kind, wake: v.wake}
}

func (v *verifier) Verify(resource v1alpha1.Resource, stored *credentials.Credentials, now time.Time) Verdict {
	sott := resource.(*v1alpha1.SottToken)
	if !sott.Spec.VerifyCredentials {
		v.Close()
		return v.unasked(sott, stored, now)
	}
	if stored.Problem != nil || v.follow(sott, stored) != nil { // The history stays, for a Secret that is deleted and made again.
		return withoutCredentials(sott)
	}
	f := standing{now: now, local: v.key.local}
	var next time.Time
	f.stored, next = v.stored.latest(v, now, func(a answer) time.Duration {
		inDoubt := !a.serves(f.local) || a.skewed(sott)
		if inDoubt && (now.Sub(a.changed) < pollFor || v.before != nil) {
			return pollInterval
		}
		return checkInterval
	})
	v.recall(&f, origin{sott.Spec.CredentialsRef.Name, stored.ExportTo})

	verdict, hold := weigh(f, sott)
	digest := refusalDigest(v.stored.key, sott)
	recorded := refusalInStatus(sott, digest)
	if f.stored.clear == nil && recorded != nil && !hold {
		verdict = rejected(sott, recorded)
	}
	if verdict.Condition.Status == metav1.ConditionFalse {
		verdict.RefusalDigest = digest
	}
	verdict.KeyRefused = verdict.Condition.Reason == v1alpha1.ReasonWrongKey
	verdict.WakeAt = rotation.Earlier(verdict.WakeAt, next)
	if hold {
		verdict.Instead = &v.before.pair
	}
	return verdict
}

// recall adds what the vendor says of the secret before, and keeps the history up to date.
func (v *verifier) recall(f *standing, from origin) {
	before, since := v.history.note(v.stored, from, f.stored.serves(f.local), f.now)
	if before != v.before && v.before != v.stored {
		v.before.unwatch(v)
	}
	if v.before = before; before == nil {
		return
	}
	earlier, _ := before.latest(v, f.now, func(answer) time.Duration { return pollInterval })
	switch f.before, f.since = &earlier, since; {
	case earlier.serves(f.local) && f.stored.refused(f.local):
		v.history.prolong(f.now)
	case earlier.refused(f.local) && f.stored.refused(f.local) && f.stored.asked.Before(earlier.changed):
		f.outdated = true // The vendor may have switched between the two answers.
		v.stored.latest(v, f.now, func(answer) time.Duration { return 0 })
	case earlier.refused(f.local) && f.stored.result != nil, !earlier.serves(f.local) && f.now.Sub(since) >= holdUnasked:
		v.history.forget(before)
	}
}

func (v *verifier) follow(sott *v1alpha1.SottToken, stored *credentials.Credentials) error {
	key := historyKey{sott.Namespace, stored.APIKey.Reveal(), sott.Spec.CredentialsRef, vendorOptions(sott), sott.Spec.Issuer != v1alpha1.IssuerAPI}
	if stored == v.credentials && key == v.key {
		return nil
	}
	found, err := v.kind.check(stored.Pair, key.options)
	if err != nil {
		return err
	}
	if v.stored != found {
		v.stored.unwatch(v)
	}
	next, _ := v.kind.histories.Get(key, func() (history, error) { return history{}, nil })
	// A hold outlasts new options, and a new name for the Secret, which kustomize's generator makes at each change.
	if v.history != nil && v.history != next && v.key.apiKey == key.apiKey && v.key.local == key.local {
		if verified, from := v.history.last(); verified != nil {
			verified, _ = v.kind.check(verified.pair, key.options) // This pair has been taken before.
			next.inherit(verified, from)
		}
	}
	v.key, v.credentials, v.stored, v.history = key, stored, found, next
	return nil
}

// verdict is that of the last check. But if that has none, an earlier refusal stands.
func (a answer) verdict(local bool) (serves *bool, reason, message string) {
	if a.clear != nil {
		serves, reason, message = a.clear.Verdict(local)
		if !*serves {
			return serves, reason, message
		}
	}
	if a.result == nil {
		return nil, v1alpha1.ReasonUnverified, "LoginRadius has not answered yet"
	}
	return a.result.Verdict(local)
}

func (a answer) serves(local bool) bool {
	serves, _, _ := a.verdict(local)
	return serves != nil && *serves
}

func (a answer) refused(local bool) bool {
	serves, _, _ := a.verdict(local)
	return serves != nil && !*serves
}

// skewed reports whether the vendor would refuse the resource's tokens for the operator's clock.
func (a answer) skewed(sott *v1alpha1.SottToken) bool {
	var offset *time.Duration
	for _, result := range []*checkup.Result{a.clear, a.result} {
		if result != nil && result.Offset != nil {
			offset = result.Offset
		}
	}
	if offset == nil || CallsVendor(sott) {
		return false
	}
	return *offset < -sott.Backdate()-time.Second || *offset >= rotation.Margin(sott)
}

// A standing is what the vendor has said of the stored secret, and of the one before it if that is remembered.
type standing struct {
	now, since time.Time
	local      bool
	stored     answer
	before     *answer
	// outdated says that the stored one is being asked about again.
	outdated bool
}

// weigh is pure. Hold says to mint with the secret before.
func weigh(s standing, sott *v1alpha1.SottToken) (_ Verdict, hold bool) {
	serves, reason, message := s.stored.verdict(s.local)
	recent := s.before != nil && !s.before.refused(s.local) && s.now.Sub(s.since) < holdUnasked
	const kept = "Tokens are minted with the secret before the stored one"
	const skew = "the operator's clock is too far from the vendor's for these tokens; set it right, or use issuer: ServerTime"
	switch {
	case (serves == nil || *serves) && s.stored.skewed(sott):
		return rejected(sott, verified(metav1.ConditionFalse, v1alpha1.ReasonClockSkew, skew)), serves == nil && recent
	case serves == nil:
		verdict := Verdict{Condition: verified(metav1.ConditionUnknown, reason, message)}
		if until := s.stored.asked.Add(firstAnswer); s.stored.result == nil && s.now.Before(until) {
			verdict.Pending, verdict.WakeAt = true, until
			verdict.KeyUnanswered = s.stored.clear == nil && !recent
		}
		if recent {
			verdict.Condition.Message = fmt.Sprintf("%s, for at most %v after the change: %s", kept, holdUnasked, message)
		}
		return verdict, recent
	case !*serves && s.before != nil && (s.before.serves(s.local) || recent):
		return Verdict{Condition: verified(metav1.ConditionFalse, v1alpha1.ReasonAwaitingVendor,
			kept+", until LoginRadius takes that. Do not restart the operator meanwhile. "+reason+": "+message)}, true
	case *serves:
		return Verdict{Condition: verified(metav1.ConditionTrue, reason, message)}, false
	}
	verdict := rejected(sott, verified(metav1.ConditionFalse, reason, message))
	verdict.Pending = s.outdated
	return verdict, false
}

func verified(status metav1.ConditionStatus, reason, message string) *metav1.Condition {
	return &metav1.Condition{Type: v1alpha1.ConditionCredentialsVerified, Status: status, Reason: reason, Message: problem.Shorten(message, 700)}
}
