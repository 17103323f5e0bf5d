// Package weakcache lets resources share a value for as long as one of them uses it. The garbage collector evicts the
// value after that. Package issuer keeps derived keys and vendor clients in it, and package credstore credentials.
package weakcache

import (
	"runtime"
	"sync"
	"weak"
)

// A Cache builds each value once, and drops it when no caller has a pointer to it any more.
// The zero value is ready to use, and is safe for concurrent use.
type Cache[K comparable, V any] struct {
	mu      sync.Mutex
	entries map[K]weak.Pointer[entry[V]]
	// added counts the entries that were ever added.
	added int
}

// An entry has its own lock, so that building one value does not block callers that want another.
type entry[V any] struct {
	mu    sync.Mutex
	built bool
	value V
}

// Get returns the value for key, calling build if there is none. An error is not cached.
func (c *Cache[K, V]) Get(key K, build func() (V, error)) (*V, error) {
	e := c.entryFor(key)
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.built {
		value, err := build()
		if err != nil {
			return nil, err
		}
		e.value = value
		e.built = true
	}
	return &e.value, nil // The result points into the entry, and so keeps the entry alive.
}

// Count returns how many entries the cache has now, and how many it has had in all.
func (c *Cache[K, V]) Count() (current, total int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.entries), c.added
}

// entryFor returns the entry for a key, and adds an empty one if there is none.
func (c *Cache[K, V]) entryFor(key K) *entry[V] {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e := c.entries[key].Value(); e != nil {
		return e
	}
	if c.entries == nil {
		c.entries = map[K]weak.Pointer[entry[V]]{}
	}
	e := &entry[V]{}
	c.entries[key] = weak.Make(e)
	c.added++
	runtime.AddCleanup(e, c.forget, key)
	return e
}

// forget removes a key whose entry was garbage collected, unless the key has been given a new entry since.
func (c *Cache[K, V]) forget(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries[key].Value() == nil {
		delete(c.entries, key)
	}
}
