// Package watchcache keeps what the operator watches, and says which resources a change concerns.
//
// Any Secret may turn out to be credentials or a conflict, so all are watched,
// but only as metadata, and only a name, a version and the owner are kept.
//
// Each kind in each namespace has a watch of its own, and is served as soon as
// that is filled. controller-runtime's cache serves nothing until all are.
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
	"github.com/sott-operator/sott-operator/internal/core/targets"
	"github.com/sott-operator/sott-operator/internal/operator/resources"
)

// stragglerWait is how long a replica that could serve something waits for the watches that neither fill nor fail.
const stragglerWait = 15 * time.Second

// A Cache is safe for concurrent use. Callers must not change the objects that it returns.
type Cache struct {
	scope      Scope
	stores     []*store
	namespaces *store // Nil unless all namespaces are watched.
	secrets    byNamespace
	kinds      []*Kind
	// namespaceChanges counts the events and listings that may have changed a Namespace.
	namespaceChanges atomic.Int64

	mu sync.Mutex
	// servableSince is when [Cache.Ready] first found something to serve.
	servableSince time.Time
}

// byNamespace has a store for each watched namespace, or one under [metav1.NamespaceAll].
type byNamespace map[string]*store

func (b byNamespace) of(namespace string) *store { return cmp.Or(b[metav1.NamespaceAll], b[namespace]) }

// New returns a cache that is yet to be started.
func New(cluster *rest.Config, transport *http.Client, scope Scope, clients []*resources.Client) (*Cache, error) {
	api, err := metadata.NewForConfigAndClient(cluster, &http.Client{Transport: listStripper{cmp.Or(transport.Transport, http.DefaultTransport)}})
	if err != nil {
		return nil, err
	}
	c := &Cache{scope: scope, secrets: byNamespace{}}
	watchMetadata := func(resource, namespace string, indexers toolscache.Indexers, changed func(metav1.Object)) *store {
		source := api.Resource(corev1.SchemeGroupVersion.WithResource(resource)).Namespace(namespace)
		list := func(ctx context.Context, o metav1.ListOptions) (runtime.Object, error) { return source.List(ctx, o) }
		return c.add(&store{resource: resource, namespace: namespace, example: &metav1.PartialObjectMetadata{}, list: list, watch: source.Watch, changed: changed}, indexers)
	}
	namespaces := scope.Namespaces
	if len(namespaces) == 0 {
		namespaces, c.namespaces = []string{metav1.NamespaceAll}, watchMetadata("namespaces", "", nil, c.namespaceChanged)
	}
	for _, namespace := range namespaces {
		c.secrets[namespace] = watchMetadata("secrets", namespace, toolscache.Indexers{writtenForIndex: writtenFor}, c.secretChanged)
	}
	for _, client := range clients {
		kind := &Kind{Cache: c, name: client.Kind.Name(), resources: byNamespace{}}
		c.kinds = append(c.kinds, kind)
		for _, namespace := range namespaces {
			kind.resources[namespace] = c.add(&store{
				resource: kind.name, namespace: namespace, example: client.Kind.New(),
				changed: kind.resourceChanged, updated: kind.resourceUpdated,
				list: func(ctx context.Context, o metav1.ListOptions) (runtime.Object, error) {
					return client.List(ctx, namespace, o)
				},
				watch: func(ctx context.Context, o metav1.ListOptions) (watch.Interface, error) {
					return client.Watch(ctx, namespace, o)
				},
			}, toolscache.Indexers{dependsOnIndex: dependencies})
		}
	}
	return c, nil
}

func (c *Cache) add(s *store, indexers toolscache.Indexers) *store {
	s.Indexer = toolscache.NewIndexer(toolscache.MetaNamespaceKeyFunc, indexers, toolscache.WithTransformer(c.scope.transform))
	s.transform, s.replaced = c.scope.transform, c.allChanged
	c.stores = append(c.stores, s)
	return s
}

