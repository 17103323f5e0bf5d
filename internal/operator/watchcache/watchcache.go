// Package watchcache caches the objects that the operator watches, and works out which resources a change affects.
// Package controllers creates the [Cache] and listens to it. Packages credstore and status use its entries to tell
// whether an object that they read or wrote has changed since.
//
// The cache holds resources (SottTokens and OpenTokTokens), sources, Secrets and Namespaces. Any Secret may turn out
// to hold credentials or to have the name of a target, so all Secrets are watched. They are watched as metadata only,
// and the cache keeps little more than their name, resourceVersion and owner.
//
// Each type has its own watch and its own store in each watched namespace, or one for the whole cluster. A store has
// "synced" once it has been filled from a list, and is used from then on whatever the state of the other stores.
// controller-runtime's cache, in contrast, serves nothing until all of its watches have synced.
//
// A "listing" is the time from one list of a store to the next. resourceVersions are ordered only within one listing,
// because etcd may have been restored in between. A "shard" is the set of resources that match one operator's label
// selector; see [Scope].
package watchcache

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/watch"
	"k8s.io/client-go/metadata"
	"k8s.io/client-go/rest"
	toolscache "k8s.io/client-go/tools/cache"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/resources"
)

// maxSyncWait is how long [Cache.Ready] waits for stores that have neither synced nor been refused. It counts from the
// moment at which the replica could first work on some resources.
const maxSyncWait = 15 * time.Second

// A Cache holds the resources, Secrets and Namespaces in the operator's scope. It is safe for concurrent use. Callers
// must not change the objects that it returns.
type Cache struct {
	scope Scope
	// stores lists every store: those below, and those of each kind.
	stores []*store
	// namespaces holds the Namespace objects. If only some namespaces are watched, it stays idle until a source has a
	// selector, because the operator then usually has no right to them.
	namespaces     *store
	secrets        storesByNamespace
	sources        storesByNamespace
	sourceListener SourceListener
	kinds          []*Kind
	// namespaceChanges counts the events and lists that may have changed a Namespace.
	namespaceChanges atomic.Int64

	mu sync.Mutex
	// firstSyncedAt is when [Cache.Ready] first found that some kind had synced in some namespace.
	firstSyncedAt time.Time
}

// storesByNamespace has one store for each watched namespace, or a single store under [metav1.NamespaceAll].
type storesByNamespace map[string]*store

// storeFor returns the store that covers a namespace, or nil if the namespace is not watched.
func (s storesByNamespace) storeFor(namespace string) *store {
	return cmp.Or(s[metav1.NamespaceAll], s[namespace])
}

// New returns a cache with one [Kind] for each client. The cache stays empty until [Cache.Start] is called.
func New(
	cluster *rest.Config, httpClient *http.Client, scope Scope,
	clients []*resources.Client[v1alpha1.Resource], sourceClient *resources.Client[*v1alpha1.TokenSource],
) (*Cache, error) {
	transport := listStripper{next: cmp.Or(httpClient.Transport, http.DefaultTransport)}
	api, err := metadata.NewForConfigAndClient(cluster, &http.Client{Transport: transport})
	if err != nil {
		return nil, err
	}
	c := &Cache{scope: scope, secrets: storesByNamespace{}, sources: storesByNamespace{}}
	c.namespaces = newMetadataStore(api, "namespaces", "", c.namespaceChanged)
	c.addStore(c.namespaces, nil)
	watched := scope.Namespaces
	if scope.IsWholeCluster() {
		watched = []string{metav1.NamespaceAll}
	} else {
		c.namespaces.idleUntilNeeded()
	}
	for _, namespace := range watched {
		c.secrets[namespace] = newMetadataStore(api, "secrets", namespace, c.secretChanged)
		c.addStore(c.secrets[namespace], toolscache.Indexers{writtenForIndex: writtenForKeys})
		c.sources[namespace] = newKindStore(sourceClient, namespace, c.sourceChanged, c.sourceUpdated)
		c.sources[namespace].transform = c.transformSource
		c.addStore(c.sources[namespace], toolscache.Indexers{credentialsIndex: credentialsKeys})
	}
	for _, client := range clients {
		kind := &Kind{Cache: c, name: client.Kind, resources: storesByNamespace{}}
		c.kinds = append(c.kinds, kind)
		for _, namespace := range watched {
			kind.resources[namespace] = newKindStore(client, namespace, kind.resourceChanged, kind.resourceUpdated)
			c.addStore(kind.resources[namespace], toolscache.Indexers{dependsOnIndex: dependsOnKeys})
		}
	}
	return c, nil
}

