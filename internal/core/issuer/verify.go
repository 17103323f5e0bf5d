package issuer

import (
	"fmt"
	"sync"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

const (
	// holdUnasked is how long the vendor may take to apply a reset, and so how long a verified secret stays when it cannot be asked.
	holdUnasked = 20 * time.Minute
	// firstAnswer is how long a status waits for one, so that a restart does not make it flap.
	firstAnswer = 3 * time.Second
)

// A history is what is remembered of one credentials Secret. It is not shared by API key alone:
// that is public, and whoever named it with a wrong secret would get tokens of the right one.
type history struct {
	mu sync.Mutex
	// verified is the last secret that served. Superseded is when another was first found in its place.
	verified   *check
	superseded time.Time
}

type historyKey struct {
	namespace, apiKey string
	ref               v1alpha1.CredentialsRef
	options           loginradius.Options
	local             bool
}

// A verifier serves one SottToken's spec.verifyCredentials.
type verifier struct {
	kind *Sott
	wake func()

	key            historyKey
	history        *history
	pair           *credentials.Pair
	stored, before *check
}

// Verifier implements [Verifying].
func (k *Sott) Verifier(wake func()) Verifier { return &verifier{kind: k, wake: wake} }

func (v *verifier) Close() {
	v.stored.unwatch(v)
	v.before.unwatch(v)
	*v = verifier{kind: v.kind, wake: v.wake}
}

func (v *verifier) Verify(resource v1alpha1.Resource, stored *credentials.Pair, now time.Time) Verdict {
	sott := resource.(*v1alpha1.SottToken)
	if !sott.Spec.VerifyCredentials {
		v.Close()
		return Verdict{}
	}
	if stored == nil || v.follow(sott, stored) != nil { // The history stays, for a Secret that is deleted and made again.
		return Verdict{Condition: verified(metav1.ConditionUnknown, v1alpha1.ReasonUnverified, "There are no usable credentials to verify")}
	}
	local := v.key.local
	current, next := v.stored.latest(v, now, func(a answer) time.Duration {
		if serves, _, _ := a.result.Verdict(local); (serves == nil || !*serves) && (now.Sub(a.changed) < pollFor || v.before != nil) {
			return pollInterval
		}
		return checkInterval
	})
	f := standing{now: now, local: local, stored: current}
	before, superseded := v.history.note(v.stored, current.serves(local), now)
	if before != v.before && v.before != v.stored {
		v.before.unwatch(v)
	}
	if v.before = before; before != nil {
		earlier, _ := before.latest(v, now, func(answer) time.Duration { return pollInterval })
		f.before, f.superseded = &earlier, superseded
		if earlier.refused(local) && current.result != nil || !earlier.serves(local) && now.Sub(superseded) >= holdUnasked {
			v.history.forget(before)
		}
	}

	verdict, hold := weigh(f, sott)
	if verdict.WakeAt = rotation.Earlier(verdict.WakeAt, next); hold {
		verdict.Instead = &before.pair
	}
	return verdict
}

func (v *verifier) follow(sott *v1alpha1.SottToken, stored *credentials.Pair) error {
	key := historyKey{sott.Namespace, stored.APIKey.Reveal(), sott.Spec.CredentialsRef, vendorOptions(sott), sott.Spec.Issuer != v1alpha1.IssuerAPI}
	if stored == v.pair && key == v.key {
		return nil
	}
	found, err := v.kind.check(*stored, key.options)
	if err != nil {
		return err
	}
	if v.stored != found {
		v.stored.unwatch(v)
	}
	v.key, v.pair, v.stored = key, stored, found
	v.history, _ = v.kind.histories.Get(key, func() (history, error) { return history{}, nil })
	return nil
}

// note returns the secret before the stored one, if there is one to fall back on.
func (h *history) note(stored *check, serves bool, now time.Time) (before *check, superseded time.Time) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if serves || h.verified == stored {
		h.verified, h.superseded = stored, time.Time{}
		return nil, time.Time{}
	}
	if h.verified != nil && h.superseded.IsZero() {
		h.superseded = now
	}
	return h.verified, h.superseded
}

func (h *history) forget(before *check) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.verified == before {
		h.verified, h.superseded = nil, time.Time{}
	}
}

func (a answer) verdict(local bool) (serves *bool, reason, message string) {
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

// A standing is what the vendor has said of the stored secret, and of the one before it if that is remembered.
type standing struct {
	now, superseded time.Time
	local           bool
	stored          answer
	before          *answer
}

// weigh is pure. Hold says to mint with the secret before.
func weigh(s standing, sott *v1alpha1.SottToken) (_ Verdict, hold bool) {
	serves, reason, message := s.stored.verdict(s.local)
	recent := s.before != nil && !s.before.refused(s.local) && s.now.Sub(s.superseded) < holdUnasked
	const kept = "Tokens are minted with the secret before the stored one"
	switch {
	case serves == nil:
		verdict := Verdict{Condition: verified(metav1.ConditionUnknown, reason, message)}
		if until := s.stored.asked.Add(firstAnswer); s.stored.result == nil && s.now.Before(until) {
			verdict.Pending, verdict.WakeAt = true, until
		}
		if recent {
			verdict.Condition.Message = fmt.Sprintf("%s, for at most %v after the change: %s", kept, holdUnasked, message)
		}
		return verdict, recent
	case !*serves && s.before != nil && (s.before.serves(s.local) || recent):
		return Verdict{Condition: verified(metav1.ConditionFalse, v1alpha1.ReasonAwaitingVendor,
			kept+", until LoginRadius takes that. Do not restart the operator meanwhile. "+reason+": "+message)}, true
	case *serves && !isRemote(sott) && (*s.stored.result.Offset < -sott.Backdate()-time.Second || *s.stored.result.Offset >= rotation.Margin(sott)):
		reason, message = v1alpha1.ReasonClockSkew, "the operator's clock is too far from the vendor's for these tokens; set it right, or use issuer: ServerTime"
	case *serves:
		return Verdict{Condition: verified(metav1.ConditionTrue, reason, message)}, false
	}
	return Verdict{
		Condition: verified(metav1.ConditionFalse, reason, message),
		Problem:   problem.New(v1alpha1.ReasonCredentialsRejected, problem.Change, "Secret %q: %s", sott.Spec.CredentialsRef.Name, message),
	}, false
}

func verified(status metav1.ConditionStatus, reason, message string) *metav1.Condition {
	return &metav1.Condition{Type: v1alpha1.ConditionCredentialsVerified, Status: status, Reason: reason, Message: problem.Shorten(message, 700)}
}