// Start watches until the context ends.
func (c *Cache) Start(ctx context.Context) error {
	var group sync.WaitGroup
	for _, s := range c.stores {
		group.Go(func() { s.run(ctx) })
	}
	group.Wait()
	return nil
}

// Ready reports whether something can be served, and all else is either filled or out of reach.
func (c *Cache) Ready() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, kind := range c.kinds {
		for namespace := range kind.resources {
			if c.servableSince.IsZero() && kind.Serves(namespace) {
				c.servableSince = time.Now()
			}
		}
	}
	loading := slices.ContainsFunc(c.stores, func(s *store) bool { return !s.filled() && !s.refused.Load() })
	return !c.servableSince.IsZero() && (!loading || time.Since(c.servableSince) > stragglerWait)
}

// Namespaces returns nil if they cannot be read.
func (c *Cache) Namespaces() targets.Namespaces {
	if !c.namespaces.filled() {
		return nil
	}
	return namespaces{c.namespaces}
}

// NamespacesVersion changes whenever what [Cache.Namespaces] shows may have.
func (c *Cache) NamespacesVersion() int64 { return c.namespaceChanges.Load() }

type namespaces struct{ store *store }

func (n namespaces) Get(name string) *metav1.PartialObjectMetadata {
	return get[*metav1.PartialObjectMetadata](n.store, name)
}

func (n namespaces) List() []*metav1.PartialObjectMetadata {
	return all[*metav1.PartialObjectMetadata](n.store.List())
}

// A Kind is the cache as one kind's reconciler sees it.
type Kind struct {
	*Cache
	name      string
	resources byNamespace
	listener  atomic.Pointer[Listener]
}

// Kinds are in the order of the clients that the cache was made with.
func (c *Cache) Kinds() []*Kind { return c.kinds }

// Serves reports whether enough is known of a namespace to act on its resources, and on their absence.
func (k *Kind) Serves(namespace string) bool {
	return k.resources.of(namespace).filled() && k.secrets.of(namespace).filled() &&
		(k.namespaces == nil || k.namespaces.filled() || k.namespaces.refused.Load())
}

// Resource returns a resource, or nil, and the place in its watch that it was found at. Its namespace must be watched.
func (k *Kind) Resource(name types.NamespacedName) (v1alpha1.Resource, Entry) {
	s := k.resources.of(name.Namespace)
	entry := s.entry()
	resource := get[v1alpha1.Resource](s, name.String())
	if resource != nil {
		entry.Version = resource.GetResourceVersion()
	}
	return resource, entry
}

// Resources returns those of this shard.
func (k *Kind) Resources() (found []v1alpha1.Resource) {
	for _, s := range k.resources {
		found = append(found, all[v1alpha1.Resource](s.List())...)
	}
	return slices.DeleteFunc(found, func(resource v1alpha1.Resource) bool { return !k.scope.Selects(resource) })
}

// A Secret is what the cache has of one. Its version is empty if there is none.
type Secret struct {
	Entry
	// Owner is its owner annotation. Without one, Controller is the resource that it has a controller reference to.
	Owner      string
	Controller types.UID
}

// Secret looks one up. There is none in a namespace that is not watched.
func (c *Cache) Secret(name types.NamespacedName) Secret {
	s := c.secrets.of(name.Namespace)
	if s == nil {
		return Secret{}
	}
	secret := Secret{Entry: s.entry()}
	if found := get[*metav1.PartialObjectMetadata](s, name.String()); found != nil {
		secret.Version, secret.Owner = found.ResourceVersion, found.Annotations[v1alpha1.OwnerAnnotation]
		secret.Controller = targets.Controller(found.OwnerReferences)
	}
	return secret
}

// WrittenFor lists the Secrets that were written for an owner.
func (c *Cache) WrittenFor(owner targets.Owner) (names []types.NamespacedName) {
	for _, s := range c.secrets {
		names = append(names, s.indexed(writtenForIndex, owner.String())...)
	}
	return names
}
