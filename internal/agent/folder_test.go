package agent_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/internal/agent"
)

// wantNoLinks checks that each path is reached through real folders and ends in a regular file.
// With fs.protected_symlinks, another user could not follow a link that the agent made in the sticky folder.
func (p *pod) wantNoLinks() {
	p.Helper()
	for name := range p.visibleFiles() {
		if !p.lstat(name).Mode().IsRegular() {
			p.Errorf("%s has the mode %v", name, p.lstat(name).Mode())
		}
		for parent := filepath.Dir(name); parent != "."; parent = filepath.Dir(parent) {
			if !p.lstat(parent).IsDir() {
				p.Errorf("%s has the mode %v", parent, p.lstat(parent).Mode())
			}
		}
	}
}

// hiddenNames returns the paths in the output folder whose names start with "..".
func (p *pod) hiddenNames() []string {
	names, _ := filepath.Glob(p.path("..?*"))
	return names
}

func TestAnotherUserNeedsToFollowNoLink(t *testing.T) {
	p := newPod(t)
	p.mount(merged(targetWithReserve("a", noon, 0), map[string]string{"app/deep/mode": "live"}))
	p.Step(noon)
	p.wantNoLinks()
}

func TestAResolvedPathKeepsGivingTheCurrentToken(t *testing.T) {
	for _, name := range []string{"sott", "..data/sott"} {
		p := newPod(t)
		p.mount(targetWithReserve("a", noon, 0))
		p.Step(noon)
		resolved, err := filepath.EvalSymlinks(p.path(name))
		p.must(err)
		// PHP caches a resolved path for two minutes. During that time, renew the target every five seconds.
		for after := time.Duration(0); after <= 2*time.Minute; after += 5 * time.Second {
			token := fmt.Sprint(after)
			p.mount(targetWithoutReserve(token, noon.Add(after)))
			p.Step(noon.Add(after))
			p.Step(noon.Add(after + time.Second))
			content, err := os.ReadFile(resolved)
			if string(content) != token {
				t.Fatalf("after %v, where %s led has %q: %v", after, name, content, err)
			}
		}
	}
}

func TestAReplacedGenerationStaysWholeForAMomentAndGoesInTheEnd(t *testing.T) {
	p := newPod(t)
	p.mount(targetWithReserve("a", noon, 0))
	p.Step(noon)
	generation, err := os.Readlink(p.path("..data"))
	p.must(err)
	p.Step(noon.Add(5 * time.Minute))
	p.Step(noon.Add(5*time.Minute + 900*time.Millisecond))
	p.wantFile(generation+"/sott", "a0")
	p.wantFile(generation+"/.env", "key 'a0'")

	p.Step(noon.Add(9 * time.Minute))
	if len(p.hiddenNames()) != 3 {
		t.Errorf("beside ..data, its generation and ..tmp there is more: %q", p.hiddenNames())
	}
}

func TestWhatWasRemovedOrAlteredIsPutBack(t *testing.T) {
	for name, damage := range map[string]func(p *pod) error{
		"removed":        func(p *pod) error { return os.Remove(p.path("sott")) },
		"overwritten":    func(p *pod) error { return os.WriteFile(p.path("sott"), []byte("b0"), 0) },
		"made private":   func(p *pod) error { return os.Chmod(p.path("sott"), 0o600) },
		"folder removed": func(p *pod) error { return os.RemoveAll(p.path("app")) },
		"..data removed": func(p *pod) error { return os.Remove(p.path("..data")) },
		"..data altered": func(p *pod) error { return os.WriteFile(p.path("..data/sott"), []byte("b0"), 0) },
		"all removed":    func(p *pod) error { return os.RemoveAll(p.To) },
		"made a folder": func(p *pod) error {
			p.must(os.Remove(p.path("sott")))
			return os.MkdirAll(p.path("sott/inner"), 0o755)
		},
		"overwritten with its time kept": func(p *pod) error {
			modified := p.lstat("sott").ModTime()
			p.must(os.WriteFile(p.path("sott"), []byte("b0"), 0))
			return os.Chtimes(p.path("sott"), modified, modified)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := newPod(t)
			p.mount(merged(targetWithReserve("a", noon, 0), map[string]string{"app/mode": "live"}))
			p.Step(noon)
			time.Sleep(150 * time.Millisecond) // Wait for settleTime, so that the agent relies on file metadata.
			next := p.Step(noon)
			want := p.visibleFiles()
			p.must(damage(p))
			p.Step(next)
			p.wantVisibleFiles(want)
			p.wantFile("..data/sott", "a0")
			if next.Sub(noon) > time.Second || p.lstat("sott").Mode() != p.mode {
				t.Errorf("after %v the mode is %v", next.Sub(noon), p.lstat("sott").Mode())
			}
		})
	}
}

