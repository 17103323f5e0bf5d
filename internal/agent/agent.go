// Package agent keeps a folder filled with the token that a target's reserve has for the present moment.
// It runs in users' pods, so it uses no Kubernetes library and no network.
//
// Each step has three parts:
//
//	read the mounted volume (source.go)  →  choose the files for now (supply.go)  →  write them (folder.go)
//
// The folder looks like this:
//
//	token, expiresAt, …   regular files, each replaced by a rename
//	..data                a link to the current generation
//	..<label>_<random>/   a generation: one consistent copy of all the files
//	..tmp/                where files are written before they are renamed into place
//
// Unlike kubelet's, the names at the top are not links. A memory-backed emptyDir is sticky and open to all, and in
// such a folder fs.protected_symlinks lets nobody open a link that another user than the folder's owner made.
package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"
)

// lookInterval is how soon a changed Secret, an altered file or a stepped clock is noticed.
// A swap has a timer of its own.
const lookInterval = 500 * time.Millisecond

// An Agent serves one volume.
type Agent struct {
	// From is the mounted target, and To the folder that the app reads.
	From, To string
	// Log gets each problem once, and never a token.
	Log func(string)

	// stamp is that of From when it was last read, and problem is what was wrong with it.
	stamp   string
	problem error
	// source is the last content of From that held a target. It is nil until there was one.
	source *source
	// wanted is what To should hold. It is nil until there is something to serve.
	wanted *snapshot
	// choices are the tokens that wanted was made with, and changed says that source is newer than wanted.
	choices []choice
	changed bool
	folder  *folder
	// logged is the last problem that was given to Log.
	logged string
}

// Run works until the context ends.
func (a *Agent) Run(ctx context.Context) {
	timer := time.NewTimer(0)
	for {
		select {
		case <-timer.C:
			next := a.Step(time.Now())
			timer.Reset(time.Until(next))
		case <-ctx.Done():
			return
		}
	}
}

// Step brings To up to date, and returns when to call it again.
func (a *Agent) Step(now time.Time) (next time.Time) {
	if a.folder == nil {
		a.folder = openFolder(a.To)
		a.wanted = inheritedSnapshot(a.To)
	}
	a.load()
	chooseErr := a.choose(now)
	writeErr := a.write(now)
	a.report(errors.Join(a.problem, chooseErr, writeErr))

	next = now.Add(lookInterval)
	if a.source == nil {
		return next
	}
	return a.source.nextSwap(now, next)
}

// load reads From if it has changed.
func (a *Agent) load() {
	before := stamp(a.From)
	if before == a.stamp {
		return
	}
	content, err := readVolume(a.From)
	if stamp(a.From) != before {
		return // It changed while it was read. The next step reads it again.
	}
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; set the pod's fsGroup, or give the volume a mode that this user may read", err)
	}
	if err != nil {
		a.problem = fmt.Errorf("--from cannot be read, so what was there last stays in use: %w", err)
		return
	}
	a.stamp = before
	loaded, problem := newSource(content, a.source)
	a.problem = problem
	if loaded != nil {
		a.source = loaded
		a.changed = true
	}
}

// choose works out the files that To should hold now.
func (a *Agent) choose(now time.Time) error {
	if a.source == nil {
		return nil
	}
	// After a restart, To may hold a token from a reserve that can no longer be read.
	if a.wanted != nil && a.source.lostReserve && endsLater(a.wanted.files, a.source.files) {
		return nil
	}
	choices := a.source.choices(now)
	if a.changed || !slices.Equal(choices, a.choices) {
		chosen, err := a.source.snapshot(choices)
		if err != nil {
			return err
		}
		a.wanted = chosen
		a.choices = choices
		a.changed = false
	}
	for _, chosen := range choices {
		if !now.Before(chosen.good.until) {
			return errors.New("the reserve has run out; check the operator, or raise spec.reserve")
		}
	}
	return nil
}

func (a *Agent) write(now time.Time) error {
	if a.wanted == nil {
		return nil
	}
	err := a.folder.sync(a.wanted, now)
	if err != nil {
		return fmt.Errorf("--to cannot be written (%w); make it an emptyDir that has room, "+
			"that this user may write, and that the app mounts read-only", err)
	}
	return nil
}

// report logs a problem when it begins, and when it is over.
func (a *Agent) report(problem error) {
	switch {
	case problem == nil && a.logged != "":
		a.logged = ""
		a.Log("All is in order again")
	case problem != nil && problem.Error() != a.logged:
		a.logged = problem.Error()
		a.Log(a.logged)
	}
}
