// Package agent keeps a folder filled with the token that a target's reserve has for the present moment.
// It runs in users' pods, so it uses no Kubernetes library and no network.
package agent

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/sott-operator/sott-operator/internal/core/render"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// lookInterval is how soon a changed Secret or a stepped clock is noticed. A swap has a timer of its own.
const lookInterval = 500 * time.Millisecond

// An Agent serves one target.
type Agent struct {
	// From is the mounted target, and To the folder that the app reads.
	From, To string
	// Log gets each problem once, and never a token.
	Log func(string)

	// stamp is that of From when it was last read, and problem what was wrong with it.
	stamp   string
	problem error
	// target is the last good content, less its reserve.
	target  files
	reserve *reserve.Reserve
	// fallback is the latest content if its reserve cannot be used. It serves when there is nothing better.
	fallback files
	// written is the label of what To holds, or empty if that is out of date.
	written, logged string
}

// Run works until the context ends.
func (a *Agent) Run(ctx context.Context) {
	timer := time.NewTimer(0)
	for {
		select {
		case <-timer.C:
			timer.Reset(time.Until(a.Step(time.Now())))
		case <-ctx.Done():
			return
		}
	}
}

// Step brings To up to date, and returns when to call it again.
func (a *Agent) Step(now time.Time) (next time.Time) {
	a.load()
	err := errors.Join(a.problem, a.publish(now))
	if message := fmt.Sprint(err); err == nil && a.logged != "" {
		a.logged = ""
		a.Log("All is in order again")
	} else if err != nil && message != a.logged {
		a.logged = message
		a.Log(message)
	}
	next = now.Add(lookInterval)
	if a.reserve != nil {
		if at := a.reserve.Index(now) + 1; at < len(a.reserve.Tokens) && a.reserve.Tokens[at].From.Before(next) {
			return a.reserve.Tokens[at].From
		}
	}
	return next
}

func (a *Agent) load() {
	before := stamp(a.From)
	if before == a.stamp {
		return
	}
	target, err := readVolume(a.From)
	if stamp(a.From) != before {
		return // It changed meanwhile, so look again.
	}
	if err != nil {
		a.problem = fmt.Errorf("--from cannot be read, so what was there last stays in use: %w", err)
		return
	}
	if a.stamp = before; len(target) == 0 {
		a.problem = errors.New("--from is empty, so what was there last stays in use; check that the target exists")
		return
	}
	var tokens *reserve.Reserve
	if stored, present := target[reserve.FileName]; present {
		tokens, err = parse(stored.content)
		delete(target, reserve.FileName)
	}
	if a.problem, a.fallback = err, target; err == nil {
		a.target, a.reserve, a.fallback, a.written = target, tokens, nil, ""
	} else if a.reserve != nil {
		a.problem = fmt.Errorf("the last good reserve stays in use: %w", err)
	}
}

// needsFallback reports whether the fallback is now better than what To has, which may be an earlier agent's work.
func (a *Agent) needsFallback(now time.Time) bool {
	if a.fallback == nil || a.reserve != nil && now.Before(turnOf(a.reserve, now).until) {
		return false
	}
	shown, _ := os.ReadFile(filepath.Join(a.To, "expiresAt"))
	return string(a.fallback["expiresAt"].content) >= string(shown) // These times sort as text.
}

// parse also tries the templates, so that a reserve is either taken whole or not at all.
func parse(content []byte) (*reserve.Reserve, error) {
	tokens, err := reserve.Parse(content)
	if err == nil {
		_, err = withEntry(nil, tokens, tokens.Tokens[0])
	}
	if err != nil {
		return nil, err
	}
	return tokens, nil
}

func (a *Agent) publish(now time.Time) error {
	if a.needsFallback(now) {
		a.target, a.reserve, a.fallback, a.written = a.fallback, nil, nil, ""
	}
	if a.target == nil {
		return nil
	}
	label := "target"
	if a.reserve != nil {
		label = turnOf(a.reserve, now).String()
	}
	if label != a.written {
		content, err := a.target, error(nil)
		if a.reserve != nil {
			content, err = withEntry(a.target, a.reserve, a.reserve.At(now))
		}
		if err != nil {
			return err
		}
		if err := writeVolume(a.To, label, content); err != nil {
			return fmt.Errorf("--to cannot be written (%w); make it an emptyDir that this user may write", cause(err))
		}
		a.written = label
	}
	if a.reserve != nil && !now.Before(turnOf(a.reserve, now).until) && !now.Before(a.reserve.At(now).ExpiresAt) {
		return errors.New("the reserve has run out; check the operator, or raise spec.reserve")
	}
	return nil
}

// cause leaves out the path, which differs at each attempt.
func cause(err error) error {
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		return failure.Err
	}
	return err
}

// withEntry returns the target's files as the operator would write them for an entry.
func withEntry(target files, tokens *reserve.Reserve, entry reserve.Entry) (files, error) {
	scope := render.Scope(entry.Token, entry.NotBefore, entry.ExpiresAt, tokens.Fields)
	content := files{}
	maps.Copy(content, target)
	set := func(name string, value []byte) {
		f, present := content[name]
		if f.content = value; !present {
			f.mode = 0o644
		}
		content[name] = f
	}
	set(tokens.Key, []byte(entry.Token))
	set("notBefore", []byte(scope["NotBefore"]))
	set("expiresAt", []byte(scope["ExpiresAt"]))
	for name, text := range tokens.Templates {
		rendered, err := render.Render(name, text, scope)
		if err != nil {
			return nil, fmt.Errorf("template %w; run the agent of the operator's release", err)
		}
		set(name, rendered)
	}
	return content, nil
}

// A turn is when an entry is the one to use. It is on the cluster's clock, which the entry's window may not be.
type turn struct{ from, until time.Time }

func turnOf(tokens *reserve.Reserve, now time.Time) turn {
	all, at := tokens.Tokens, tokens.Index(now)
	t := turn{all[at].From, all[at].From}
	if at+1 < len(all) {
		t.until = all[at+1].From
	} else if at > 0 {
		t.until = t.from.Add(t.from.Sub(all[at-1].From))
	}
	return t
}

func (t turn) String() string { return fmt.Sprintf("%d_%d", t.from.UnixMilli(), t.until.UnixMilli()) }

// Check says why a folder that an agent keeps holds no valid token, or is nil.
func Check(folder string, now time.Time) error {
	generation, _ := os.Readlink(filepath.Join(folder, dataLink))
	var from, until int64
	if _, err := fmt.Sscanf(strings.ReplaceAll(generation, "_", " "), "..%d %d", &from, &until); err == nil && from <= now.UnixMilli() && now.UnixMilli() < until {
		return nil
	}
	var window [2]time.Time
	for i, name := range []string{"notBefore", "expiresAt"} {
		text, err := os.ReadFile(filepath.Join(folder, generation, name)) //nolint:gosec // The folder that the agent was given.
		if err != nil {
			return fmt.Errorf("there is no token yet; see the agent's log: %w", err)
		}
		if window[i], err = time.Parse(time.RFC3339, string(text)); err != nil {
			return fmt.Errorf("%s is not a time; check that --from is a target", name)
		}
	}
	if now.Before(window[0]) || !now.Before(window[1]) {
		return fmt.Errorf("the token is valid only from %s until %s; check the operator and this node's clock", window[0].Format(time.RFC3339), window[1].Format(time.RFC3339))
	}
	return nil
}