func TestCheckFailsWhileTheTokenIsMissingOrAltered(t *testing.T) {
	p := newPod(t)
	p.mount(targetWithReserve("a", noon, 0))
	p.Step(noon)
	p.must(os.Remove(p.path("sott")))
	if agent.Check(p.To, noon) == nil {
		t.Error("it passes with no token")
	}
	p.write(p.path("sott"), "b0")
	if agent.Check(p.To, noon) == nil {
		t.Error("it passes with another token")
	}
}

func TestAFolderThatIsNotThereIsMade(t *testing.T) {
	p := newPod(t)
	p.To = p.path("tokens/signup")
	p.mount(targetWithReserve("a", noon, 0))
	p.wantToken(0, "a0")
}

func TestOnlyFilesThatChangeAreReplaced(t *testing.T) {
	p := newPod(t)
	p.mount(targetWithReserve("a", noon, 0))
	p.Step(noon)
	wantUntouched := func(work func(), names ...string) {
		t.Helper()
		var opened []*os.File // Keep the files open, so that a replacement cannot reuse their inodes.
		for _, name := range names {
			file, err := os.Open(p.path(name))
			p.must(err)
			t.Cleanup(func() { _ = file.Close() })
			opened = append(opened, file)
		}
		work()
		for i, name := range names {
			before, err := opened[i].Stat()
			p.must(err)
			after, err := os.Stat(p.path(name))
			p.must(err)
			if !os.SameFile(before, after) {
				t.Errorf("%s was replaced", name)
			}
		}
	}
	wantUntouched(func() { p.wantToken(5*time.Minute, "a1") }, "theirs")
	p.restart()
	wantUntouched(func() { p.wantToken(6*time.Minute, "a1") }, "sott", "expiresAt", "theirs", "..data")
}

// A key may disappear, and a path may change from a file to a folder and back, with or without a restart in between.
func TestKeysGoAndChangeBetweenFileAndFolder(t *testing.T) {
	for _, restarts := range []bool{false, true} {
		p := newPod(t)
		p.write(p.path("apps-own"), "kept")
		for _, extra := range []map[string]string{
			{"app": "file", "gone": "soon"},
			{"app/deep/one": "1", "app/two": "2"},
			{"app/deep": "file"},
			{"app": "file again"},
			{"app/deep/one": "1"},
			nil,
		} {
			if restarts {
				p.restart()
			}
			p.mount(merged(targetWithoutReserve("own", noon), extra))
			p.Step(noon)
			p.wantVisibleFiles(merged(targetWithoutReserve("own", noon), extra, map[string]string{"apps-own": "kept"}))
		}
		p.wantLog()
	}
}

func TestWhatAKilledAgentLeftIsClearedAway(t *testing.T) {
	p := newPod(t)
	p.mount(targetWithoutReserve("own", noon))
	p.Step(noon)
	// The killed agent had written a generation and one top-level file, and was partway through another draft.
	p.write(p.path("..target_1/new"), "left")
	p.write(p.path("new"), "left")
	p.write(p.path("..tmp/draft/half"), "left")
	p.must(os.Symlink("nowhere", p.path("..link")))

	p.restart()
	p.mount(targetWithoutReserve("next", noon))
	p.Step(noon)
	p.wantVisibleFiles(targetWithoutReserve("next", noon))
	p.Step(noon.Add(time.Second))
	p.wantInNoFile("left")
	p.Step(noon.Add(5 * time.Minute))
	if len(p.hiddenNames()) != 3 {
		t.Errorf("beside ..data, its generation and ..tmp there is more: %q", p.hiddenNames())
	}
}

// An older version of the agent leaves the output folder in kubelet's layout, with symlinks at the top level.
func TestTheReleasedAgentsFolderIsTakenOverWithNoFailedRead(t *testing.T) {
	p := newPod(t)
	nested := map[string]string{"app/mode": "live"}
	label := fmt.Sprintf("%d_%d", noon.UnixMilli(), noon.Add(5*time.Minute).UnixMilli())
	// The older agent also copies a reserve that the volume's items have renamed. The new agent must remove it.
	leaked := map[string]string{"ahead": targetWithReserve("a", noon, 0)["reserve.json"], "gone/key": "x"}
	p.writeKubeletLayout(p.To, label, merged(targetWithoutReserve("a0", noon), nested, leaked))
	p.must(agent.Check(p.To, noon))
	generation, err := os.Readlink(p.path("..data"))
	p.must(err)

	p.mount(merged(targetWithReserve("a", noon, 0), nested))
	p.whileReading(func() {
		p.Step(noon)
		p.Step(noon.Add(time.Second))
		p.Step(noon.Add(2 * time.Second))
	}, func() {
		for _, prefix := range []string{"", "..data/", generation + "/"} {
			p.wantFile(prefix+"sott", "a0")
			p.wantFile(prefix+"app/mode", "live")
		}
	})
	p.wantNoLinks()
	p.wantInNoFile(`"a7"`)
	if strings.Contains(fmt.Sprint(p.visibleFiles()), "gone") {
		t.Errorf("the folder has %q", p.visibleFiles())
	}
	p.wantLog()
}
