// Package testbed runs a real etcd and kube-apiserver, and the operator as a process beside them. All of them listen
// on loopback. It also has helpers that build sample objects, read the audit log and the metrics, and inject faults.
//
// Its callers are the tests that need a cluster or sample objects, the demo (hack/demo) and the benchmark (hack/bench).
package testbed

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/go-logr/logr"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/kubernetes/scheme"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/envtest"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// A Cluster is a running control plane.
type Cluster struct {
	// Config, Client and the file at the path Kubeconfig give an administrator's access.
	Config     *rest.Config
	Client     client.WithWatch
	Kubeconfig string
	// Dir holds the cluster's files until Stop.
	Dir string

	env       *envtest.Environment
	processes []*Process
	audit     auditLog
}

// Start starts an empty cluster. Flags are further name=value flags of kube-apiserver.
func Start(flags ...string) (_ *Cluster, err error) {
	log.SetLogger(logr.Discard())
	c := &Cluster{}
	c.Dir, err = os.MkdirTemp("", "sott-testbed-")
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, c.Stop())
		}
	}()
	if err := c.configure(flags); err != nil {
		return nil, err
	}
	c.Config, err = c.env.Start()
	if err != nil {
		return nil, fmt.Errorf("starting etcd and kube-apiserver (`make cluster-tools` provides them): %w", err)
	}
	c.Config.QPS = -1
	c.Kubeconfig = filepath.Join(c.Dir, "admin.kubeconfig")
	if err := os.WriteFile(c.Kubeconfig, c.env.KubeConfig, 0o600); err != nil {
		return nil, err
	}
	kinds := runtime.NewScheme()
	if err := errors.Join(scheme.AddToScheme(kinds), v1alpha1.AddToScheme(kinds)); err != nil {
		return nil, err
	}
	c.Client, err = client.NewWithWatch(c.Config, client.Options{Scheme: kinds})
	if err != nil {
		return nil, err
	}
	return c, nil
}

// APIServer returns the cluster's kube-apiserver. A test can stop and start it, and it keeps its address.
func (c *Cluster) APIServer() *envtest.APIServer { return c.env.ControlPlane.APIServer }

// Etcd returns the cluster's etcd. A test can stop and start it, and it keeps its address and its data.
func (c *Cluster) Etcd() *envtest.Etcd { return c.env.ControlPlane.Etcd }

// configure creates the files and folders that etcd and kube-apiserver need, and sets c.env. It starts nothing.
func (c *Cluster) configure(flags []string) error {
	policy := filepath.Join(c.Dir, "audit-policy.yaml")
	certs := filepath.Join(c.Dir, "certs")
	data := filepath.Join(c.Dir, "etcd")
	c.audit.path = filepath.Join(c.Dir, "audit.log")
	err := errors.Join(
		os.WriteFile(policy, []byte(auditPolicy), 0o600),
		os.Mkdir(certs, 0o700),
		os.Mkdir(data, 0o700),
	)
	if err != nil {
		return err
	}
	server := &envtest.APIServer{Path: Tool("kube-apiserver"), CertDir: certs}
	server.Address = "127.0.0.1"
	for _, flag := range append([]string{
		"advertise-address=127.0.0.1",
		"endpoint-reconciler-type=none", // Endpoints cannot be on loopback.
		"enable-admission-plugins=OwnerReferencesPermissionEnforcement",
		"audit-policy-file=" + policy,
		"audit-log-path=" + c.audit.path,
		"audit-log-maxsize=4096",
		"shutdown-watch-termination-grace-period=1s",
	}, flags...) {
		name, value, _ := strings.Cut(flag, "=")
		server.Configure().Set(name, value)
		// envtest derives the serving certificate and the clients' address from these fields, not from the flags.
		switch name {
		case "bind-address":
			server.Address = value
		case "secure-port":
			server.Port = value
		}
	}
	c.env = &envtest.Environment{
		ControlPlane: envtest.ControlPlane{
			APIServer: server, Etcd: &envtest.Etcd{Path: Tool("etcd"), DataDir: data}, KubectlPath: Tool("kubectl"),
		},
		BinaryAssetsDirectory:    filepath.Dir(server.Path),
		UseExistingCluster:       new(false), // This overrides the variable USE_EXISTING_CLUSTER.
		ControlPlaneStartTimeout: 2 * time.Minute,
		ControlPlaneStopTimeout:  time.Minute,
	}
	return nil
}

// Stop ends every process of the cluster and removes its files.
func (c *Cluster) Stop() error {
	for _, p := range c.processes {
		p.Kill()
	}
	var err error
	if c.env != nil {
		err = c.env.Stop()
	}
	return errors.Join(err, os.RemoveAll(c.Dir))
}

// Install applies the shipped manifests, and waits for the CRDs. The operator's Deployment runs no pod unless the
// cluster has a node.
func (c *Cluster) Install(ctx context.Context) error {
	if _, err := c.Kubectl(ctx, "", "apply", "-k", "config/default"); err != nil {
		return err
	}
	_, err := c.Kubectl(ctx, "", "wait", "--for=condition=Established", "crd", "--all")
	// Remove kubectl's discovery cache, which lacks the category "tokens" that the CRDs have just added.
	return errors.Join(err, os.RemoveAll(filepath.Join(c.Dir, "cache")))
}

// Kubectl runs kubectl as the administrator, and returns all that it printed.
func (c *Cluster) Kubectl(ctx context.Context, stdin string, args ...string) (string, error) {
	return c.Run(ctx, stdin, Tool("kubectl"), args...)
}

// Run runs a client program as the administrator, in the project's root, and returns all that it printed.
func (c *Cluster) Run(ctx context.Context, stdin, program string, args ...string) (string, error) {
	command := exec.CommandContext(ctx, program, args...)
	command.Dir = Root()
	command.Stdin = strings.NewReader(stdin)
	command.Env = append(os.Environ(), "KUBECONFIG="+c.Kubeconfig, "KUBECACHEDIR="+filepath.Join(c.Dir, "cache"))
	out, err := command.CombinedOutput()
	if err != nil {
		err = fmt.Errorf("%s %s: %w: %s", filepath.Base(program), strings.Join(args, " "), err, bytes.TrimSpace(out))
	}
	return string(out), err
}

// Tool returns the path of a program: in KUBEBUILDER_ASSETS if it is there, else in bin/.
func Tool(name string) string {
	if assets := os.Getenv("KUBEBUILDER_ASSETS"); assets != "" {
		if !filepath.IsAbs(assets) {
			assets = filepath.Join(Root(), assets)
		}
		if path, err := exec.LookPath(filepath.Join(assets, name)); err == nil {
			return path
		}
	}
	return filepath.Join(Root(), "bin", name)
}

// Root returns the nearest folder, from the working directory up, that has the PROJECT file.
func Root() string {
	start, _ := os.Getwd()
	for dir := start; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "PROJECT")); err == nil {
			return dir
		}
	}
	return cmp.Or(start, ".")
}
