// Package agent implements the sott-agent sidecar, whose command is in cmd/sott-agent. The agent reads a mounted target
// Secret, and keeps an output folder filled with the token that the target's reserve has for the current time. It runs
// in users' pods, so it uses no Kubernetes library and no network.
//
// The agent works in steps, and each step has three parts:
//
//  1. Read the mounted volume, if it has changed (source.go).
//  2. Choose the token for the current time, and render the files for it (mounted_reserve.go).
//  3. Write the files that differ to the output folder (folder.go).
//
// # Terms
//
//   - The reserve is the list of tokens for the coming hours that the target holds in reserve.json. Each of its
//     tokens is an entry.
//   - The own token is the one that the target holds under its token key, as it would without a reserve.
//   - A token's window is the period from its notBefore to its expiresAt. It is on the clock that minted the token,
//     which may be the vendor's.
//   - An entry's turn is the period in which it is the one to serve. It is on the cluster's clock.
//   - A swap is the change from one token to the next in the output folder.
//   - A generation is a hidden folder with one consistent copy of all files, as in a volume that kubelet writes.
//
// # The output folder
//
//	token, expiresAt, …   regular files, each replaced by a rename
//	..data                a symlink to the current generation
//	..<label>_<random>/   a generation; the label is the period in which its tokens are valid
//	..tmp/                where files are written before they are renamed into place
//
// In kubelet's volumes the top-level names are symlinks into ..data. Here they are regular files, because a
// memory-backed emptyDir is sticky and world-writable. In such a folder, fs.protected_symlinks stops a user from
// following a symlink that belongs to neither that user nor the folder's owner, and the app may run as any user.
package agent

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"time"
)

// pollInterval is the longest time between two steps, and so how soon the agent notices a changed Secret, an altered
// file or a jump of the clock. A swap does not wait for it: [Agent.Step] asks to run at the time of the next swap.
const pollInterval = 500 * time.Millisecond

// An Agent serves one mounted volume. Set the exported fields, and then call [Agent.Run].
type Agent struct {
	// From is the path of the volume in which the target is mounted.
	From string
	// To is the path of the output folder, which the app reads.
	To string
	// Log is called once when a problem begins or changes, and once when it is over. No message contains a token.
	Log func(string)

	// fromFingerprint is the [fingerprint] that From had when it was last read successfully.
	fromFingerprint string
	// fromProblem is what was wrong with From at the last attempt to read it, or nil.
	fromProblem error
	// source is the most recent content of From that held a target. It is nil until From has held one.
	source *source
	// sourceChanged is true if source was loaded after wanted was built.
	sourceChanged bool

	// wanted is what To should hold. It is nil until there is something to serve.
	wanted *snapshot
	// choices are the tokens that wanted was built with.
	choices []tokenChoice
	// output writes to To. The first step creates it.
	output *outputFolder

	// loggedProblem is the text of the problem that was last logged. It is empty once that problem is over.
	loggedProblem string
}

// Run calls [Agent.Step] repeatedly, until the context ends.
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

// Step brings To up to date for the time now, and returns when it should be called again.
func (a *Agent) Step(now time.Time) (next time.Time) {
	if a.output == nil {
		a.output = openOutputFolder(a.To)
		a.wanted = inheritedSnapshot(a.To)
	}
	a.loadSource()
	chooseErr := a.chooseFiles(now)
	writeErr := a.writeFiles(now)
	a.logProblem(errors.Join(a.fromProblem, chooseErr, writeErr))

	next = now.Add(pollInterval)
	if a.source == nil {
		return next
	}
	return a.source.nextSwap(now, next)
}

// loadSource reads From if it has changed. If From cannot be read or holds no target, the previous source stays in use.
func (a *Agent) loadSource() {
	before := fingerprint(a.From)
	if before == a.fromFingerprint {
		return
	}
	content, err := readVolume(a.From)
	if fingerprint(a.From) != before {
		return // The volume changed while it was being read. The next step reads it again.
	}
	if errors.Is(err, fs.ErrPermission) {
		err = fmt.Errorf("%w; set the pod's fsGroup, or give the volume a mode that this user may read", err)
	}
	if err != nil {
		a.fromProblem = fmt.Errorf("--from cannot be read, so its previous content stays in use: %w", err)
		return
	}
	a.fromFingerprint = before
	loaded, problem := newSource(content, a.source)
	a.fromProblem = problem
	if loaded != nil {
		a.source = loaded
		a.sourceChanged = true
	}
}

// chooseFiles sets wanted to the files that To should hold now. It returns an error if a template cannot be rendered,
// or if a chosen token has expired. An expired token is still served.
func (a *Agent) chooseFiles(now time.Time) error {
	if a.source == nil {
		return nil
	}
	// After a restart, To may hold a token from a reserve that can no longer be parsed. Keep serving that token for as
	// long as it expires later than the target's own token.
	if a.wanted != nil && a.source.hasUnusableReserve && expiresLater(a.wanted.files, a.source.files) {
		return nil
	}
	choices := a.source.chooseTokens(now)
	if a.sourceChanged || !slices.Equal(choices, a.choices) {
		wanted, err := a.source.snapshot(choices)
		if err != nil {
			return err
		}
		a.wanted = wanted
		a.choices = choices
		a.sourceChanged = false
	}
	for _, choice := range choices {
		if !now.Before(choice.valid.until) {
			return errors.New("the reserve has run out; check the operator, or raise spec.reserve")
		}
	}
	return nil
}

// writeFiles makes To hold the wanted files. It runs at every step, so it also repairs files that were altered.
func (a *Agent) writeFiles(now time.Time) error {
	if a.wanted == nil {
		return nil
	}
	err := a.output.sync(a.wanted, now)
	if err != nil {
		return fmt.Errorf("--to cannot be written (%w); make it an emptyDir that has room, "+
			"that this user may write, and that the app mounts read-only", err)
	}
	return nil
}

// logProblem logs a problem unless it is the one that was last logged. It also logs when the problem is over.
func (a *Agent) logProblem(problem error) {
	switch {
	case problem == nil && a.loggedProblem != "":
		a.loggedProblem = ""
		a.Log("The problem that was last logged is resolved")
	case problem != nil && problem.Error() != a.loggedProblem:
		a.loggedProblem = problem.Error()
		a.Log(a.loggedProblem)
	}
}
