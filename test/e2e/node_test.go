//go:build e2e

// Package e2e tests that an app in a pod never reads an expired token. It uses a real kubelet and containerd, and runs
// the operator from its image and the shipped manifests. The app is test/e2e/reader, which prints each token that it
// reads.
//
// `make e2e` runs it as root through hack/node.sh, which gives the node Linux namespaces of its own. `make example`
// tests examples/signup in the same way, and `make test-dist` tests the files of a release.
package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/test/testbed"
)

var (
	long    = flag.Bool("long", false, "Run long enough for the figures in the docs.")
	cluster *testbed.Cluster
	// secretLag is a time.Duration by which the events on kubelet's watches of Secrets are delayed.
	secretLag atomic.Int64
	// overlay installs the operator with pod refresh and the agent's policy.
	overlay = "test/e2e/overlay"
)

const (
	socket  = "/run/containerd/containerd.sock"
	podLogs = "/var/log/pods"
)

// nodeFiles are the node's configuration files, by name. startNode fills in $DIR and $BIN.
var nodeFiles = map[string]string{
	"containerd.toml": `version = 2
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "busybox:1.37"
restrict_oom_score_adj = true
disable_apparmor = true
disable_cgroup = true
disable_hugetlb_controller = true
cni = {bin_dir = "$BIN", conf_dir = "$DIR"}
[plugins."io.containerd.internal.v1.opt"]
path = "$DIR/opt"`,

	"pods.conflist": `{"cniVersion": "0.4.0", "name": "pods", "plugins": [{"type": "bridge", "bridge": "pods",
"ipam": {"type": "host-local", "subnet": "10.1.0.0/24", "gateway": "10.1.0.1", "routes": [{"dst": "10.0.0.1/32"}]}}]}`,

	"kubelet.yaml": `apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
address: 127.0.0.1
authentication: {webhook: {enabled: false}}
authorization: {mode: AlwaysAllow}
containerRuntimeEndpoint: unix://` + socket + `
failCgroupV1: false
failSwapOn: false
cgroupsPerQOS: false
enforceNodeAllocatable: []
makeIPTablesUtilChains: false
localStorageCapacityIsolation: false
resolvConf: ""
evictionHard: {memory.available: 10Mi}
imageGCHighThresholdPercent: 100
volumePluginDir: $DIR/plugins`,
}

func TestMain(m *testing.M) {
	if err := run(m); err != nil {
		fmt.Println("FAIL:", err)
		os.Exit(1)
	}
}

// run starts the cluster and its node, deploys the operator, and runs the tests. It needs no cleanup, because
// everything that it starts ends with the Linux namespaces of hack/node.sh.
func run(m *testing.M) (err error) {
	if os.Getenv("SOTT_NODE") == "" {
		return errors.New("these tests need namespaces of their own: run `make e2e`")
	}
	ctx := context.Background()
	minor, err := testbed.MinorVersion(ctx)
	if err != nil {
		return err
	}
	flags := []string{
		"bind-address=10.0.0.1", "advertise-address=10.0.0.1", "secure-port=443", "disable-admission-plugins=",
	}
	const policiesAreStableFrom = 36
	if minor < policiesAreStableFrom {
		overlay = "test/e2e/overlay-v1beta1"
		flags = append(flags,
			"feature-gates=MutatingAdmissionPolicy=true",
			"runtime-config=admissionregistration.k8s.io/v1beta1=true")
	}
	cluster, err = testbed.Start(flags...)
	if err != nil {
		return err
	}
	kubelet, err := startNode(ctx)
	if err != nil {
		return err
	}
	if _, err := cluster.Kubectl(ctx, "", "apply", "-k", overlay); err != nil {
		return err
	}
	// Nothing listens at this proxy address, so the operator becomes ready only if it connects to the API server
	// directly.
	_, err = cluster.Kubectl(ctx, "",
		"set", "env", "deployment/sott-operator", "-n", "sott-system", "HTTPS_PROXY=http://127.0.0.1:1")
	if err != nil {
		return err
	}
	_, err = cluster.Kubectl(ctx, "",
		"rollout", "status", "deployment/sott-operator", "-n", "sott-system", "--timeout=2m")
	if err != nil {
		pods, _ := cluster.Kubectl(ctx, "", "describe", "pods", "-n", "sott-system")
		log := kubelet.Log()
		return fmt.Errorf("%w\n%s\nkubelet's log ends:\n%s", err, pods, log[max(0, len(log)-4000):])
	}
	if code := m.Run(); code != 0 {
		return errors.New("tests failed")
	}
	return nil
}

// startNode starts containerd, the scheduler, the controller manager and kubelet, and imports the images in
// bin/images. It returns kubelet's process.
func startNode(ctx context.Context) (*testbed.Process, error) {
	path := func(name string) string { return filepath.Join(cluster.Dir, name) }
	fill := strings.NewReplacer("$DIR", cluster.Dir, "$BIN", testbed.Tool("node"))
	err := os.WriteFile(path("ca.crt"), cluster.Config.CAData, 0o600)
	for name, text := range nodeFiles {
		err = errors.Join(err, os.WriteFile(path(name), []byte(fill.Replace(text)), 0o600))
	}
	if err != nil {
		return nil, err
	}

	_, runtimeErr := cluster.Spawn("containerd", "--config", path("containerd.toml"))
	_, schedulerErr := cluster.Spawn(testbed.Tool("kube-scheduler"),
		"--kubeconfig", cluster.Kubeconfig, "--leader-elect=false", "--secure-port=0")
	const controllers = "deployment,replicaset,job,resourcequota,serviceaccount,root-ca-cert-publisher," +
		"nodelifecycle,garbagecollector,namespace,disruption"
	_, managerErr := cluster.StartControllerManager(controllers, "--root-ca-file="+path("ca.crt"))
	if err := errors.Join(runtimeErr, schedulerErr, managerErr); err != nil {
		return nil, err
	}
	images, _ := filepath.Glob(filepath.Join(testbed.Root(), "bin/images/*.tar"))
	for _, image := range images {
		err := testbed.Until(ctx, time.Minute, func() error { // containerd may still be starting.
			_, err := cluster.Run(ctx, "", "ctr", "--address", socket, "--namespace", "k8s.io",
				"images", "import", image)
			return err
		})
		if err != nil {
			return nil, err
		}
	}

	delaySecrets := func(w http.ResponseWriter, r *http.Request, forward http.Handler) {
		if strings.HasSuffix(r.URL.Path, "/secrets") {
			w = delayingWriter{w}
		}
		forward.ServeHTTP(w, r)
	}
	viaProxy, _, err := testbed.Proxy(cluster.Config, delaySecrets)
	if err != nil {
		return nil, err
	}
	kubeconfig, err := cluster.WriteKubeconfig(viaProxy)
	if err != nil {
		return nil, err
	}
	return cluster.Spawn(testbed.Tool("kubelet"),
		"--config", path("kubelet.yaml"), "--kubeconfig", kubeconfig, "--node-ip=10.1.0.1", "--hostname-override=node")
}

// A delayingWriter delays each write of a response by secretLag.
type delayingWriter struct{ http.ResponseWriter }

func (w delayingWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w delayingWriter) Write(event []byte) (int, error) {
	time.Sleep(time.Duration(secretLag.Load()))
	return w.ResponseWriter.Write(event)
}