// newMetadataStore returns a store for the metadata of a core type. [Cache.addStore] completes it.
func newMetadataStore(api metadata.Interface, resource, namespace string, onChange func(metav1.Object)) *store {
	source := api.Resource(corev1.SchemeGroupVersion.WithResource(resource)).Namespace(namespace)
	return &store{
		resource:     resource,
		namespace:    namespace,
		expectedType: &metav1.PartialObjectMetadata{},
		list: func(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
			return source.List(ctx, options)
		},
		watch:    source.Watch,
		onChange: onChange,
	}
}

// newKindStore returns a store for the objects of one of the project's kinds. [Cache.addStore] completes it.
func newKindStore[T resources.Object](
	client *resources.Client[T],
	namespace string,
	onChange func(metav1.Object),
	onUpdate func(old, updated metav1.Object),
) *store {
	return &store{
		resource:     client.Kind,
		namespace:    namespace,
		expectedType: client.New(),
		list: func(ctx context.Context, options metav1.ListOptions) (runtime.Object, error) {
			return client.List(ctx, namespace, options)
		},
		watch: func(ctx context.Context, options metav1.ListOptions) (watch.Interface, error) {
			return client.Watch(ctx, namespace, options)
		},
		onChange: onChange,
		onUpdate: onUpdate,
	}
}

// addStore sets the fields that all stores have in common, and adds the store to those that [Cache.Start] runs.
func (c *Cache) addStore(s *store, indexers toolscache.Indexers) {
	if s.transform == nil {
		s.transform = c.scope.transform
	}
	s.Indexer = toolscache.NewIndexer(
		toolscache.MetaNamespaceKeyFunc, indexers, toolscache.WithTransformer(s.transform),
	)
	s.onRelist = c.replayAll
	c.stores = append(c.stores, s)
}

// Start runs all watches, and blocks until the context ends.
func (c *Cache) Start(ctx context.Context) error {
	var group sync.WaitGroup
	for _, s := range c.stores {
		group.Go(func() { s.run(ctx) })
	}
	group.Wait()
	return nil
}

// Ready reports whether this replica can start to work. At least one kind must have synced in one namespace. Every
// other store must have synced or been refused too, unless the wait for that has lasted longer than maxSyncWait.
func (c *Cache) Ready() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, kind := range c.kinds {
		for namespace := range kind.resources {
			if c.firstSyncedAt.IsZero() && kind.HasSynced(namespace) {
				c.firstSyncedAt = time.Now()
			}
		}
	}
	if c.firstSyncedAt.IsZero() {
		return false
	}
	loading := slices.ContainsFunc(c.stores, (*store).isLoading)
	return !loading || time.Since(c.firstSyncedAt) > maxSyncWait
}

// NamespacesForGrants returns a live view of the Namespace objects. It returns nil if they have not been listed, and
// after the operator has lost the right to them.
func (c *Cache) NamespacesForGrants() permission.Namespaces {
	if !c.namespaces.isFollowed() {
		return nil
	}
	return namespaceLister{store: c.namespaces}
}

// NamespacesForConsent is like [Cache.NamespacesForGrants], but always nil if only some namespaces are watched. The
// operator could then not follow a target in every namespace that gives its consent.
func (c *Cache) NamespacesForConsent() permission.Namespaces {
	if !c.scope.IsWholeCluster() {
		return nil
	}
	return c.NamespacesForGrants()
}

