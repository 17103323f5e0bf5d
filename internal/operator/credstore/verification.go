package credstore

import (
	"context"
	"slices"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

const (
	// checkInterval is the usual time between two checks.
	checkInterval = 10 * time.Minute
	// pollInterval is the time between checks while the vendor has not accepted the stored key, or the clock is off.
	pollInterval = 15 * time.Second
	// pollDuration is how long pollInterval applies after the answer last changed, unless there is a hold.
	// It is longer than the vendor takes to apply the reset of a secret.
	pollDuration = 30 * time.Minute
	// firstAnswerWait is the longest wait for the first answer about a key. It is the time-out of one request.
	// Statuses wait, so that their conditions do not flip to Unknown and back at each restart. Targets that do not
	// have the API key yet wait too, because it may really be the API secret.
	firstAnswerWait = 10 * time.Second

	// maxUnconfirmedHold is how long a hold lasts while the vendor does not confirm that it still accepts the previous
	// key. It is the time that the vendor may take to apply the reset of a secret.
	maxUnconfirmedHold = 20 * time.Minute
	// followWait is how long a hold lasts that begins because a user which asks for no checks has changed to another
	// Secret. One that does ask usually follows in the same apply. If none does, nothing could end the hold early.
	followWait = 5 * time.Second

	// maxRefusals is how many refused keys are remembered, in case one of them is stored again.
	maxRefusals = 8
)

// A verification has the vendor's answers about one Secret in one region, and the previous keys for a hold.
// It sends no requests: its keeper does, when [verification.nextCheckAt] says so.
type verification struct {
	region string
	// asked is true while a user asks for checks. Otherwise the verification only lets a hold run out.
	asked bool
	// options are the ways in which those users send their requests, with signing first.
	options []loginradius.Options

	// stored is the last usable key that the Secret had. It stays while the Secret is missing or invalid, so that a
	// hold still works if the Secret is deleted and created again. paused is true during that time.
	stored candidate
	paused bool
	// storedAt is when that key was first seen, and changedAt is when the answer about it last changed.
	storedAt, changedAt time.Time

	// previous are the keys for a hold, newest first. There are at most two: an additional secret and the primary one.
	previous   []candidate
	holdEndsAt time.Time
	// refusals are the last refusals of keys that are no longer kept, oldest first.
	refusals []refusal

	// cancelCheck is set while a check runs.
	cancelCheck context.CancelFunc
}

// A refusal is the vendor's answer about a key that is known only by its [issuer.MintingKey.RefusalDigest].
type refusal struct {
	digest string
	answer answer
}

// update brings the verification in line with the Secret, the users and the time.
// The candidate inSecret has no answers. It has no key either if the Secret has no usable one.
func (v *verification) update(inSecret candidate, uses []Use, now time.Time) {
	v.setUsers(uses)
	v.paused = inSecret.key == nil
	if v.paused {
		v.stopCheck()
	} else {
		v.setStored(inSecret, now)
		v.recallRefusal(uses)
		v.dropPreviousKeys()
	}
	if !now.Before(v.holdEndsAt) {
		v.previous = nil
	}
}

// setUsers works out whether and how the vendor is asked. The answers go with the last user that asks for them.
func (v *verification) setUsers(uses []Use) {
	var options []loginradius.Options
	for _, sign := range []bool{true, false} {
		asks := func(use Use) bool { return use.VerifyCredentials && use.SignRequests == sign }
		if slices.ContainsFunc(uses, asks) {
			options = append(options, loginradius.Options{Region: v.region, SignRequests: sign})
		}
	}
	if !slices.Equal(options, v.options) {
		v.stopCheck()
		if !v.stored.latest.isConclusive() {
			v.stored.checkedAt = time.Time{} // The new options may get an answer where the old ones did not.
		}
	}
	v.options = options
	v.asked = len(options) > 0
	if !v.asked {
		v.stored = candidate{key: v.stored.key, secretName: v.stored.secretName}
		v.refusals = nil
	}
}

// setStored notes the key that is in the Secret. If it replaces one that the vendor accepted, a hold begins.
func (v *verification) setStored(inSecret candidate, now time.Time) {
	if inSecret.version() == v.stored.version() {
		return
	}
	v.stopCheck()
	v.rememberRefusal(v.stored)
	if v.stored.conclusive.accepts(anySecret) {
		v.previous = slices.Insert(v.previous, 0, v.stored)
	}
	v.stored = inSecret
	v.storedAt = now
	if v.asked {
		v.holdEndsAt = now.Add(maxUnconfirmedHold)
	}
}

// dropPreviousKeys drops the previous keys that no hold may use any more.
func (v *verification) dropPreviousKeys() {
	for _, c := range v.previous {
		if c.key.Equal(v.stored.key.Pair) && v.stored.latest == (answer{}) {
			// The key was put back, or has moved to this Secret, and its answers still hold.
			v.stored.latest = c.latest
			v.stored.conclusive = c.conclusive
			v.stored.checkedAt = c.checkedAt
		}
	}
	v.previous = slices.DeleteFunc(v.previous, func(c candidate) bool {
		otherTenant := c.key.APIKey.Reveal() != v.stored.key.APIKey.Reveal()
		// An accepted additional secret does not replace the primary one, which other issuers need.
		replaced := v.stored.conclusive.accepts(primarySecret) ||
			(v.stored.conclusive.accepts(anySecret) && c.conclusive.refuses(primarySecret))
		return otherTenant || replaced || c.conclusive.refuses(anySecret) || c.key.Equal(v.stored.key.Pair)
	})
}

// acceptedKeys returns the keys that the vendor has accepted, newest first.
func (v *verification) acceptedKeys() []candidate {
	if v.stored.conclusive.accepts(anySecret) {
		return slices.Concat([]candidate{v.stored}, v.previous)
	}
	return slices.Clone(v.previous)
}

// inherit takes over keys that the vendor accepted in another verification, from which a user has come.
// The argument asks says whether that user asks for checks.
func (v *verification) inherit(from *verification, offered []candidate, asks bool, now time.Time) {
	offered = slices.DeleteFunc(offered, func(c candidate) bool { return v.findRefusal(c.key).refuses(anySecret) })
	if len(offered) == 0 {
		return
	}
	if from.region != v.region {
		for i, c := range offered {
			offered[i] = candidate{key: c.key, secretName: c.secretName, exportTo: c.exportTo}
		}
	}

	endsAt := now.Add(followWait)
	if asks || v.asked {
		endsAt = now.Add(maxUnconfirmedHold)
	} else if len(from.previous) > 0 {
		endsAt = from.holdEndsAt // A hold that is under way keeps its end.
	}
	if len(v.previous) == 0 {
		v.stopCheck() // A check that leaves out the previous keys could not confirm the hold.
		v.previous = offered
		v.holdEndsAt = endsAt
	} else if endsAt.After(v.holdEndsAt) {
		v.holdEndsAt = endsAt
	}
}

// rememberRefusal keeps the answer about a key that is about to be dropped, if that answer is a refusal.
func (v *verification) rememberRefusal(c candidate) {
	if !c.conclusive.isConclusive() {
		return
	}
	digest := c.key.RefusalDigest(v.region)
	v.refusals = slices.DeleteFunc(v.refusals, func(r refusal) bool { return r.digest == digest })
	if c.conclusive.refuses(primarySecret) {
		v.refusals = append(v.refusals, refusal{digest: digest, answer: c.conclusive})
		v.refusals = v.refusals[max(len(v.refusals)-maxRefusals, 0):]
	}
}

// findRefusal returns the refusal of a key that was remembered, or the zero answer.
func (v *verification) findRefusal(key *issuer.MintingKey) answer {
	for _, r := range v.refusals {
		if r.digest == key.RefusalDigest(v.region) {
			return r.answer
		}
	}
	return answer{}
}

// recallRefusal gives a stored key that has no conclusive answer yet the refusal that it had before. That comes from
// memory, or from the status of a user that asks for checks, where an earlier leader may have noted it.
func (v *verification) recallRefusal(uses []Use) {
	if !v.stored.conclusive.isConclusive() {
		v.stored.conclusive = v.findRefusal(v.stored.key)
	}
	for _, use := range uses {
		if v.stored.conclusive.isConclusive() {
			return
		}
		digest := use.Status.RefusedCredentialsDigest
		if use.VerifyCredentials && digest != "" && digest == v.stored.key.RefusalDigest(v.region) {
			v.stored.conclusive = use.Status.refusal()
		}
	}
}

// nextCheckAt returns when the next check is due, or the zero time if none is to be started.
func (v *verification) nextCheckAt(uses []Use, now time.Time) time.Time {
	if !v.asked || v.paused || v.cancelCheck != nil {
		return time.Time{}
	}
	if v.stored.checkedAt.IsZero() {
		return now
	}
	for _, use := range uses {
		needed := requirementOf(use)
		inDoubt := !v.stored.latest.accepts(needed) || v.stored.clockIsTooFarOff(use)
		changedRecently := v.stored.checkedAt.Sub(v.changedAt) < pollDuration
		if (inDoubt && changedRecently) || heldKey(v.stored, v.previous, needed) != nil {
			return v.stored.checkedAt.Add(pollInterval)
		}
	}
	return v.stored.checkedAt.Add(checkInterval)
}

// keysToCheck returns the previous keys that some user mints with, and then the stored key. In that order, a vendor
// that switches to the stored key during the check accepts both. In the other order it would seem to refuse both.
func (v *verification) keysToCheck(uses []Use) (keys []*issuer.MintingKey) {
	for _, c := range v.previous {
		isHeld := func(use Use) bool {
			return versionOf(heldKey(v.stored, v.previous, requirementOf(use))) == c.version()
		}
		if slices.ContainsFunc(uses, isHeld) {
			keys = append(keys, c.key)
		}
	}
	return append(keys, v.stored.key)
}

// record stores the answers of one check, which are given by the version of their key. If the vendor still accepts a
// previous key where it refuses the stored one, the hold is extended.
func (v *verification) record(answers map[int64]answer, uses []Use, now time.Time) {
	before := v.stored.latest
	v.stored.record(answers[v.stored.version()], now)
	skewChange := (v.stored.latest.skew - before.skew).Abs()
	if v.stored.latest.reason != before.reason || skewChange >= 5*time.Second {
		v.changedAt = now
	}
	for i := range v.previous {
		c := &v.previous[i]
		latest, wasChecked := answers[c.version()]
		if !wasChecked {
			continue
		}
		c.record(latest, now)
		v.rememberRefusal(*c)
		for _, use := range uses {
			if latest.accepts(requirementOf(use)) && v.stored.conclusive.refuses(requirementOf(use)) {
				v.holdEndsAt = now.Add(maxUnconfirmedHold)
			}
		}
	}
}

func (v *verification) stopCheck() {
	if v.cancelCheck != nil {
		v.cancelCheck()
		v.cancelCheck = nil
	}
}

// awaitsFirstAnswer reports whether the first answer about the stored key is expected shortly.
func (v *verification) awaitsFirstAnswer(now time.Time) bool {
	unanswered := v.stored.latest == answer{} && v.stored.conclusive == answer{}
	return v.asked && unanswered && now.Before(v.storedAt.Add(firstAnswerWait))
}

// changesAt returns when the passing of time alone changes the findings, or the zero time.
func (v *verification) changesAt(now time.Time) (at time.Time) {
	if v.awaitsFirstAnswer(now) {
		at = v.storedAt.Add(firstAnswerWait)
	}
	if len(v.previous) > 0 {
		at = rotation.Earlier(at, v.holdEndsAt)
	}
	return at
}

// findings returns the verification's part of a snapshot.
func (v *verification) findings(now time.Time) findings {
	return findings{
		region:   v.region,
		asked:    v.asked,
		stored:   v.stored,
		previous: slices.Clone(v.previous),
		awaited:  v.awaitsFirstAnswer(now),
	}
}
