package credstore

import (
	"errors"
	"runtime"
	"testing"
	"time"
	"weak"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/test/standin"
)

func TestManyUsersCostOneReadOneDerivationAndOneCheckAndLeaveNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		users := []*testUser{w.newVerifier("web", "secret")}
		for range 299 {
			u := w.newUser("web")
			u.resource.Spec.VerifyCredentials = true
			users = append(users, u)
		}
		for range 2 {
			for _, u := range users {
				if _, failure := (issuer.Sott{}).Issuer(u.resource, u.verdict().Credentials); failure != nil {
					w.Fatal(failure)
				}
				u.writeStatus()
			}
			time.Sleep(time.Minute)
		}
		held, derived := w.store.DerivedKeys()
		if w.reads != 1 || held != 1 || derived != 1 || w.checks() != 1 {
			w.Errorf("%d reads, %d keys of %d derived, %d checks", w.reads, held, derived, w.checks())
		}
		time.Sleep(2 * checkInterval)
		if w.checks() != 3 {
			w.Errorf("%d checks in 22 minutes", w.checks())
		}

		key := weak.Make(users[0].verdict().Credentials.MintingKey)
		for _, u := range users {
			u.release()
		}
		time.Sleep(time.Hour)
		runtime.GC()
		left := len(w.store.users) + len(w.store.keepers) + len(w.store.tenants)
		if left > 0 || key.Value() != nil || w.checks() != 3 {
			w.Errorf("%d entries are left, the key is %p, and there were %d checks", left, key.Value(), w.checks())
		}
	})
}

func TestVersionsChangeOnlyWithWhatTheyStandFor(t *testing.T) {
	for name, c := range map[string]struct {
		change              func(*testUser)
		newSnapshot, newKey bool
	}{
		"nothing":               {func(*testUser) {}, false, false},
		"a routine check":       {func(*testUser) { time.Sleep(2 * checkInterval) }, false, false},
		"the same values again": {func(u *testUser) { u.storeSecret("secret\n") }, false, false},
		"another user":          {func(u *testUser) { u.newUser("web").register() }, false, false},
		"export-to": {
			func(u *testUser) { u.storeSecret("secret", v1alpha1.ExportToAnnotation, "*") }, true, false,
		},
		"another API key":       {func(u *testUser) { u.storePair("other", "secret") }, true, true},
		"the Secret is deleted": {func(u *testUser) { u.deleteSecret() }, true, true},
		"the vendor's answer": {func(u *testUser) {
			u.Behave(standin.Behaviour{Secrets: []string{"other"}})
			time.Sleep(2 * checkInterval)
		}, true, false},
		"a read that fails once": {func(u *testUser) {
			u.storeSecret("secret")
			u.readErr = errors.New("no connection")
			u.want(0, "nothing Unknown Unverified CredentialsNotFound")
			u.readErr = nil
			time.Sleep(time.Until(u.snapshot().RetryAt))
		}, true, false},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				u := w.newVerifier("web", "secret")
				u.want(time.Minute, "secret True Valid Ready")
				before := u.snapshot()
				verdictBefore := u.verdict()
				u.notified.Store(0)
				c.change(u)
				newSnapshot := u.snapshot().Version != before.Version
				newKey := u.verdict().KeyVersion() != verdictBefore.KeyVersion()
				notified := u.notified.Load() > 0
				if newSnapshot != c.newSnapshot || notified != c.newSnapshot || newKey != c.newKey {
					w.Errorf("new snapshot: %v, notified: %v, new key: %v", newSnapshot, notified, newKey)
				}
				again := before.Judge(ClaimOf(u.resource).Use)
				if again.KeyVersion() != verdictBefore.KeyVersion() || *again.Condition != *verdictBefore.Condition {
					w.Error("the earlier snapshot has changed")
				}
			})
		})
	}
}

// The operator may or may not see the deletion of a resource before it sees its replacement.
func TestTheLastUsersReplacementInheritsNothing(t *testing.T) {
	for _, deletionIsSeen := range []bool{true, false} {
		inWorld(t, func(w *world) {
			u := w.newVerifier("web", "secret")
			u.want(time.Minute, "secret True Valid Ready")
			u.storeSecret("new")
			u.want(time.Minute, "secret False AwaitingVendor Ready")
			if deletionIsSeen {
				u.release()
			}
			u.resource.UID = "replacement"
			u.want(time.Minute, "new False WrongSecret CredentialsRejected", "new")
		})
	}
}

func TestWhatShowsASwap(t *testing.T) {
	swap := func(u *testUser) { u.storePair("secret", "key") }
	for name, c := range map[string]struct {
		// change is applied to a user whose targets have a token. The state is then that of a new user.
		change func(*testUser)
		want   string
	}{
		"the history":             {swap, "nothing CredentialsInvalid"},
		"the old secret as key":   {func(u *testUser) { u.storePair("secret", "new") }, "nothing CredentialsInvalid"},
		"a new secret is no swap": {func(u *testUser) { u.storeSecret("new") }, "new Ready"},
		"another user's status, after a restart": {func(u *testUser) {
			u.store.ReleaseAll()
			swap(u)
			u.register()
		}, "nothing CredentialsInvalid"},
		"the annotation differs": {
			func(u *testUser) { u.storeSecret("secret", v1alpha1.APIKeyAnnotation, "other") },
			"nothing CredentialsInvalid",
		},
		"the annotation confirms": {
			func(u *testUser) { u.storePair("secret", "key", v1alpha1.APIKeyAnnotation, "secret") }, "key Ready",
		},
		"a user that comes from swapped credentials stops no other": {func(u *testUser) {
			u.register()
			stranger := u.newUser("web")
			stranger.resource.Status.APIKeyDigest = token.Digest("secret")
			stranger.register()
		}, "secret Ready"},
		"nothing, once the last user has gone": {func(u *testUser) {
			u.release()
			swap(u)
		}, "key Ready"},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				u := w.newUser("web")
				u.storeSecret("secret")
				u.writeStatus()
				c.change(u)
				w.newUser("web").want(0, c.want)
			})
		})
	}
}