// NamespacesVersion returns a number that changes whenever the Namespace objects may have changed.
func (c *Cache) NamespacesVersion() int64 { return c.namespaceChanges.Load() }

// A namespaceLister implements [permission.Namespaces] on the store of Namespaces.
type namespaceLister struct{ store *store }

func (n namespaceLister) Get(name string) *metav1.PartialObjectMetadata {
	return getAs[*metav1.PartialObjectMetadata](n.store, name)
}

func (n namespaceLister) List() []*metav1.PartialObjectMetadata {
	return sliceAs[*metav1.PartialObjectMetadata](n.store.List())
}

// A Kind is the view of the cache for the reconciler of one kind: that kind's resources, together with the Secrets and
// Namespaces that all kinds share.
type Kind struct {
	*Cache
	name      string
	resources storesByNamespace
	listener  atomic.Pointer[Listener]
}

// Kinds returns one Kind for each client that was passed to [New], in the same order.
func (c *Cache) Kinds() []*Kind { return c.kinds }

// HasSynced reports whether the cache knows enough about a namespace for the reconciler to act on its resources, and
// to treat a resource that is not in the cache as deleted. The namespace's resources and Secrets must have been
// listed. If the whole cluster is watched, the Namespace objects must have been listed or refused.
func (k *Kind) HasSynced(namespace string) bool {
	if !k.resources.storeFor(namespace).hasSynced() || !k.secrets.storeFor(namespace).hasSynced() {
		return false
	}
	return !k.scope.IsWholeCluster() || !k.namespaces.isLoading()
}

// Resource returns a resource, or nil if the cache has none of that name, together with the cache's entry for it.
// The resource's namespace must be watched.
func (k *Kind) Resource(name types.NamespacedName) (v1alpha1.Resource, Entry) {
	return lookUp[v1alpha1.Resource](k.resources.storeFor(name.Namespace), name)
}

// Resources returns all resources of the kind that belong to this operator's shard.
func (k *Kind) Resources() (found []v1alpha1.Resource) {
	for _, s := range k.resources {
		found = append(found, sliceAs[v1alpha1.Resource](s.List())...)
	}
	return slices.DeleteFunc(found, func(resource v1alpha1.Resource) bool { return !k.scope.Selects(resource) })
}

// A Secret is what the cache knows about a Kubernetes Secret. Its Version is empty if there is no such Secret.
type Secret struct {
	Entry
	// Owner is the value of the Secret's owner annotation.
	Owner string
	// Controller is the UID of the resource that the Secret's controller reference points to. It is set only if the
	// Secret has no owner annotation.
	Controller types.UID
}

// Secret looks up a Secret. In a namespace that is not watched, every Secret appears not to exist.
func (c *Cache) Secret(name types.NamespacedName) Secret {
	s := c.secrets.storeFor(name.Namespace)
	if s == nil {
		return Secret{}
	}
	secret := Secret{Entry: s.entry()}
	if found := getAs[*metav1.PartialObjectMetadata](s, name.String()); found != nil {
		secret.Version = found.ResourceVersion
		secret.Owner = found.Annotations[v1alpha1.OwnerAnnotation]
		secret.Controller = targets.ControllerUID(found.OwnerReferences)
	}
	return secret
}

// FollowsSecrets reports whether the cache learns of changes to the Secrets in a namespace. It is false after the
// operator has lost the right to watch them.
func (c *Cache) FollowsSecrets(namespace string) bool {
	return c.secrets.storeFor(namespace).isFollowed()
}

// WrittenFor returns the names of the Secrets that the operator wrote for a resource.
func (c *Cache) WrittenFor(owner targets.Owner) (names []types.NamespacedName) {
	for _, s := range c.secrets {
		names = append(names, s.namesByIndex(writtenForIndex, owner.String())...)
	}
	return names
}
