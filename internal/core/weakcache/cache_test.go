package weakcache

import (
	"errors"
	"runtime"
	"sync"
	"testing"
	"time"
)

func TestAValueIsMadeOnceAndDroppedWhenUnused(t *testing.T) {
	var cache Cache[string, string]
	builds := 0
	build := func() (string, error) {
		builds++
		return "value", nil
	}

	held := make([]*string, 50)
	var group sync.WaitGroup
	for i := range held {
		group.Go(func() { held[i], _ = cache.Get("key", build) })
	}
	group.Wait()
	runtime.GC()
	if again, _ := cache.Get("key", build); builds != 1 || again != held[0] {
		t.Fatalf("built %d times while in use", builds)
	}

	clear(held)
	size := func() int {
		cache.mu.Lock()
		defer cache.mu.Unlock()
		return len(cache.entries)
	}
	for deadline := time.Now().Add(time.Minute); size() > 0; runtime.GC() {
		if time.Now().After(deadline) {
			t.Fatal("the unused value is still there")
		}
	}
}

func TestAnErrorIsNotKept(t *testing.T) {
	var cache Cache[string, string]
	if _, err := cache.Get("key", func() (string, error) { return "", errors.New("no") }); err == nil {
		t.Fatal("no error")
	}
	if got, err := cache.Get("key", func() (string, error) { return "yes", nil }); err != nil || *got != "yes" {
		t.Fatal(got, err)
	}
}
