package credstore

import (
	"context"
	"sync"
	"sync/atomic"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/utils/clock"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// Secrets gives the store access to the cluster's Secrets.
type Secrets interface {
	// Entry returns what the cache knows about a Secret, which shows when the Secret has changed.
	Entry(types.NamespacedName) watchcache.Entry
	// ReadFull reads a Secret from the API server. It returns nil if the Secret does not exist.
	ReadFull(context.Context, types.NamespacedName) (*corev1.Secret, error)
}

// A Store has the keepers of all credentials Secrets that are in use. It is safe for concurrent use.
type Store struct {
	secrets Secrets
	api     *loginradius.API
	clock   clock.PassiveClock
	// derivations counts the keys that were ever derived.
	derivations atomic.Int64

	// mu guards the fields below, and every keeper except for its reader. It is never held during a request.
	mu      sync.Mutex
	users   map[User]*registration
	keepers map[keeperKey]*keeper
	// tenants has a client for each API key that a keeper has read. Keepers share it, since it limits the request rate.
	tenants map[string]*sharedTenant
	// lastVersion is the version that was last given to a snapshot or a key. No two have the same.
	lastVersion int64
}

// A keeperKey identifies a credentials Secret, and the data keys that the credentials are read from.
type keeperKey struct {
	namespace string
	ref       v1alpha1.CredentialsRef
}

// A registration is a user's claim, and the keeper that serves it.
type registration struct {
	Claim
	keeper *keeper
}

// A sharedTenant is the client for one API key, and the number of keepers that use it.
type sharedTenant struct {
	*issuer.Tenant
	apiKey  string
	keepers int
}

// New returns an empty store.
func New(secrets Secrets, api *loginradius.API, clock clock.PassiveClock) *Store {
	return &Store{
		secrets: secrets,
		api:     api,
		clock:   clock,
		users:   map[User]*registration{},
		keepers: map[keeperKey]*keeper{},
		tenants: map[string]*sharedTenant{},
	}
}

// Register stores a user's claim, in place of its earlier one. It does not block. If the Secret has been read and the
// claim is the first to ask for checks, one starts in the background.
//
// From then on, notify is called with the user's name whenever there is a new snapshot. It must not block, nor call
// the store.
func (s *Store) Register(user User, claim Claim, notify func(types.NamespacedName)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.users[user]
	if old != nil && old.Claim == claim {
		return
	}
	if old != nil && old.UID != claim.UID {
		// The outcome is the same as if the deletion of the earlier object had been seen before this one.
		s.releaseLocked(user)
		old = nil
	}

	key := keeperKey{namespace: user.Namespace, ref: claim.Ref}
	key.ref.Keys = credentials.WithDefault(key.ref.Keys)
	k := s.keepers[key]
	if k == nil {
		k = newKeeper(s, key)
		s.keepers[key] = k
	}
	s.users[user] = &registration{Claim: claim, keeper: k}
	k.addUser(user, claim.Use, notify)
	if old != nil {
		k.inheritHold(user, old, claim.Use)
		old.keeper.removeUse(old.Use)
		if old.keeper != k {
			s.leave(old.keeper, user)
		}
	}
	k.update()
}

// Release removes a user's claim, if it has one.
func (s *Store) Release(user User) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.releaseLocked(user)
}

// ReleaseAll removes every claim, and so ends every keeper.
func (s *Store) ReleaseAll() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, k := range s.keepers {
		k.end()
	}
	clear(s.keepers)
	clear(s.users)
}

func (s *Store) releaseLocked(user User) {
	if old := s.users[user]; old != nil {
		delete(s.users, user)
		old.keeper.removeUse(old.Use)
		s.leave(old.keeper, user)
	}
}

// leave takes a user off a keeper, and ends the keeper if that user was its last.
func (s *Store) leave(k *keeper, user User) {
	delete(k.users, user)
	for _, users := range k.cameFrom {
		users.Delete(user)
	}
	if len(k.users) > 0 {
		k.update()
		return
	}
	k.end()
	delete(s.keepers, k.key)
}

// Read returns the snapshot of the Secret that a user has claimed. It blocks while the Secret is read, which happens
// once for each of its versions. It returns nil if the user has no claim, or changed to another Secret meanwhile.
func (s *Store) Read(ctx context.Context, user User) *Snapshot {
	s.mu.Lock()
	k := s.keeperOf(user)
	s.mu.Unlock()
	if k == nil {
		return nil
	}

	// The reader stays locked until its result is published, so that no older result can replace a newer one.
	k.reader.Lock()
	defer k.reader.Unlock()
	latest := k.reader.readIfChanged(ctx)

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.keeperOf(user) != k {
		return nil
	}
	k.reading = latest
	k.update()
	return k.snapshot
}

func (s *Store) keeperOf(user User) *keeper {
	if registered := s.users[user]; registered != nil {
		return registered.keeper
	}
	return nil
}

// NoteInUse records that one of a user's targets has a token that was minted with this key. The keeper can then
// recognise the two values if they are swapped later.
func (s *Store) NoteInUse(user User, key *issuer.MintingKey) {
	s.mu.Lock()
	defer s.mu.Unlock()
	k := s.keeperOf(user)
	if k != nil && k.findKey(key.Pair) != nil {
		k.history.NoteInUse(key.Pair)
	}
}

// DerivedKeys returns, for metrics, how many derived keys are in memory and how many have been derived in all.
func (s *Store) DerivedKeys() (held, derived int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	versions := sets.New[int64]()
	for _, k := range s.keepers {
		for _, key := range k.keys() {
			if key.WasDerived() {
				versions.Insert(key.Version)
			}
		}
	}
	return versions.Len(), int(s.derivations.Load())
}

func (s *Store) nextVersion() int64 {
	s.lastVersion++
	return s.lastVersion
}

// acquireTenant returns the client for an API key. The caller must pass it to releaseTenant in the end.
func (s *Store) acquireTenant(apiKey string) *sharedTenant {
	if s.tenants[apiKey] == nil {
		s.tenants[apiKey] = &sharedTenant{Tenant: issuer.NewTenant(s.api, apiKey), apiKey: apiKey}
	}
	s.tenants[apiKey].keepers++
	return s.tenants[apiKey]
}

// releaseTenant undoes acquireTenant. It does nothing if the tenant is nil.
func (s *Store) releaseTenant(tenant *sharedTenant) {
	if tenant == nil {
		return
	}
	tenant.keepers--
	if tenant.keepers == 0 {
		delete(s.tenants, tenant.apiKey)
	}
}
