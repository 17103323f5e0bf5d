//go:build e2e

package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// hack/build-images.sh unpacks the released source, and builds its agent into an image.
const (
	releasedSample     = "bin/released/1d4ef29/config/samples/workload-agent.yaml"
	releasedAgentImage = "sott-agent:1d4ef29"
)

// A sidecarPod is a pod whose agent sidecar is declared as in the released sample, but runs the current image.
type sidecarPod struct {
	*corev1.Pod
	t *testing.T
	// app is the sample's own container, on which readers are modelled.
	app corev1.Container
}

// newSidecarPod returns a pod that has no readers yet, in a namespace of its own that has a target with a reserve.
func newSidecarPod(t *testing.T) *sidecarPod {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testbed.Root(), releasedSample))
	must(t, err)
	var sample appsv1.Deployment
	must(t, yaml.UnmarshalStrict(text, &sample))
	spec := sample.Spec.Template.Spec
	app := spec.Containers[0]
	spec.Containers = nil
	spec.InitContainers[0].Image = kubectl(t, "get", "deployment/sott-operator", "-n", "sott-system",
		"-o", "jsonpath={.spec.template.spec.containers[0].image}")
	meta := metav1.ObjectMeta{Namespace: namespaceWithReserve(t), Name: "readers"}
	return &sidecarPod{Pod: &corev1.Pod{ObjectMeta: meta, Spec: spec}, t: t, app: app}
}

// addReader adds a container that runs test/e2e/reader, as another user and group than the agent's.
func (p *sidecarPod) addReader(name string, flags ...string) {
	reader := p.app.DeepCopy()
	reader.Name = name
	reader.Command = []string{"reader"}
	reader.Args = flags
	reader.VolumeMounts[0].MountPath = "/sott"
	reader.SecurityContext.RunAsUser = new(int64(1000))
	reader.SecurityContext.RunAsGroup = new(int64(1000))
	p.Spec.Containers = append(p.Spec.Containers, *reader)
}

func (p *sidecarPod) start() {
	p.t.Helper()
	create := func() error { return cluster.Client.Create(p.t.Context(), p.Pod) }
	// Retry, because the namespace's service account may not exist yet.
	must(p.t, testbed.Until(p.t.Context(), time.Minute, create))
	kubectl(p.t, "wait", "pod/"+p.Name, "-n", p.Namespace, "--for=condition=Ready", "--timeout=2m")
}

// folder returns where the pod's emptyDir is on the node.
func (p *sidecarPod) folder() string {
	return filepath.Join("/var/lib/kubelet/pods", string(p.UID), "volumes/kubernetes.io~empty-dir/sott")
}

// sightings returns the tokens that a reader has printed. Any other line, such as a failed read, is an error.
func (p *sidecarPod) sightings(container string) ([]sighting, error) {
	folder := filepath.Join(podLogs, fmt.Sprintf("%s_%s_%s", p.Namespace, p.Name, p.UID), container)
	restarts, _ := filepath.Glob(filepath.Join(folder, "[1-9]*.log"))
	if len(restarts) > 0 {
		return nil, errors.New("it was restarted")
	}
	text, err := os.ReadFile(filepath.Join(folder, "0.log"))
	if err != nil {
		return nil, err
	}
	var seen []sighting
	for line := range strings.Lines(string(text)) {
		if !strings.HasSuffix(line, "\n") {
			break
		}
		// The fields are containerd's time, stream and flag, and then the reader's time and token.
		fields := strings.Fields(line)
		if len(fields) != 5 || fields[1] != "stdout" {
			return nil, fmt.Errorf("it printed %q", line)
		}
		nanoseconds, err := strconv.ParseInt(fields[3], 10, 64)
		if err != nil {
			return nil, err
		}
		seen = append(seen, sighting{time.Unix(0, nanoseconds), fields[4]})
	}
	return seen, nil
}

// wantValidTokens waits until each reader has held a number of tokens, and checks them.
func (p *sidecarPod) wantValidTokens(count int) {
	p.t.Helper()
	for _, container := range p.Spec.Containers {
		wantValidTokens(p.t, container.Name, count, func() ([]sighting, error) { return p.sightings(container.Name) })
	}
}

// A sighting is the token that a reader held at a moment.
type sighting struct {
	at    time.Time
	token string
}

func countTokens(seen []sighting) int {
	distinct := map[string]bool{}
	for _, s := range seen {
		distinct[s.token] = true
	}
	return len(distinct)
}

// wantValidTokens waits until a reader has held a number of tokens. It fails the test if a read failed, or if a token
// had ended before the reader was seen with the next.
func wantValidTokens(t *testing.T, reader string, count int, sightings func() ([]sighting, error)) {
	t.Helper()
	var seen []sighting
	var readErr error
	waitErr := testbed.Until(t.Context(), time.Minute, func() error {
		seen, readErr = sightings()
		if readErr == nil && countTokens(seen) < count {
			return fmt.Errorf("it held %d of %d tokens", countTokens(seen), count)
		}
		return nil
	})
	err := errors.Join(readErr, waitErr)
	if err != nil {
		t.Errorf("%s: %v", reader, err)
		return
	}
	leastLife := time.Hour
	var expiresAt time.Time
	for i, s := range seen {
		if i > 0 {
			leastLife = min(leastLife, expiresAt.Sub(s.at))
		}
		if i == 0 || s.token != seen[i-1].token {
			claims, err := testbed.Minter().Read(s.token)
			must(t, err)
			expiresAt = claims.ExpiresAt
			leastLife = min(leastLife, expiresAt.Sub(s.at))
		}
	}
	t.Logf("%s: %d tokens in %d sightings, least life left %v", reader, countTokens(seen), len(seen), leastLife)
	if leastLife <= 0 {
		t.Errorf("%s held an expired token", reader)
	}
}
