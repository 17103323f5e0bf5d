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
	p.mount(targetWithReserve("a", noon, 0))
	p.wantToken(7*time.Minute, "a1")
	p.wantVisibleFiles(map[string]string{
		"sott": "a1", ".env": "key 'a1'", "theirs": "data", "apps-own": "",
		"notBefore": "2027-01-01T12:04:00Z", "expiresAt": "2027-01-01T12:15:00Z",
	})
	// The map's random order makes the clock jump both forwards and backwards.
	steps := map[time.Duration]string{
		-time.Hour: "a0", 10*time.Minute - 1: "a1", 10 * time.Minute: "a2", time.Hour: "a12",
	}
	for after, want := range steps {
		p.wantToken(after, want)
	}
	p.wantInNoFile(`"tokens"`)
	p.wantLog()
	p.wantToken(2*time.Hour, "a12")
	p.wantLog("has run out")
}

func TestATargetWithNoReserveIsPassedThrough(t *testing.T) {
	p := newPod(t)
	plain := targetWithoutReserve("plain", noon)
	for _, data := range []map[string]string{plain, targetWithReserve("a", noon, 0), plain} {
		p.mount(data)
		p.Step(noon)
		p.must(agent.Check(p.To, noon))
	}
	p.wantVisibleFiles(plain)
}

func TestAPlainFolderWithFoldersInItServesToo(t *testing.T) {
	p := newPod(t)
	p.write(filepath.Join(p.From, "app", "mode"), "live")
	for _, name := range []string{"a", "longer"} {
		p.write(filepath.Join(p.From, reserve.FileName), targetWithReserve(name, noon, 0)[reserve.FileName])
		p.wantToken(0, name+"0")
		p.wantFile("app/mode", "live")
	}
}

func TestTheLastGoodReserveOutlastsDamage(t *testing.T) {
	withEditedReserve := func(old, changed string) map[string]string {
		data := targetWithReserve("SECRET", noon, 0)
		data[reserve.FileName] = strings.Replace(data[reserve.FileName], old, changed, 1)
		return data
	}
	for wantLogged, damaged := range map[string]map[string]string{
		"is empty":           nil,
		"damaged":            withEditedReserve("}]}", ""),
		"upgrade the reader": withEditedReserve(`"v":1`, `"v":2`),
		"the functions are":  withEditedReserve("squote", "nindent"),
		"larger than":        withEditedReserve("{", strings.Repeat(" ", 2<<20)+"{"),
	} {
		p := newPod(t)
		p.mount(targetWithReserve("a", noon, 0))
		p.wantToken(0, "a0")
		p.mount(damaged)
		p.wantToken(5*time.Minute, "a1")
		p.wantToken(10*time.Minute, "a2")
		p.wantLog(wantLogged)

		// A restarted agent no longer has the last good reserve in memory. It must leave the valid token in place.
		p.restart()
		p.wantToken(11*time.Minute, "a2")
		p.mount(targetWithReserve("b", noon, 0))
		p.wantToken(11*time.Minute, "b2")
	}
}

// The check must pass even if the token's window is on a vendor's clock that is 20 minutes off.
func TestCheckGoesByTheClustersClock(t *testing.T) {
	for _, skew := range []time.Duration{0, 20 * time.Minute, -20 * time.Minute} {
		p := newPod(t)
		if agent.Check(p.To, noon) == nil {
			t.Error("an empty folder passes")
		}
		p.mount(targetWithReserve("a", noon, skew))
		p.Step(noon)
		p.must(agent.Check(p.To, noon))
		if agent.Check(p.To, noon.Add(time.Hour)) == nil || agent.Check(p.To, noon.Add(-time.Hour)) == nil {
			t.Errorf("with a skew of %v, it passes an hour away", skew)
		}
	}
}

// During a swap, no read may fail. A reader that has seen the new token through ..data must not then see the old one.
func TestAReaderNeverFindsAFileMissingNorTwoTokensThroughDataLink(t *testing.T) {
	p := newPod(t)
	p.mount(targetWithReserve("a", noon, 0))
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
		p.mount(targetWithReserve("a", time.Now().Add(123*time.Millisecond), 0))
		go p.Agent.Run(t.Context())
		want := func(after time.Duration, token string) {
			t.Helper()
			time.Sleep(after)
			synctest.Wait()
			p.wantFile("sott", token)
		}
		want(5*time.Minute+122*time.Millisecond, "a0")
		want(time.Millisecond, "a1")
		p.mount(targetWithReserve("b", time.Now(), 0))
		want(time.Second, "b0")
	})
}

// While the reserve cannot be parsed, the target's own token is served. If the agent has an earlier good reserve, it
// serves that until it runs out.
func TestRenewalsGetThroughWhileTheReserveStaysUnreadable(t *testing.T) {
	p := newPod(t)
	renew := func(name string, after time.Duration) {
		data := targetWithReserve(name, noon.Add(after), 0)
		data[reserve.FileName] = `{"v": 2}`
		p.mount(data)
	}
	renew("first", 0)
	p.wantToken(0, "first0")
	renew("second", 5*time.Minute)
	p.wantToken(5*time.Minute, "second0")

	p.mount(targetWithReserve("a", noon, 0))
	p.wantToken(6*time.Minute, "a1")
	renew("third", 62*time.Minute)
	p.wantToken(64*time.Minute, "a12")
	p.wantToken(65*time.Minute, "third0")
}
