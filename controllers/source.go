package controllers

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/utils/clock"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/credstore"
	"github.com/sott-operator/sott-operator/internal/operator/events"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/internal/operator/status"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// +kubebuilder:rbac:groups=tokens.sott.dev,resources=tokensources,verbs=get;list;watch
// +kubebuilder:rbac:groups=tokens.sott.dev,resources=tokensources/status,verbs=update

// consumerCountDelay is how long a source's status waits after one of its resources has changed. Counting them takes
// time, and one count then serves a whole burst of changes.
const consumerCountDelay = 500 * time.Millisecond

// A sourceReconciler keeps each TokenSource's claim on its credentials, and writes its status. It writes no tokens:
// the [Reconciler] of each kind does, and gets a source's credentials from [sourceReconciler.read].
//
// Any shard may use a source, and then has a claim of its own. Only the shard that selects the source writes its
// status.
type sourceReconciler struct {
	scope        watchcache.Scope
	cache        *watchcache.Cache
	credentials  *credstore.Store
	statusClient *status.SourceClient
	events       *events.Recorder
	clock        clock.PassiveClock
	isLeader     func() bool
	// queue calls [sourceReconciler.syncSource].
	queue *fairqueue.Queue[types.NamespacedName]

	// mu guards states, and keeps two goroutines from registering claims out of order.
	mu sync.Mutex
	// states has an entry for each source that has a claim, or whose status this replica writes.
	states map[types.NamespacedName]*sourceState
}

// A sourceState is what is remembered about one source between jobs.
type sourceState struct {
	uid          types.UID
	statusWriter status.SourceWriter
	journal      journal
	panicked     panicMark
	// usedKeyDigest identifies the API key that a target last got a token with. The sourceReconciler's mutex guards it.
	usedKeyDigest string
}

// listener returns the functions through which the cache reports changes.
func (r *sourceReconciler) listener() watchcache.SourceListener {
	return watchcache.SourceListener{
		Changed:         r.onChanged,
		StatusChanged:   r.queue.Add,
		ConsumerChanged: func(name types.NamespacedName) { r.queue.AddAfter(name, consumerCountDelay) },
		Relisted:        r.enqueueRemembered,
	}
}

// onChanged registers the claim of a source that has changed, before any job can run for its resources.
func (r *sourceReconciler) onChanged(name types.NamespacedName) {
	r.registerClaim(name, r.hasConsumerInShard(name))
	r.queue.Add(name)
}

// enqueueRemembered queues every source that has state, since it may have been deleted without an event.
func (r *sourceReconciler) enqueueRemembered() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for name := range r.states {
		r.queue.Add(name)
	}
}

// forgetAll discards all state, as [stateStore.forgetAll] does.
func (r *sourceReconciler) forgetAll() {
	r.mu.Lock()
	defer r.mu.Unlock()
	clear(r.states)
}

func (r *sourceReconciler) hasConsumerInShard(name types.NamespacedName) bool {
	return slices.ContainsFunc(r.cache.Consumers(name), func(c v1alpha1.Resource) bool { return r.scope.Selects(c) })
}

func sourceUser(name types.NamespacedName) credstore.User {
	return credstore.User{Kind: v1alpha1.TokenSourceKind, NamespacedName: name}
}

// registerClaim tells the store of credentials what a source needs now. That is nothing unless this replica writes the
// source's status, or inUse says that it has resources of the source. It returns the version of the source that it went
// by and the source's state, or nil for both if the source is of no concern to this replica. It does not block.
func (r *sourceReconciler) registerClaim(name types.NamespacedName, inUse bool) (*v1alpha1.TokenSource, *sourceState) {
	r.mu.Lock()
	defer r.mu.Unlock()
	source, _ := r.cache.Source(name)
	if source == nil || !r.isLeader() || (!inUse && !r.scope.Selects(source)) {
		r.credentials.Release(sourceUser(name))
		delete(r.states, name)
		return nil, nil
	}
	if r.states[name] == nil || r.states[name].uid != source.UID {
		r.states[name] = &sourceState{uid: source.UID, statusWriter: status.SourceWriter{Client: r.statusClient}}
	}
	if decode.Problem(source) == nil {
		r.credentials.Register(sourceUser(name), credstore.ClaimOfSource(source), r.onNewSnapshot)
	} else {
		r.credentials.Release(sourceUser(name))
	}
	return source, r.states[name]
}

// onNewSnapshot is called by the store of credentials when it knows something new about a source's credentials.
func (r *sourceReconciler) onNewSnapshot(name types.NamespacedName) {
	r.queue.Add(name)
	r.cache.NotifyConsumers(name)
}

// read returns a source that is in use, and the snapshot of its credentials. It blocks while a Secret that has changed
// is read. The source is nil if it does not exist, and the snapshot is nil too if its spec cannot be decoded.
func (r *sourceReconciler) read(
	ctx context.Context, name types.NamespacedName,
) (*v1alpha1.TokenSource, *credstore.Snapshot) {
	for {
		source, _ := r.registerClaim(name, true)
		if source == nil || decode.Problem(source) != nil {
			return source, nil
		}
		snapshot := r.credentials.Read(ctx, sourceUser(name))
		latest, _ := r.cache.Source(name)
		if snapshot != nil && sourceVersionOf(latest) == sourceVersionOf(source) {
			return source, snapshot
		}
		// The source changed during the read, so the snapshot may not be the one for its spec.
	}
}

// sourceVersionOf returns the version of a source's spec, or the zero version for a nil source.
func sourceVersionOf(source *v1alpha1.TokenSource) specVersion {
	if source == nil {
		return specVersion{}
	}
	return specVersion{uid: source.UID, generation: source.Generation}
}

