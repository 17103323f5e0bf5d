package agent_test

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sott-operator/sott-operator/internal/agent"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

func TestTheAppSeesTheTargetsFilesForThePresentMoment(t *testing.T) {
	p := newPod(t)
	p.must(os.WriteFile(filepath.Join(p.To, "apps-own"), nil, 0o600))
	p.mount(target("a", noon, 0))
	p.wantToken(7*time.Minute, "a1")
	p.wantShown(map[string]string{
		"sott": "a1", ".env": "key 'a1'", "theirs": "data", "apps-own": "",
		"notBefore": "2027-01-01T12:04:00Z", "expiresAt": "2027-01-01T12:15:00Z",
	})
	// The clock is stepped both ways.
	steps := map[time.Duration]string{
		-time.Hour: "a0", 10*time.Minute - 1: "a1", 10 * time.Minute: "a2", time.Hour: "a12",
	}
	for after, want := range steps {
		p.wantToken(after, want)
	}
	p.wantNowhere(`"tokens"`)
	p.wantLog()
	p.wantToken(2*time.Hour, "a12")
	p.wantLog("has run out")
}

func TestATargetWithNoReserveIsPassedThrough(t *testing.T) {
	p := newPod(t)
	plain := plainTarget("plain", noon)
	for _, data := range []map[string]string{plain, target("a", noon, 0), plain} {
		p.mount(data)
		p.Step(noon)
		p.must(agent.Check(p.To, noon))
	}
	p.wantShown(plain)
}

func TestAPlainFolderWithFoldersInItServesToo(t *testing.T) {
	p := newPod(t)
	p.write(filepath.Join(p.From, "app", "mode"), "live")
	for _, name := range []string{"a", "longer"} {
		p.write(filepath.Join(p.From, reserve.FileName), target(name, noon, 0)[reserve.FileName])
		p.wantToken(0, name+"0")
		p.wantFile("app/mode", "live")
	}
}

func TestTheLastGoodReserveOutlastsDamage(t *testing.T) {
	with := func(old, changed string) map[string]string {
		data := target("SECRET", noon, 0)
		data[reserve.FileName] = strings.Replace(data[reserve.FileName], old, changed, 1)
		return data
	}
	for says, damaged := range map[string]map[string]string{
		"is empty":           nil,
		"damaged":            with("}]}", ""),
		"upgrade the reader": with(`"v":1`, `"v":2`),
		"the functions are":  with("squote", "nindent"),
		"larger than":        with("{", strings.Repeat(" ", 2<<20)+"{"),
	} {
		p := newPod(t)
		p.mount(target("a", noon, 0))
		p.wantToken(0, "a0")
		p.mount(damaged)
		p.wantToken(5*time.Minute, "a1")
		p.wantToken(10*time.Minute, "a2")
		p.wantLog(says)

		// An agent that starts now has no reserve, and leaves a valid token where it is.
		p.restart()
		p.wantToken(11*time.Minute, "a2")
		p.mount(target("b", noon, 0))
		p.wantToken(11*time.Minute, "b2")
	}
}

func TestCheckGoesByTheClustersClock(t *testing.T) {
	for _, skew := range []time.Duration{0, 20 * time.Minute, -20 * time.Minute} {
		p := newPod(t)
		if agent.Check(p.To, noon) == nil {
			t.Error("an empty folder passes")
		}
		p.mount(target("a", noon, skew))
		p.Step(noon)
		p.must(agent.Check(p.To, noon))
		if agent.Check(p.To, noon.Add(time.Hour)) == nil || agent.Check(p.To, noon.Add(-time.Hour)) == nil {
			t.Errorf("with a skew of %v, it passes an hour away", skew)
		}
	}
}

func TestAReaderNeverFindsAFileMissingNorTwoTokensThroughDataLink(t *testing.T) {
	p := newPod(t)
	p.mount(target("a", noon, 0))
	p.Step(noon)
	p.whileReading(func() { p.Step(noon.Add(5 * time.Minute)) }, func() {
		p.read("sott")
		var seen []string
		for _, name := range []string{"sott", ".env", "sott", ".env"} {
			seen = append(seen, strings.Trim(strings.TrimPrefix(p.read("..data/"+name), "key "), "'"))
		}
		if !slices.IsSorted(seen) || seen[0] == "" {
			t.Fatalf("one reader saw %q", seen)
		}
	})
	p.wantFile("..data/sott", "a1")
}

func TestRunSwapsOnTimeAndFollowsTheSecretWithinASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := newPod(t)
		p.mount(target("a", time.Now().Add(123*time.Millisecond), 0))
		go p.Agent.Run(t.Context())
		want := func(after time.Duration, token string) {
			t.Helper()
			time.Sleep(after)
			synctest.Wait()
			p.wantFile("sott", token)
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
	p.wantToken(0, "first0")
	renew("second", 5*time.Minute)
	p.wantToken(5*time.Minute, "second0")

	p.mount(target("a", noon, 0))
	p.wantToken(6*time.Minute, "a1")
	renew("third", 62*time.Minute)
	p.wantToken(64*time.Minute, "a12")
	p.wantToken(65*time.Minute, "third0")
}
