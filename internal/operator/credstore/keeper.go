package credstore

import (
	"cmp"
	"context"
	"slices"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

// A keeper owns everything that the operator knows about one credentials Secret. The store's mutex guards it.
//
// Each event changes a field and then calls [keeper.update]. The events are a change of the users, a read of the
// Secret, the end of a check, and the timer.
type keeper struct {
	store  *Store
	key    keeperKey
	reader reader

	// users has the function that tells each user of a new snapshot.
	users map[User]func(types.NamespacedName)
	// uses counts the users that have each use. Many users have the same, so an update takes no longer with more users.
	uses map[Use]int
	// cameFrom has the users that have moved here, by the name of the Secret that they came from. See moves.go.
	cameFrom map[string]sets.Set[User]

	// reading is nil until the Secret is first read.
	reading *reading
	history credentials.History
	// stored is the key that is in the Secret, or nil if the Secret has none that can be used.
	stored *issuer.MintingKey
	// exportTo is the export-to annotation that the Secret had when it was last found.
	exportTo string
	// tenant is the client for the API key that was last stored, or nil.
	tenant *sharedTenant
	// verifications has an entry for each region in which a user asks for checks, or a hold lasts.
	verifications map[string]*verification

	// snapshot is nil until the Secret is first read.
	snapshot *Snapshot
	// timer calls update at timerAt. It is nil if the passing of time alone changes nothing.
	timer   *time.Timer
	timerAt time.Time
}

func newKeeper(store *Store, key keeperKey) *keeper {
	return &keeper{
		store:         store,
		key:           key,
		reader:        reader{secrets: store.secrets, clock: store.clock, namespace: key.namespace, ref: key.ref},
		users:         map[User]func(types.NamespacedName){},
		uses:          map[Use]int{},
		cameFrom:      map[string]sets.Set[User]{},
		verifications: map[string]*verification{},
	}
}

func (k *keeper) addUser(user User, use Use, notify func(types.NamespacedName)) {
	if k.users[user] == nil {
		k.reader.retryIfMissing.Store(true)
	}
	k.users[user] = notify
	k.uses[use]++
}

func (k *keeper) removeUse(use Use) {
	k.uses[use]--
	if k.uses[use] == 0 {
		delete(k.uses, use)
	}
}

// end stops the checks and the timer. Once the store has dropped the keeper too, nothing refers to its keys.
func (k *keeper) end() {
	for _, v := range k.verifications {
		v.stopCheck()
	}
	k.setTimer(time.Time{})
	k.store.releaseTenant(k.tenant)
	clear(k.users)
}

func (k *keeper) verificationFor(region string) *verification {
	if k.verifications[region] == nil {
		k.verifications[region] = &verification{region: region}
	}
	return k.verifications[region]
}

// update draws all consequences of the keeper's fields and the time. It starts the checks that are due, publishes a
// snapshot if anything has changed, and sets the timer. It does nothing if the keeper has ended.
func (k *keeper) update() {
	if len(k.users) == 0 {
		return
	}
	now := k.store.clock.Now()
	next := Snapshot{ref: k.key.ref, keeper: k}
	if k.reading != nil {
		k.takeReading(&next)
	}
	// A SOTT key alone cannot be checked, so there are no answers about it, and it ends any hold.
	canBeChecked := k.stored == nil || k.stored.HasAPISecret()
	for use := range k.uses {
		if use.VerifyCredentials && canBeChecked {
			k.verificationFor(use.Region)
		}
	}

	var updateAt time.Time
	for region, v := range k.verifications {
		uses := k.usesIn(region)
		v.update(next.storedCandidate(), uses, now)
		if k.reading != nil && k.reading.EndsHold {
			v.previous = nil
		}
		v.previous = slices.DeleteFunc(v.previous, k.mustDropMovedKey)
		if !canBeChecked || (!v.asked && len(v.previous) == 0) {
			v.stopCheck()
			delete(k.verifications, region)
			continue
		}
		checkAt := v.nextCheckAt(uses, now)
		if !checkAt.IsZero() && !now.Before(checkAt) {
			k.startCheck(v, uses)
			checkAt = time.Time{}
		}
		updateAt = rotation.Earlier(updateAt, rotation.Earlier(checkAt, v.changesAt(now)))
		next.regions = append(next.regions, v.findings(now))
	}
	k.forgetEndedMoves()
	k.setTimer(updateAt)
	if k.reading != nil {
		k.publish(next)
	}
}

// takeReading checks the latest reading for a swap, and puts the result into the keeper and the next snapshot.
func (k *keeper) takeReading(next *Snapshot) {
	var usedKeyDigests []string
	for use := range k.uses {
		usedKeyDigests = append(usedKeyDigests, use.Status.APIKeyDigest)
	}
	next.Export = k.reading.export
	if next.Export.Known {
		k.exportTo = next.Export.To
	}
	next.RetryAt = k.reading.retryAt
	next.keyConfirmed = k.reading.KeyConfirmed()
	next.problem = cmp.Or(k.reading.Problem, k.reading.CheckForSwap(k.key.ref, &k.history, usedKeyDigests))
	if next.problem != nil {
		if k.reading.retryAt.IsZero() { // After a failed request, the Secret probably still has the same key.
			k.stored = nil
		}
		return
	}

	pair := k.reading.Pair
	k.stored = k.findKey(pair)
	if k.stored == nil {
		k.stored = issuer.NewMintingKey(k.store.nextVersion(), pair, &k.store.derivations)
	}
	if k.tenant == nil || k.tenant.apiKey != pair.APIKey.Reveal() {
		k.store.releaseTenant(k.tenant)
		k.tenant = k.store.acquireTenant(pair.APIKey.Reveal())
	}
	next.stored = k.stored
	next.tenant = k.tenant.Tenant
	for use := range k.uses {
		if use.Issuer == v1alpha1.IssuerServerTime {
			next.setKeyAnswer(use.Region, k.tenant.KeyAnswer(use.Region))
		}
	}
}

// keys returns every key that the keeper has. The list may contain duplicates.
func (k *keeper) keys() []*issuer.MintingKey {
	keys := []*issuer.MintingKey{k.stored}
	for _, v := range k.verifications {
		keys = append(keys, v.stored.key)
		for _, previous := range v.previous {
			keys = append(keys, previous.key)
		}
	}
	return slices.DeleteFunc(keys, func(key *issuer.MintingKey) bool { return key == nil })
}

// findKey returns the key that the keeper has for a pair of credentials, or nil.
func (k *keeper) findKey(pair credentials.Pair) *issuer.MintingKey {
	for _, key := range k.keys() {
		if key.Equal(pair) {
			return key
		}
	}
	return nil
}

// usesIn returns the uses that the answers from one region apply to.
func (k *keeper) usesIn(region string) (uses []Use) {
	for use := range k.uses {
		if use.ForLoginRadius() && use.Region == region {
			uses = append(uses, use)
		}
	}
	return uses
}

// startCheck checks the keys of a verification in the background, and stores all answers at once.
func (k *keeper) startCheck(v *verification, uses []Use) {
	ctx, cancel := context.WithCancel(context.Background())
	v.cancelCheck = cancel
	keys := v.keysToCheck(uses)
	options := v.options
	tenant := k.tenant.Tenant
	go func() {
		latest := map[int64]answer{}
		for _, key := range keys {
			latest[key.Version] = askVendor(ctx, tenant, k.key.namespace, key, options)
		}
		k.store.mu.Lock()
		defer k.store.mu.Unlock()
		if ctx.Err() == nil {
			v.stopCheck()
			v.record(latest, k.usesIn(v.region), k.store.clock.Now())
			k.update()
		}
	}()
}

// rechecker returns a function that has the stored key checked at once, if the last check in a region accepted it.
func (k *keeper) rechecker(region string) func() {
	return func() {
		k.store.mu.Lock()
		defer k.store.mu.Unlock()
		if v := k.verifications[region]; v != nil && v.stored.latest.accepts(anySecret) {
			v.stored.checkedAt = time.Time{}
			k.update()
		}
	}
}

// publish makes a snapshot the keeper's, and tells the users, unless it says the same as the present one.
func (k *keeper) publish(next Snapshot) {
	slices.SortFunc(next.regions, func(a, b findings) int { return cmp.Compare(a.region, b.region) })
	isFirst := k.snapshot == nil
	if !isFirst && k.snapshot.saysTheSameAs(&next) {
		return
	}
	k.snapshot = new(next)
	k.snapshot.Version = k.store.nextVersion()
	if isFirst {
		return // No user has an older snapshot to replace.
	}
	for user, notify := range k.users {
		notify(user.NamespacedName)
	}
}

// setTimer has update called at a time, in place of any time that was set before. The zero time stops the timer.
func (k *keeper) setTimer(at time.Time) {
	if at.Equal(k.timerAt) {
		return
	}
	if k.timer != nil {
		k.timer.Stop()
	}
	k.timer = nil
	k.timerAt = at
	if at.IsZero() {
		return
	}
	k.timer = time.AfterFunc(at.Sub(k.store.clock.Now()), func() {
		k.store.mu.Lock()
		defer k.store.mu.Unlock()
		k.setTimer(time.Time{})
		k.update()
	})
}
