package delivery

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// A Release says which of a resource's Secrets are no longer targets.
type Release struct {
	// Keep is asked about each Secret that is not served. It is nil if the resource is gone.
	Keep func(types.NamespacedName) bool
	// Confirm asks the API server whether the resource is as the cache shows it.
	// It is called at most once, and only before something would be removed.
	Confirm func() (bool, error)
}

// Release takes what the operator wrote out of Secrets that are no longer targets, and adds to the report.
func (l *Ledger) Release(ctx context.Context, job Job, release Release, report *Report) error {
	written, err := job.Store.WrittenFor(ctx, job.Owner)
	if err != nil {
		return err
	}
	// The ledger also knows of writes that the cache has not seen yet.
	names := sets.New(written...).Insert(slices.Collect(maps.Keys(l.slots))...)
	gone := release.Keep == nil

	var visits []visit
	for name := range names {
		switch {
		case !gone && job.Plan.Serves(name):
		case !gone && release.Keep(name):
			delete(l.slots, name)
		default:
			visits = append(visits, visit{Job: &job, slot: l.slot(name), target: targets.Target{NamespacedName: name}})
		}
	}
	slices.SortFunc(visits, func(a, b visit) int { return strings.Compare(a.target.String(), b.target.String()) })

	confirm := sync.OnceValues(release.Confirm)
	run(visits, func(v *visit) { v.release(ctx, gone, confirm) })
	for i := range visits {
		v := &visits[i]
		// A slot outlasts its Secret's entry in the cache, or that entry would be read again and again.
		if v.wakeAt.IsZero() && !slices.Contains(written, v.target.NamespacedName) {
			delete(l.slots, v.target.NamespacedName)
		}
		report.add(&outcome{wakeAt: v.wakeAt, problem: v.problem})
	}
	return nil
}

func (v *visit) release(ctx context.Context, gone bool, confirm func() (bool, error)) {
	v.intend(intent{})
	if !v.observe(ctx) || !v.secret.Written() {
		return
	}
	change := targets.Removal(v.secret, v.Owner, gone)
	if change == nil || v.waiting() {
		return
	}
	// If the cache is behind, the event that it is waiting for brings another pass.
	if current, err := confirm(); err != nil {
		v.requestFailed("released", err)
	} else if current && v.apply(ctx, "released", change) {
		v.recover()
	}
}
