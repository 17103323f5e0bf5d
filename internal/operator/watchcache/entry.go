package watchcache

import "k8s.io/apimachinery/pkg/util/resourceversion"

// An Entry is what the cache knew about one object at one moment: the object's resourceVersion, and the position of
// the watch that reports on the object.
type Entry struct {
	// Version is the object's resourceVersion. It is empty if the cache had no such object.
	Version string
	position
}

// A position says how far a store's watch has advanced.
type position struct {
	// listing counts the times that the store was filled from a list. Versions can be ordered only within one
	// listing, because etcd may have been restored between two listings.
	listing int
	// latestVersion is the resourceVersion of the last event, or that of the list if there has been no event since.
	latestVersion string
}

// An Observation is the resourceVersion that a direct read or write of an object returned. It may be newer than the
// cache's version, because the watch event can arrive after the response. [Entry.Supersedes] compares the two.
type Observation struct {
	version string
	// before is the cache's entry for the object when the request was sent.
	before Entry
}

// Observed returns the observation for a request that was sent while the cache had the entry e, and that returned the
// given resourceVersion. An empty version means that the object did not exist.
func (e Entry) Observed(version string) Observation { return Observation{version: version, before: e} }

// Version returns the observed resourceVersion. It is empty if the object did not exist.
func (o Observation) Version() string { return o.version }

// Listing returns a number that increases each time that the entry's store is filled from a new list. The versions of
// entries from different listings cannot be ordered.
func (e Entry) Listing() int { return e.listing }

// Supersedes reports whether the entry shows that the object has changed since it was observed. The zero Observation
// stands for an object that did not exist.
func (e Entry) Supersedes(o Observation) bool {
	switch {
	case e.Version == o.version:
		return false
	case e.listing != o.before.listing:
		// Versions from different listings cannot be ordered, so any difference counts as a change.
		return true
	case o.version == "":
		// An object that did not exist has no version to order by, so any change in the cache counts.
		return e.Version != o.before.Version
	case e.Version != "" && e.Version == o.before.Version:
		// The cache still has the version from before the request.
		return false
	}
	// The versions differ. The cache's is the newer one if its watch has reached the observed version.
	return !isOlder(e.latestVersion, o.version)
}

// isOlder reports whether one resourceVersion is older than another. It returns false if either cannot be parsed.
func isOlder(version, other string) bool {
	order, err := resourceversion.CompareResourceVersion(version, other)
	return err == nil && order < 0
}
