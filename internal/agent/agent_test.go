package agent

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sott-operator/sott-operator/pkg/reserve"
)

var noon = time.Date(2027, 1, 1, 12, 0, 0, 0, time.UTC)

type pod struct {
	*testing.T
	*Agent
	log []string
}

func newPod(t *testing.T) *pod {
	p := &pod{T: t}
	p.Agent = &Agent{From: t.TempDir(), To: t.TempDir(), Log: func(message string) { p.log = append(p.log, message) }}
	return p
}

func (p *pod) must(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

// target has a reserve of an hour, from start, whose tokens are the name and a number.
func target(name string, start time.Time, skew time.Duration) map[string]string {
	tokens := reserve.Reserve{Version: 1, Key: "sott", Fields: map[string]string{"APIKey": "key"}, Templates: map[string]string{".env": "{{ .APIKey }} {{ .Token | squote }}"}}
	for i := range 13 {
		from := start.Add(time.Duration(i) * 5 * time.Minute)
		tokens.Tokens = append(tokens.Tokens, reserve.Entry{From: from, NotBefore: from.Add(skew - time.Minute), ExpiresAt: from.Add(skew + 10*time.Minute), Token: fmt.Sprint(name, i)})
	}
	encoded, _ := json.Marshal(tokens)
	return map[string]string{
		"sott": name, ".env": "first", "theirs": "data", reserve.FileName: string(encoded),
		"notBefore": start.Add(skew).Format(time.RFC3339), "expiresAt": start.Add(skew + 10*time.Minute).Format(time.RFC3339),
	}
}

// mount does as kubelet does.
func (p *pod) mount(data map[string]string) {
	p.Helper()
	content := files{}
	for name, value := range data {
		content[name] = file{[]byte(value), 0o640}
	}
	p.must(writeVolume(p.From, "kubelet", content))
}

// shown returns what an app sees, by opening each path.
func (p *pod) shown() map[string]string {
	p.Helper()
	entries, err := os.ReadDir(p.To)
	p.must(err)
	shown := map[string]string{}
	for _, entry := range entries {
		if !strings.HasPrefix(entry.Name(), "..") {
			content, err := os.ReadFile(filepath.Join(p.To, entry.Name()))
			p.must(err)
			shown[entry.Name()] = string(content)
		}
	}
	return shown
}

func (p *pod) wantToken(after time.Duration, want string) {
	p.Helper()
	if p.Step(noon.Add(after)); p.shown()["sott"] != want {
		p.Fatalf("after %v the folder has %q, not %s; the log is %q", after, p.shown(), want, p.log)
	}
}

func TestTheAppSeesTheTargetsFilesForThePresentMoment(t *testing.T) {
	p := newPod(t)
	p.must(os.WriteFile(filepath.Join(p.To, "apps-own"), nil, 0o600))
	p.mount(target("a", noon, 0))
	p.wantToken(7*time.Minute, "a1")
	want := map[string]string{"sott": "a1", ".env": "key 'a1'", "notBefore": "2027-01-01T12:04:00Z", "expiresAt": "2027-01-01T12:15:00Z", "theirs": "data", "apps-own": ""}
	if info, _ := os.Stat(filepath.Join(p.To, "sott")); !maps.Equal(p.shown(), want) || info.Mode() != 0o640 {
		t.Errorf("got %q, with the mode %v", p.shown(), info.Mode())
	}
	// The clock is stepped both ways.
	for after, want := range map[time.Duration]string{-time.Hour: "a0", 10*time.Minute - 1: "a1", 10 * time.Minute: "a2", time.Hour: "a12"} {
		p.wantToken(after, want)
	}
	reserves, _ := filepath.Glob(filepath.Join(p.To, "*", reserve.FileName))
	if generations, _ := filepath.Glob(filepath.Join(p.To, "..[0-9]*")); len(generations) != 2 || len(reserves)+len(p.log) > 0 {
		t.Errorf("there are %q and %q; the log is %q", generations, reserves, p.log)
	}
	if p.wantToken(2*time.Hour, "a12"); !strings.Contains(fmt.Sprint(p.log), "has run out") {
		t.Errorf("the log is %q", p.log)
	}
}

func TestATargetWithNoReserveIsPassedThrough(t *testing.T) {
	p := newPod(t)
	plain := map[string]string{"token": "plain", "notBefore": "2027-01-01T12:00:00Z", "expiresAt": "2027-01-01T12:10:00Z"}
	for _, data := range []map[string]string{plain, target("a", noon, 0), plain} {
		p.mount(data)
		p.Step(noon)
		p.must(Check(p.To, noon))
	}
	if !maps.Equal(p.shown(), plain) {
		t.Errorf("got %q", p.shown())
	}
}

func TestAPlainFolderWithFoldersInItServesToo(t *testing.T) {
	p := newPod(t)
	p.must(errors.Join(os.Mkdir(filepath.Join(p.From, "app"), 0o700), os.WriteFile(filepath.Join(p.From, "app", "mode"), []byte("live"), 0o600)))
	for _, name := range []string{"a", "longer"} {
		p.must(os.WriteFile(filepath.Join(p.From, reserve.FileName), []byte(target(name, noon, 0)[reserve.FileName]), 0o600))
		p.Step(noon)
		token, _ := os.ReadFile(filepath.Join(p.To, "sott"))
		if mode, _ := os.ReadFile(filepath.Join(p.To, "app", "mode")); string(token) != name+"0" || string(mode) != "live" {
			t.Errorf("got %s and %s; the log is %q", token, mode, p.log)
		}
	}
}

func TestTheLastGoodReserveOutlastsDamage(t *testing.T) {
	with := func(old, changed string) map[string]string {
		data := target("SECRET", noon, 0)
		data[reserve.FileName] = strings.Replace(data[reserve.FileName], old, changed, 1)
		return data
	}
	for says, damaged := range map[string]map[string]string{
		"is empty": nil, "damaged": with("}]}", ""), "upgrade the reader": with(`"v":1`, `"v":2`), "the functions are": with("squote", "nindent"),
		"larger than": with("{", strings.Repeat(" ", 2<<20)+"{"),
	} {
		p := newPod(t)
		p.mount(target("a", noon, 0))
		p.wantToken(0, "a0")
		p.mount(damaged)
		p.wantToken(5*time.Minute, "a1")
		if p.wantToken(10*time.Minute, "a2"); len(p.log) != 1 || !strings.Contains(p.log[0], says) || strings.Contains(p.log[0], "SECRET") {
			t.Errorf("the log is %q, not one line with %q", p.log, says)
		}

		// An agent that starts now has no reserve, and leaves a valid token where it is.
		p.Agent = &Agent{From: p.From, To: p.To, Log: p.Log}
		p.wantToken(11*time.Minute, "a2")
		p.mount(target("b", noon, 0))
		p.wantToken(11*time.Minute, "b2")
	}
}

func TestCheckGoesByTheClustersClock(t *testing.T) {
	for _, skew := range []time.Duration{0, 20 * time.Minute, -20 * time.Minute} {
		p := newPod(t)
		if Check(p.To, noon) == nil {
			t.Error("an empty folder passes")
		}
		p.mount(target("a", noon, skew))
		p.Step(noon)
		if Check(p.To, noon) != nil || Check(p.To, noon.Add(time.Hour)) == nil || Check(p.To, noon.Add(-time.Hour)) == nil {
			t.Errorf("with a skew of %v: %v", skew, Check(p.To, noon))
		}
	}
}

func TestAReaderNeverFindsAFileMissingOrFilesOfTwoTokens(t *testing.T) {
	p := newPod(t)
	p.mount(target("a", noon, 0))
	p.Step(noon)
	swapped := make(chan struct{})
	go func() {
		defer close(swapped)
		p.Step(noon.Add(5 * time.Minute))
	}()
	for done := false; !done; {
		select {
		case <-swapped:
			done = true
		default:
		}
		var seen []string
		for _, name := range []string{"sott", ".env", "sott", ".env"} {
			content, err := os.ReadFile(filepath.Join(p.To, name))
			p.must(err)
			seen = append(seen, strings.Trim(strings.TrimPrefix(string(content), "key "), "'"))
		}
		if !slices.IsSorted(seen) || seen[0] == "" || done && seen[0] != "a1" {
			t.Fatalf("one reader saw %q", seen)
		}
	}
}

func TestRunSwapsOnTimeAndFollowsTheSecretWithinASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPod(t)
		p.mount(target("a", time.Now().Add(123*time.Millisecond), 0))
		go p.Agent.Run(t.Context())
		want := func(after time.Duration, token string) {
			t.Helper()
			time.Sleep(after)
			if synctest.Wait(); p.shown()["sott"] != token {
				t.Fatalf("got %q, not %s", p.shown(), token)
			}
		}
		want(5*time.Minute+122*time.Millisecond, "a0")
		want(time.Millisecond, "a1")
		p.mount(target("b", time.Now(), 0))
		want(time.Second, "b0")
	})
}

func TestRenewalsGetThroughWhileTheReserveStaysUnreadable(t *testing.T) {
	p := newPod(t)
	renew := func(name string, after time.Duration) {
		data := target(name, noon.Add(after), 0)
		data[reserve.FileName] = `{"v": 2}`
		p.mount(data)
	}
	renew("first", 0)
	p.wantToken(0, "first")
	renew("second", 5*time.Minute)
	p.wantToken(5*time.Minute, "second")

	p.mount(target("a", noon, 0))
	p.wantToken(6*time.Minute, "a1")
	renew("third", 62*time.Minute)
	p.wantToken(64*time.Minute, "a12")
	p.wantToken(65*time.Minute, "third")
}
