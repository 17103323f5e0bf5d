// Package weakcache lets resources share a value that is costly to make, for as long as one of them uses it.
package weakcache

import (
	"runtime"
	"sync"
	"weak"
)

// A Cache makes each value once, and drops it when no caller holds the pointer
// any more. The zero value is ready, and safe for concurrent use.
type Cache[K comparable, V any] struct {
	mu      sync.Mutex
	entries map[K]weak.Pointer[entry[V]]
	added   int
}

type entry[V any] struct {
	mu    sync.Mutex
	made  bool
	value V
}

// Get returns the value for key, calling build if there is none. An error is not kept.
func (c *Cache[K, V]) Get(key K, build func() (V, error)) (*V, error) {
	e := c.entry(key)
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.made {
		value, err := build()
		if err != nil {
			return nil, err
		}
		e.value, e.made = value, true
	}
	return &e.value, nil // Points into the entry, and so keeps it alive.
}

// Count returns how many values are held, and how many there have been.
func (c *Cache[K, V]) Count() (held, ever int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.entries), c.added
}

func (c *Cache[K, V]) entry(key K) *entry[V] {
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

func (c *Cache[K, V]) forget(key K) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries[key].Value() == nil {
		delete(c.entries, key)
	}
}