// noteInUse records that a target has a token that was minted with a source's key, so that a later swap is noticed.
func (r *sourceReconciler) noteInUse(name types.NamespacedName, key *issuer.MintingKey) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.credentials.NoteInUse(sourceUser(name), key)
	digest := key.KeyDigest()
	if state := r.states[name]; state != nil && state.usedKeyDigest != digest {
		state.usedKeyDigest = digest
		r.queue.Add(name)
	}
}

// syncSource computes a source's status, and writes it if it has changed.
// It returns how long the queue should wait before it runs the source again, or zero if there is no need to.
func (r *sourceReconciler) syncSource(
	ctx context.Context, name types.NamespacedName,
) (requeueAfter time.Duration, _ error) {
	source, state := r.registerClaim(name, r.hasConsumerInShard(name))
	if source == nil || !r.scope.Selects(source) || r.cache.IsLoadingGrants(name) {
		return 0, fairqueue.ErrNothingWritten // The end of the loading queues the source again.
	}
	if remaining := state.panicked.remaining(r.clock.Now()); remaining > 0 {
		latest := state.statusWriter.Latest(r.cache.Source(name))
		if latest == nil {
			return 0, fairqueue.ErrNothingWritten
		}
		_, err := state.statusWriter.Write(ctx, latest, status.SourceWithProblem(latest, panicProblem, r.clock.Now()))
		return remaining, err
	}
	source, snapshot := r.read(ctx, name)
	latest := state.statusWriter.Latest(r.cache.Source(name))
	if source == nil || sourceVersionOf(latest) != sourceVersionOf(source) {
		return 0, fairqueue.ErrNothingWritten // The watch event for the change queues the source again.
	}

	report := status.SourceReport{Problems: []*problem.Problem{decode.Problem(source)}}
	var retryAt time.Time
	if snapshot != nil {
		verdict := snapshot.Judge(credstore.ClaimOfSource(source).Use)
		if verdict.Pending {
			// The vendor's answer, or the end of the wait for it, queues the source again.
			return 0, fairqueue.ErrNothingWritten
		}
		report = r.buildReport(source, verdict)
		self := targets.Owner{Kind: v1alpha1.TokenSourceKind, NamespacedName: name, UID: source.UID}
		state.journal.noteProblem(ctx, self, cmp.Or(report.Problems...))
		state.journal.noteHold(ctx, r.events, self, verdict)
		if credentialsProblemOf(source, verdict) == nil && r.servesOtherShard(source) {
			// The other shard cannot write the status, so its use of the key is taken for granted here.
			r.noteInUse(name, verdict.Credentials.MintingKey)
		}
		retryAt = snapshot.RetryAt
	}
	r.mu.Lock()
	report.APIKeyDigest = state.usedKeyDigest
	r.mu.Unlock()

	now := r.clock.Now()
	writeAt, err := state.statusWriter.Write(ctx, latest, status.ForSource(latest, report, now))
	return delayUntil(rotation.Earlier(retryAt, writeAt), r.clock.Now()), err
}

// servesOtherShard reports whether a source grants a token to a resource that belongs to another shard.
func (r *sourceReconciler) servesOtherShard(source *v1alpha1.TokenSource) bool {
	return slices.ContainsFunc(r.cache.Consumers(client.ObjectKeyFromObject(source)), func(c v1alpha1.Resource) bool {
		return !r.scope.Selects(c) && r.verdictFor(source, c) == permission.Yes
	})
}

// verdictFor returns whether a source grants a token to one of its consumers.
func (r *sourceReconciler) verdictFor(source *v1alpha1.TokenSource, consumer v1alpha1.Resource) permission.Verdict {
	facts := permission.Facts{Resource: consumer, Source: source, Namespaces: r.cache.NamespacesForGrants()}
	return permission.Check(facts, consumer.GetNamespace()).Verdict
}

// buildReport collects what goes into the status of a source whose credentials have this verdict.
func (r *sourceReconciler) buildReport(source *v1alpha1.TokenSource, verdict credstore.Verdict) status.SourceReport {
	report := status.SourceReport{
		Problems: []*problem.Problem{
			credentialsProblemOf(source, verdict),
			permission.GrantProblem(source, r.cache.NamespacesForGrants()),
		},
		Consumers:                map[string]int32{},
		RefusedCredentialsDigest: verdict.RefusalDigest,
		APISecretUnused:          verdict.APISecretUnused,
		CredentialsVerified:      verdict.Condition,
	}
	for _, consumer := range r.cache.Consumers(client.ObjectKeyFromObject(source)) {
		granted := r.verdictFor(source, consumer)
		keepsItsToken := granted == permission.Unknown && consumer.TokenStatus().ExpiresAt != nil
		if granted == permission.Yes || keepsItsToken {
			report.Consumers[consumer.GetNamespace()]++
		}
	}
	return report
}

// credentialsProblemOf returns what is wrong with the credentials of a source, or nil.
func credentialsProblemOf(source *v1alpha1.TokenSource, verdict credstore.Verdict) *problem.Problem {
	if verdict.Problem != nil {
		return verdict.Problem
	}
	return issuer.KindServedBy(source).CheckCredentials(verdict.Credentials)
}

// classifySource returns the class of a source's job.
func (r *sourceReconciler) classifySource(name types.NamespacedName) fairqueue.Class {
	return fairqueue.Class{
		Group:    fairqueue.Group{Namespace: name.Namespace, Work: fairqueue.Statuses},
		Deadline: r.clock.Now().Add(unreadyStatusWait),
	}
}
