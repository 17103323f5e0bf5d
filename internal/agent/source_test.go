package agent_test

import (
	"encoding/base64"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/internal/agent"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

var credentials = map[string]string{"apiKey": "key", "apiSecret": "SECRET"}

func TestAValidTokenWinsOverOneThatIsNot(t *testing.T) {
	for name, c := range map[string]struct {
		own, now time.Duration
		want     string
	}{
		"the reserve has run out":   {own: 2 * time.Hour, now: 2 * time.Hour, want: "own"},
		"the reserve has not begun": {own: -time.Hour, now: -time.Hour, want: "own"},
		"the own token has ended":   {own: 0, now: 30 * time.Minute, want: "a6"},
		"both are valid":            {own: 2 * time.Minute, now: 3 * time.Minute, want: "a0"},
	} {
		t.Run(name, func(t *testing.T) {
			p := newPod(t)
			p.mount(merged(targetWithReserve("a", noon, 0), targetWithoutReserve("own", noon.Add(c.own))))
			p.wantToken(c.now, c.want)
			p.must(agent.Check(p.To, noon.Add(c.now)))
			p.wantLog()
		})
	}
}

func TestOnAVendorsClockTheOwnTokenDoesNotDisplaceLaterEntries(t *testing.T) {
	p := newPod(t)
	p.mount(targetWithReserve("a", noon, 20*time.Minute))
	p.wantToken(25*time.Minute, "a5") // On the node's clock, the own token looks valid and the entry does not.
}

func TestNothingIsCopiedFromASecretThatIsNoTarget(t *testing.T) {
	for _, data := range []map[string]string{
		credentials,
		{"id": "key", "password": "SECRET"},
		{"password": "SECRET", "expiresAt": "2030-01-01T00:00:00Z"},
		{"password": "SECRET", "notBefore": "soon", "expiresAt": "later"},
	} {
		p := newPod(t)
		p.mount(data)
		p.Step(noon)
		p.wantInNoFile("SECRET")
		p.wantVisibleFiles(nil)
		p.wantLog("is not a target")
		if agent.Check(p.To, noon) == nil {
			t.Error("the check passes")
		}

		p.mount(targetWithReserve("a", noon, 0))
		p.wantToken(0, "a0")
		p.mount(data)
		p.wantToken(5*time.Minute, "a1")
		p.wantInNoFile("SECRET")
	}
}

func TestTheAPISecretBesideATargetIsWithheld(t *testing.T) {
	for _, path := range []string{"apiSecret", "vendor/apiSecret"} {
		p := newPod(t)
		p.mount(merged(targetWithReserve("a", noon, 0), map[string]string{path: "SECRET"}))
		p.wantToken(0, "a0")
		p.wantInNoFile("SECRET")
		p.wantLog(path + " is not passed on")
	}
}

func TestKeysAreServedAtThePathsThatItemsGiveThem(t *testing.T) {
	p := newPod(t)
	data := targetWithReserve("a", noon, 0)
	shown := applyItems(data, map[string]string{
		"sott": "app/current", ".env": "env", "notBefore": "app/start", "expiresAt": "app/end",
		reserve.FileName: "x/ahead",
	})
	p.mount(merged(shown, map[string]string{"copy": data["sott"], "x/sott": "another source's"}))
	p.Step(noon.Add(5 * time.Minute))
	p.wantVisibleFiles(map[string]string{
		"app/current": "a1", "copy": "a1", "env": "key 'a1'", "x/sott": "another source's",
		"app/start": "2027-01-01T12:04:00Z", "app/end": "2027-01-01T12:15:00Z",
	})
	p.must(agent.Check(p.To, noon.Add(5*time.Minute)))
	if agent.Check(p.To, noon.Add(time.Hour)) == nil {
		t.Error("the check passes an hour later")
	}
}

func TestAReserveNeverReachesTheFolderUnderAnyName(t *testing.T) {
	whole := targetWithReserve("a", noon, 0)[reserve.FileName]
	for _, path := range []string{"ahead", "app/reserve.json"} {
		for _, stored := range []string{whole, whole[:len(whole)-9], strings.Replace(whole, `"v":1`, `"v":2`, 1)} {
			p := newPod(t)
			p.mount(merged(targetWithoutReserve("own", noon), map[string]string{path: stored}))
			p.Step(noon)
			p.read("sott")
			p.wantInNoFile(`"a7"`)
		}
	}
}

func TestTwoTargetsInOneVolumeAreBothServed(t *testing.T) {
	p := newPod(t)
	data := map[string]string{}
	for folder, keys := range map[string]map[string]string{
		"a": targetWithReserve("a", noon, 0),
		"b": targetWithReserve("b", noon.Add(-time.Minute), 0),
		"c": targetWithoutReserve("c", noon), // It has the same expiresAt as a's own token.
	} {
		for key, value := range keys {
			data[folder+"/"+key] = value
		}
	}
	p.mount(data)
	p.Step(noon.Add(4 * time.Minute))
	p.wantFile("a/sott", "a0")
	p.wantFile("b/sott", "b1")
	p.Step(noon.Add(5 * time.Minute))
	p.wantFile("a/sott", "a1")
	p.wantFile("c/expiresAt", data["c/expiresAt"])
	p.must(agent.Check(p.To, noon.Add(5*time.Minute)))
}

// A projected volume's other files, such as a service account token, must keep following the volume.
func TestOtherSourcesRotateEvenBesideADamagedReserve(t *testing.T) {
	p := newPod(t)
	data := targetWithReserve("a", noon, 0)
	for _, version := range []string{"first", "second", "third"} {
		data["account/token"] = version
		p.mount(data)
		p.wantToken(5*time.Minute, "a1")
		p.wantFile("account/token", version)
		data[reserve.FileName] = "{"
	}
}

func TestASottKeyIsWithheldWhateverItsFileIsCalled(t *testing.T) {
	const key = loginradius.KeyPrefix + "d9a252a7fd17cb2e0dce1b48aed8a2288641e38f14afa9d7c706703b0d771248"
	encoded := base64.StdEncoding.EncodeToString([]byte(key))
	p := newPod(t)
	p.mount(merged(targetWithReserve("a", noon, 0), map[string]string{
		"sottKey":   key,
		"renamed":   strings.ToUpper(key) + "\r\n",
		"key.env":   "apiKey=a\nsottKey=" + key,
		"as-utf16":  strings.Join(strings.Split(key, ""), "\x00"),
		"twice":     encoded,
		"a/sottKey": strings.TrimPrefix(key, loginradius.KeyPrefix) + "\n",
		"b/sottKey": "a token that a target keeps under this name",
	}))
	p.wantToken(0, "a0")
	p.wantFile("b/sottKey", "a token that a target keeps under this name")
	for _, part := range []string{"d9a252", "D9A252", "d\x009\x00a\x002", encoded} {
		p.wantInNoFile(part)
	}
	p.wantLog("renamed is not passed on")
}

func TestAVolumeWhoseOptionalSecretIsAbsentHoldsNoTarget(t *testing.T) {
	p := newPod(t)
	for _, c := range []struct {
		data map[string]string
		want bool
	}{
		{map[string]string{}, false},
		{map[string]string{"page.html": "from a ConfigMap"}, false},
		{targetWithReserve("a", noon, 0), true},
	} {
		p.mount(c.data)
		if got := agent.HoldsTarget(p.From); got != c.want {
			t.Errorf("%d files: got %v", len(c.data), got)
		}
	}
}
