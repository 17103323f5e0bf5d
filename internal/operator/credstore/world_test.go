package credstore

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/test/standin"
)

// A world has a store, the Secrets of a cluster, and a stand-in for LoginRadius with one tenant. The tenant's API key
// is "key", and its API secret is "secret". Everything runs on the fake clock of package synctest.
type world struct {
	*testing.T
	*standin.Tenant
	store *Store

	mu      sync.Mutex
	secrets map[types.NamespacedName]*corev1.Secret
	// readErr, if set, fails every read of a Secret.
	readErr        error
	reads, changes int
}

func inWorld(t *testing.T, test func(*world)) {
	server := standin.NewLoginRadius()
	defer server.Close()
	synctest.Test(t, func(t *testing.T) {
		w := &world{T: t, Tenant: server.AddTenant("key", "secret"), secrets: map[types.NamespacedName]*corev1.Secret{}}
		api, err := loginradius.NewAPI(server.URL, server)
		if err != nil {
			t.Fatal(err)
		}
		w.store = New(w, api, clock.RealClock{})
		defer time.Sleep(time.Minute) // Let the requests that are still in flight end.
		defer w.store.ReleaseAll()
		test(w)
	})
}

func (w *world) Entry(name types.NamespacedName) watchcache.Entry {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.secrets[name] == nil {
		return watchcache.Entry{}
	}
	return watchcache.Entry{Version: w.secrets[name].ResourceVersion}
}

func (w *world) ReadFull(_ context.Context, name types.NamespacedName) (*corev1.Secret, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.reads++
	return w.secrets[name], w.readErr
}

// checks returns how many checks have got as far as sending an API secret.
func (w *world) checks() int { return len(w.Requests(standin.GeneratePath)) }

// A testUser is a SottToken. It uses the store as the reconciler would.
type testUser struct {
	*world
	resource *v1alpha1.SottToken
	// notified counts the times that the store has told the user of a new snapshot.
	notified atomic.Int32
}

// newUser returns a user of the Secret "loginradius" in a namespace, which asks for no checks.
func (w *world) newUser(namespace string) *testUser {
	w.changes++
	name := fmt.Sprint("user-", w.changes)
	resource := &v1alpha1.SottToken{
		ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: name, UID: types.UID(name)},
	}
	resource.Spec.CredentialsRef = v1alpha1.CredentialsRef{
		Name: "loginradius",
		Keys: v1alpha1.CredentialsKeys{APIKey: "apiKey", APISecret: "apiSecret"},
	}
	return &testUser{world: w, resource: resource}
}

// newVerifier returns a user that asks for checks, and stores an API secret in its Secret.
func (w *world) newVerifier(namespace, secret string) *testUser {
	u := w.newUser(namespace)
	u.resource.Spec.VerifyCredentials = true
	u.storeSecret(secret)
	return u
}

func (u *testUser) id() User {
	return User{
		Kind:           "SottToken",
		NamespacedName: types.NamespacedName{Namespace: u.resource.Namespace, Name: u.resource.Name},
	}
}

func (u *testUser) secretName() types.NamespacedName {
	return types.NamespacedName{Namespace: u.resource.Namespace, Name: u.resource.Spec.CredentialsRef.Name}
}

// storePair writes the Secret that the user names. The annotations are given as a key, a value, and so on.
func (u *testUser) storePair(key, secret string, annotations ...string) {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.changes++
	stored := &corev1.Secret{
		ObjectMeta: metav1.ObjectMeta{Name: u.secretName().Name, ResourceVersion: fmt.Sprint(u.changes)},
		Data:       map[string][]byte{"apiKey": []byte(key), "apiSecret": []byte(secret)},
	}
	for pair := range slices.Chunk(annotations, 2) {
		metav1.SetMetaDataAnnotation(&stored.ObjectMeta, pair[0], pair[1])
	}
	u.secrets[u.secretName()] = stored
}

func (u *testUser) storeSecret(secret string, annotations ...string) {
	u.storePair(u.APIKey, secret, annotations...)
}

func (u *testUser) deleteSecret() {
	u.mu.Lock()
	defer u.mu.Unlock()
	delete(u.secrets, u.secretName())
}

func (u *testUser) register() {
	u.store.Register(u.id(), ClaimOf(u.resource), func(types.NamespacedName) { u.notified.Add(1) })
}

func (u *testUser) release() { u.store.Release(u.id()) }

func (u *testUser) snapshot() *Snapshot {
	u.register()
	return u.store.Read(u.Context(), u.id())
}

func (u *testUser) verdict() Verdict { return u.snapshot().Judge(ClaimOf(u.resource).Use) }

// writeStatus puts the verdict into the user's status, as if its targets had a token.
func (u *testUser) writeStatus() {
	verdict := u.verdict()
	status := &u.resource.Status
	status.RefusedCredentialsDigest = verdict.RefusalDigest
	if verdict.Condition != nil {
		status.Conditions = []metav1.Condition{*verdict.Condition}
	}
	if key := verdict.Credentials.MintingKey; key != nil {
		status.APIKeyDigest = key.KeyDigest()
		u.store.NoteInUse(u.id(), key)
	}
}

// state returns the API secret that tokens are minted with, the status and the reason of CredentialsVerified if the
// user has that condition, and "Ready" or the reason why it is not.
func (u *testUser) state() string {
	verdict := u.verdict()
	words := []string{"nothing"}
	if key := verdict.Credentials.MintingKey; key != nil {
		words[0] = key.APISecret.Reveal()
	}
	if verdict.Condition != nil {
		words = append(words, string(verdict.Condition.Status), verdict.Condition.Reason)
	}
	if verdict.Problem != nil {
		return strings.Join(append(words, verdict.Problem.Reason), " ")
	}
	return strings.Join(append(words, "Ready"), " ")
}

// want looks at the state once a second until the time is up, and then checks it.
// If secrets are given, tokens must be minted with one of them throughout.
func (u *testUser) want(after time.Duration, state string, secrets ...string) {
	u.Helper()
	for end := time.Now().Add(after); time.Now().Before(end); time.Sleep(time.Second) {
		if got := u.state(); len(secrets) > 0 && !slices.Contains(secrets, strings.Fields(got)[0]) {
			u.Fatalf("%v before the end: %s", time.Until(end), got)
		}
	}
	synctest.Wait()
	if got := u.state(); got != state {
		u.Fatalf("got %q, want %q", got, state)
	}
}

// onePoll is long enough for the next poll to start and to end.
const onePoll = pollInterval + 3*time.Second
