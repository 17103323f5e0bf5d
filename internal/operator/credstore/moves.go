package credstore

import (
	"maps"
	"slices"

	"k8s.io/apimachinery/pkg/util/sets"
)

// A user moves when its credentialsRef changes to another Secret, as happens at each change of a Secret that kustomize
// generates. A hold follows it. The previous key that it brings serves all users of the new Secret, as every hold does.
// But that key belongs to the users that came from its Secret: it is dropped with the last of them, and only they can
// take it on to a third Secret.

// inheritHold lets a hold follow a user that has changed to this keeper's Secret, or to another region.
func (k *keeper) inheritHold(user User, old *registration, use Use) {
	moved := old.keeper != k || old.Region != use.Region
	if !moved || !use.ForLoginRadius() {
		return
	}
	// This is noted even if the user brings no key, since another user may have brought that Secret's key ahead of it.
	origins := old.keeper.originsOf(user)
	for secretName := range origins {
		if k.cameFrom[secretName] == nil {
			k.cameFrom[secretName] = sets.New[User]()
		}
		k.cameFrom[secretName].Insert(user)
	}

	from := old.keeper.verifications[old.Region]
	if from == nil {
		return
	}
	var offered []candidate
	for _, c := range from.acceptedKeys() {
		if !old.keeper.isFromOtherSecret(c) {
			c.exportTo = old.keeper.exportTo
		}
		if origins.Has(c.secretName) {
			offered = append(offered, c)
		}
	}
	k.verificationFor(use.Region).inherit(from, offered, use.VerifyCredentials, k.store.clock.Now())
}

// originsOf returns the names of the Secrets whose keys a user may take along when it leaves this keeper.
func (k *keeper) originsOf(user User) sets.Set[string] {
	origins := sets.New(k.key.ref.Name)
	for secretName, users := range k.cameFrom {
		if users.Has(user) {
			origins.Insert(secretName)
		}
	}
	return origins
}

func (k *keeper) isFromOtherSecret(c candidate) bool { return c.secretName != k.key.ref.Name }

// mustDropMovedKey reports whether a previous key came from another Secret, and may not be used here any longer.
func (k *keeper) mustDropMovedKey(c candidate) bool {
	// The consent on this Secret must not decide where the tokens of another one go.
	otherConsent := k.stored != nil && c.exportTo != k.exportTo
	return k.isFromOtherSecret(c) && (k.cameFrom[c.secretName].Len() == 0 || otherConsent)
}

// forgetEndedMoves forgets which users came from a Secret once no key of that Secret is left.
func (k *keeper) forgetEndedMoves() {
	maps.DeleteFunc(k.cameFrom, func(secretName string, _ sets.Set[User]) bool {
		isFromThere := func(c candidate) bool { return c.secretName == secretName }
		for _, v := range k.verifications {
			if slices.ContainsFunc(v.previous, isFromThere) {
				return false
			}
		}
		return true
	})
}
