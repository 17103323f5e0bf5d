package watchcache

import "k8s.io/apimachinery/pkg/util/resourceversion"

// An Entry is the version of an object in the cache, and how far its watch had got.
type Entry struct {
	// Version is empty if there is no such object.
	Version string
	position
}

type position struct {
	// listing counts the times that the store was filled. Versions can be ordered
	// only within one listing, since etcd may have been restored in between.
	listing int
	latest  string
}

// An Observation is an object's version as a request found or left it, which may be ahead of the cache.
type Observation struct {
	version string
	// before is the cache's entry when the request was made.
	before Entry
}

// Observed returns what a request found that was made when the cache had this entry.
func (e Entry) Observed(version string) Observation { return Observation{version, e} }

// Version is empty if there was no such object.
func (o Observation) Version() string { return o.version }

// Listing tells apart entries whose versions cannot be compared.
func (e Entry) Listing() int { return e.listing }

// Supersedes reports whether the object has changed since it was observed. The zero observation is of no object.
func (e Entry) Supersedes(o Observation) bool {
	switch {
	case e.Version == o.version:
		return false
	case e.listing != o.before.listing:
		return true
	case o.version == "": // An absence has no version to order it by.
		return e.Version != o.before.Version
	case e.Version != "" && e.Version == o.before.Version:
		return false
	}
	return !behind(e.latest, o.version)
}

func behind(version, other string) bool {
	order, err := resourceversion.CompareResourceVersion(version, other)
	return err == nil && order < 0
}
