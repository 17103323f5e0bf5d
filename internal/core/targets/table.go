package targets

import (
	"slices"
	"strings"
)

// A table is a read-only map that takes less memory: the smallest Go map has room for eight entries.
type table[V any] []entry[V]

type entry[V any] struct {
	key   string
	value V
}

func tableOf[From, V any](entries map[string]From, keep func(From) V) table[V] {
	t := make(table[V], 0, len(entries))
	for key, value := range entries {
		t = append(t, entry[V]{key, keep(value)})
	}
	slices.SortFunc(t, func(a, b entry[V]) int { return strings.Compare(a.key, b.key) })
	return t
}

func whole(value string) string { return value }

func (t table[V]) get(key string) (value V, present bool) {
	at, present := slices.BinarySearchFunc(t, key, func(e entry[V], key string) int { return strings.Compare(e.key, key) })
	if present {
		value = t[at].value
	}
	return value, present
}
