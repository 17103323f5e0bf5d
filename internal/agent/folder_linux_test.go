package agent_test

import (
	"encoding/binary"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// watch starts an inotify watch on a path in the output folder. It returns a function that returns the file names in
// the events since its previous call. An event about the watched path itself has an empty name.
func (p *pod) watch(name string, mask uint32) func() []string {
	p.Helper()
	inotifyFD, err := syscall.InotifyInit1(syscall.IN_NONBLOCK)
	p.must(err)
	p.Cleanup(func() { _ = syscall.Close(inotifyFD) })
	_, err = syscall.InotifyAddWatch(inotifyFD, p.path(name), mask)
	p.must(err)
	return func() []string {
		buffer := make([]byte, 1<<16)
		size, _ := syscall.Read(inotifyFD, buffer)
		var names []string
		for rest := buffer[:max(size, 0)]; len(rest) > 0; {
			nameLength := binary.NativeEndian.Uint32(rest[12:]) // The len field of struct inotify_event.
			end := syscall.SizeofInotifyEvent + nameLength
			names = append(names, strings.TrimRight(string(rest[syscall.SizeofInotifyEvent:end]), "\x00"))
			rest = rest[end:]
		}
		return names
	}
}

func TestAWatcherOfAFileHearsOfEachSwap(t *testing.T) {
	p := newPod(t)
	p.mount(targetWithReserve("a", noon, 0))
	p.Step(noon)
	for _, after := range []time.Duration{5 * time.Minute, 10 * time.Minute} {
		events := p.watch("sott", syscall.IN_DELETE_SELF)
		p.Step(noon.Add(after))
		if len(events()) == 0 {
			t.Errorf("there was no event after %v", after)
		}
	}
}

func TestAWatcherOfTheFolderSeesFinishedFilesArriveInOrder(t *testing.T) {
	p := newPod(t)
	p.mount(targetWithReserve("a", noon, 0))
	p.Step(noon)
	events := p.watch("", syscall.IN_CREATE|syscall.IN_MODIFY|syscall.IN_MOVED_TO|syscall.IN_DELETE)
	want := func(names ...string) {
		t.Helper()
		isGeneration := func(name string) bool { return strings.HasPrefix(name, "..1") }
		got := slices.DeleteFunc(events(), isGeneration)
		if !slices.Equal(got, names) {
			t.Errorf("the events are %q, not %q", got, names)
		}
	}
	p.Step(noon.Add(5 * time.Minute))
	want("sott", ".env", "notBefore", "expiresAt", "..data")

	// The new token expires sooner, so expiresAt must change first. It would otherwise overstate the token's life.
	p.Step(noon)
	want("expiresAt", "sott", ".env", "notBefore", "..data")
}

func TestBetweenSwapsNoWatcherIsWoken(t *testing.T) {
	p := newPod(t)
	p.mount(targetWithReserve("a", noon, 0))
	p.Step(noon)
	time.Sleep(150 * time.Millisecond) // Wait for settleTime, after which the agent stops rereading the files.
	p.Step(noon)
	events := p.watch("", syscall.IN_ALL_EVENTS)
	p.Step(noon.Add(time.Minute))
	woken := events()
	if len(woken) > 0 {
		t.Errorf("the events are %q", woken)
	}
}

func TestModesAreThoseOfTheVolumeWhateverTheUmask(t *testing.T) {
	defer syscall.Umask(syscall.Umask(0o077))
	for _, mode := range []fs.FileMode{0o644, 0o440, 0o400} {
		p := newPod(t)
		p.mode = mode
		p.must(os.Chmod(p.To, 0o777|fs.ModeSticky|fs.ModeSetgid)) // An fsGroup sets the setgid bit.
		reserveFile := targetWithReserve("a", noon, 0)["reserve.json"]
		p.mount(map[string]string{"reserve.json": reserveFile, "app/deep/mode": "live"})
		p.Step(noon)
		folder := 0o755 | fs.ModeDir | fs.ModeSetgid
		modes := map[string]fs.FileMode{"sott": mode, "app/deep/mode": mode, "app": folder, "app/deep": folder}
		for name, want := range modes {
			for _, prefix := range []string{"", "..data/"} {
				info, err := os.Stat(p.path(prefix + name))
				p.must(err)
				if info.Mode() != want {
					t.Errorf("%s has the mode %v, not %v", prefix+name, info.Mode(), want)
				}
			}
		}
	}
}

func TestACopyIsInTheGroupOfItsOriginal(t *testing.T) {
	group := 2000
	if os.Getuid() != 0 {
		groups, _ := os.Getgroups()
		group = slices.Max(append(groups, os.Getgid()))
	}
	p := newPod(t)
	p.mount(targetWithReserve("a", noon, 0))
	p.must(os.Chown(filepath.Join(p.From, "sott"), -1, group))
	p.Step(noon.Add(5 * time.Minute))
	info, err := os.Stat(p.path("sott"))
	p.must(err)
	got := int(info.Sys().(*syscall.Stat_t).Gid)
	if got != group {
		t.Errorf("the group is %d, not %d", got, group)
	}
}
