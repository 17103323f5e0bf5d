//go:build e2e

package e2e

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/internal/agent"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// folderTokens is how many ten-second tokens a reader of the agent's folder must see. The agent replaces the token
// three times for that.
const folderTokens = 4

func TestTheReleasedSidecarServesEveryKindOfReader(t *testing.T) {
	t.Parallel()
	pod := newSidecarPod(t)
	pod.addReader("other-user")
	pod.addReader("file-watcher", "-watch=file")
	pod.addReader("folder-watcher", "-watch=folder")
	pod.start()

	php := startPHP(t, pod.folder())
	nginx := startNginx(t, pod.folder())
	overHTTP := map[string]func() ([]sighting, error){
		"PHP":                pollHTTP(t, php+"/?name=token"),
		"PHP through ..data": pollHTTP(t, php+"/?name=..data/token"),
		"nginx":              pollHTTP(t, nginx+"/token"),
	}
	for name, sightings := range overHTTP {
		wantValidTokens(t, name, folderTokens, sightings)
	}
	pod.wantValidTokens(folderTokens)

	// With fs.protected_symlinks, another user cannot follow the agent's symlinks in a sticky folder. The host may not
	// have that setting, so check directly that the token is a regular file.
	folder, err := os.Stat(pod.folder())
	must(t, err)
	if folder.Mode()&fs.ModeSticky == 0 {
		t.Errorf("the emptyDir has the mode %v, so this test shows nothing about sticky folders", folder.Mode())
	}
	must(t, checkRegularFile(filepath.Join(pod.folder(), "token")))
}

func TestAnotherUserReadsRenamedKeysThroughTheFSGroup(t *testing.T) {
	t.Parallel()
	pod := newSidecarPod(t)
	pod.Spec.SecurityContext.FSGroup = new(int64(2000))
	pod.Spec.Volumes[0].Secret.DefaultMode = new(int32(0o400))
	pod.Spec.Volumes[0].Secret.Items = []corev1.KeyToPath{
		{Key: "token", Path: "app/sott"},
		{Key: "reserve.json", Path: "ahead"},
	}
	sidecar := &pod.Spec.InitContainers[0]
	sidecar.Command = []string{"/sott-agent", "--from=/target", "--to=/sott/signup"}
	sidecar.StartupProbe.Exec.Command = []string{"/sott-agent", "--check", "--to=/sott/signup"}
	pod.addReader("file-watcher", "-watch=file", "-file=/sott/signup/app/sott")
	pod.start()
	pod.wantValidTokens(folderTokens)

	token, err := os.Stat(filepath.Join(pod.folder(), "signup/app/sott"))
	must(t, err)
	if token.Mode() != 0o440 {
		t.Errorf("the token has the mode %v", token.Mode())
	}
	_, err = os.Stat(filepath.Join(pod.folder(), "signup/ahead"))
	if err == nil {
		t.Error("the reserve is in the agent's folder")
	}
}

func TestTheAgentTakesOverTheReleasedAgentsFolderInPlace(t *testing.T) {
	t.Parallel()
	pod := newSidecarPod(t)
	sidecar := &pod.Spec.InitContainers[0]
	currentImage := sidecar.Image
	sidecar.Image = releasedAgentImage
	pod.addReader("other-user")
	pod.addReader("folder-watcher", "-watch=folder")
	pod.start()
	token := filepath.Join(pod.folder(), "token")
	if checkRegularFile(token) == nil {
		t.Fatal("the released agent did not write the folder")
	}

	// Change the image just after a new token has appeared. That token has the most life left for the time in which
	// no agent runs.
	sightings := func() ([]sighting, error) { return pod.sightings("other-user") }
	seen, err := sightings()
	must(t, err)
	seenBefore := countTokens(seen) + 1
	wantValidTokens(t, "before the change", seenBefore, sightings)
	kubectl(t, "set", "image", "pod/"+pod.Name, "-n", pod.Namespace, "sott-agent="+currentImage)
	must(t, testbed.Until(t.Context(), time.Minute, func() error { return checkRegularFile(token) }))
	pod.wantValidTokens(seenBefore + folderTokens - 1)
}

// checkRegularFile returns an error unless the path is a regular file. A symlink to one does not count.
func checkRegularFile(path string) error {
	info, err := os.Lstat(path)
	if err == nil && !info.Mode().IsRegular() {
		return fmt.Errorf("%s has the mode %v", path, info.Mode())
	}
	return err
}

func TestTheCheckNamesAFolderThatIsFull(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	must(t, syscall.Mount("tmpfs", folder, "tmpfs", 0, "size=1m"))
	defer func() { must(t, syscall.Unmount(folder, 0)) }()
	if err := agent.Check(folder, time.Now()); err == nil || strings.Contains(err.Error(), "full") {
		t.Errorf("an empty folder: %v", err)
	}
	must(t, os.WriteFile(filepath.Join(folder, "the-apps"), make([]byte, 1<<20), 0o600))
	if err := agent.Check(folder, time.Now()); err == nil || !strings.Contains(err.Error(), folder+" is full") {
		t.Errorf("a full folder: %v", err)
	}
}
