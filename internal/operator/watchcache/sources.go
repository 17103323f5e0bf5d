package watchcache

import (
	"slices"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/permission"
)

// credentialsIndex indexes sources by the "<namespace>/<name>" of their credentials Secret.
const credentialsIndex = "credentials"

// credentialsKeys is the index function of [credentialsIndex].
func credentialsKeys(object any) ([]string, error) {
	source := object.(*v1alpha1.TokenSource)
	return []string{source.Namespace + "/" + source.Spec.CredentialsRef.Name}, nil
}

// sourceKey returns a source's key in [dependsOnIndex].
func sourceKey(source types.NamespacedName) string {
	return v1alpha1.TokenSourceKind + "/" + source.String()
}

// A SourceListener receives the changes that affect sources. Its functions must not block.
type SourceListener struct {
	// Changed is called for a source that was created, changed or deleted, or whose credentials Secret was.
	Changed func(source types.NamespacedName)
	// StatusChanged is called if only the source's status has changed.
	StatusChanged func(source types.NamespacedName)
	// ConsumerChanged is called when a resource that names the source, or used to, has changed. The source need not
	// exist.
	ConsumerChanged func(source types.NamespacedName)
	// Relisted is called when any source may have changed or been deleted without an event.
	// Changed is then called for every source that still exists.
	Relisted func()
}

// ListenToSources sets the listener for sources. Call it before [Cache.Start].
func (c *Cache) ListenToSources(listener SourceListener) { c.sourceListener = listener }

// Source returns a source of any shard, together with the cache's entry for it. It returns nil if there is no such
// source, or if the operator does not or may not watch the sources of that namespace.
func (c *Cache) Source(name types.NamespacedName) (*v1alpha1.TokenSource, Entry) {
	s := c.sources.storeFor(name.Namespace)
	if !s.isFollowed() {
		return nil, Entry{}
	}
	return lookUp[*v1alpha1.TokenSource](s, name)
}

// WhyNoSource returns, for the log, why a source cannot be had.
func (c *Cache) WhyNoSource(name types.NamespacedName) string {
	s := c.sources.storeFor(name.Namespace)
	switch {
	case s == nil:
		return "the source's namespace is not among --watch-namespaces"
	case !s.isFollowed():
		return "the operator cannot watch TokenSources there; check their CRD and the operator's RBAC"
	case !c.FollowsSecrets(name.Namespace):
		return "the operator cannot watch Secrets there; check its RBAC"
	}
	if source, _ := c.Source(name); source != nil {
		return "the source's spec cannot be decoded"
	}
	return "the source does not exist"
}

// IsLoadingGrants reports whether a first list is still awaited that may show a source, or decide its grants.
func (c *Cache) IsLoadingGrants(source types.NamespacedName) bool {
	return c.sources.storeFor(source.Namespace).isLoading() ||
		c.secrets.storeFor(source.Namespace).isLoading() ||
		c.namespaces.isLoading()
}

// Sources returns the sources that belong to this operator's shard.
func (c *Cache) Sources() []*v1alpha1.TokenSource {
	inOtherShard := func(source *v1alpha1.TokenSource) bool { return !c.scope.Selects(source) }
	return slices.DeleteFunc(c.allSources(), inOtherShard)
}

func (c *Cache) allSources() (found []*v1alpha1.TokenSource) {
	for _, s := range c.sources {
		found = append(found, sliceAs[*v1alpha1.TokenSource](s.List())...)
	}
	return found
}

// Consumers returns the resources of every kind and every shard that name a source.
func (c *Cache) Consumers(source types.NamespacedName) (found []v1alpha1.Resource) {
	for _, kind := range c.kinds {
		for _, s := range kind.resources {
			objects, _ := s.ByIndex(dependsOnIndex, sourceKey(source)) // ByIndex fails only for an unknown index.
			found = append(found, sliceAs[v1alpha1.Resource](objects)...)
		}
	}
	return found
}

// NotifyConsumers tells the listeners that each resource which names a source has changed.
func (c *Cache) NotifyConsumers(source types.NamespacedName) {
	for _, kind := range c.kinds {
		for _, resource := range kind.dependants(sourceKey(source)) {
			kind.notifyChanged(resource)
		}
	}
}

// transformSource is the transform function of the stores of sources. It also starts the idle store of Namespaces for
// a source that needs them. Doing that here means that no one sees the source before that store counts as loading.
func (c *Cache) transformSource(object any) (any, error) {
	source := object.(*v1alpha1.TokenSource)
	Trim(source)
	if !c.scope.IsWholeCluster() && permission.HasSelector(source) {
		c.namespaces.need()
	}
	return source, nil
}

func (c *Cache) replaySources() {
	c.sourceListener.Relisted()
	for _, source := range c.allSources() {
		c.sourceListener.Changed(nameOf(source))
	}
}

// sourceChanged handles a source that was added, changed or deleted.
func (c *Cache) sourceChanged(source metav1.Object) { c.notifySourceChanged(nameOf(source)) }

func (c *Cache) notifySourceChanged(source types.NamespacedName) {
	c.sourceListener.Changed(source)
	c.NotifyConsumers(source)
}

// sourceUpdated handles a new version of a source that was already in the cache.
func (c *Cache) sourceUpdated(old, source metav1.Object) {
	if onlyStatusChanged(old, source) {
		c.sourceListener.StatusChanged(nameOf(source))
	} else {
		c.sourceChanged(source)
	}
}

// sourceCredentialsChanged notifies the listeners for the sources whose credentials are in a Secret.
func (c *Cache) sourceCredentialsChanged(secret metav1.Object) {
	s := c.sources.storeFor(secret.GetNamespace())
	for _, source := range s.namesByIndex(credentialsIndex, nameOf(secret).String()) {
		c.notifySourceChanged(source)
	}
}

// consumerChanged notifies the listener for the source that a resource names, if it names one.
func (c *Cache) consumerChanged(resource metav1.Object) {
	if source, hasSource := permission.SourceOf(resource.(v1alpha1.Resource)); hasSource {
		c.sourceListener.ConsumerChanged(source)
	}
}
