package testbed

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime/debug"
	"slices"
	"strconv"
	"sync"
	"syscall"
	"time"

	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	clientcmdapi "k8s.io/client-go/tools/clientcmd/api"
	"sigs.k8s.io/controller-runtime/pkg/envtest"
)

// OperatorUser is the account that the shipped manifests give the operator.
const OperatorUser = "system:serviceaccount:sott-system:sott-operator"

// A Process is a program that runs until it, or its cluster, is stopped.
type Process struct {
	command *exec.Cmd
	logPath string
	exited  chan struct{}
}

// Spawn starts a program that ends with the cluster. It must not be called from two goroutines at once.
func (c *Cluster) Spawn(program string, args ...string) (*Process, error) {
	p, err := Spawn(c.Dir, program, args...)
	if err == nil {
		c.processes = append(c.processes, p)
	}
	return p, err
}

// Spawn starts a program, with its log in a folder.
func Spawn(logDir, program string, args ...string) (*Process, error) {
	output, err := os.CreateTemp(logDir, filepath.Base(program)+"-*.log")
	if err != nil {
		return nil, err
	}
	defer output.Close()
	p := &Process{command: exec.CommandContext(context.Background(), program, args...), logPath: output.Name(), exited: make(chan struct{})}
	p.command.Stdout, p.command.Stderr = output, output
	if err := p.command.Start(); err != nil {
		return nil, err
	}
	go func() { _ = p.command.Wait(); close(p.exited) }()
	return p, nil
}

// Signal sends the process a signal, unless it has ended.
func (p *Process) Signal(signal syscall.Signal) { _ = p.command.Process.Signal(signal) }

// PID returns the process's ID.
func (p *Process) PID() int { return p.command.Process.Pid }

// Exited is closed when the process has ended.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// Kill ends the process at once.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Stop ends the process as kubelet would, and fails unless it exits cleanly.
func (p *Process) Stop() error {
	p.Signal(syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(30 * time.Second):
		p.Kill()
	}
	if state := p.command.ProcessState; !state.Success() {
		return fmt.Errorf("%s ended with %s", filepath.Base(p.command.Path), state)
	}
	return nil
}

// Log returns what the process has printed.
func (p *Process) Log() string {
	text, _ := os.ReadFile(p.logPath)
	return string(text)
}

var peakLine = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// PeakMiB returns the most that was ever resident, the binary's own pages included. It needs Linux.
func (p *Process) PeakMiB() (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	found := peakLine.FindSubmatch(status)
	if found == nil {
		return 0, errors.Join(errors.New("the process has no peak memory"), err)
	}
	kB, err := strconv.ParseFloat(string(found[1]), 64)
	return kB / 1024, err
}

// User returns credentials that have only what RBAC gives that name and those groups.
func (c *Cluster) User(name string, groups ...string) (*rest.Config, error) {
	user, err := c.env.AddUser(envtest.User{Name: name, Groups: groups}, &rest.Config{QPS: -1})
	if err != nil {
		return nil, err
	}
	return user.Config(), nil
}

// WriteKubeconfig saves credentials for a program, and returns the file's path.
func (c *Cluster) WriteKubeconfig(config *rest.Config) (string, error) {
	file, err := os.CreateTemp(c.Dir, "*.kubeconfig")
	if err != nil {
		return "", err
	}
	defer file.Close()
	return file.Name(), clientcmd.WriteToFile(clientcmdapi.Config{
		Clusters:       map[string]*clientcmdapi.Cluster{"testbed": {Server: config.Host, CertificateAuthorityData: config.CAData}},
		AuthInfos:      map[string]*clientcmdapi.AuthInfo{"testbed": {ClientCertificateData: config.CertData, ClientKeyData: config.KeyData}},
		Contexts:       map[string]*clientcmdapi.Context{"testbed": {Cluster: "testbed", AuthInfo: "testbed"}},
		CurrentContext: "testbed",
	}, file.Name())
}

// StartOperator runs the operator with only the rights that [Cluster.Install] gives it.
func (c *Cluster) StartOperator(binary string, flags ...string) (*Process, error) {
	config, err := c.User(OperatorUser, "system:serviceaccounts")
	if err != nil {
		return nil, err
	}
	return c.StartOperatorAs(config, binary, flags...)
}

// StartOperatorAs runs the operator with these credentials. Unless flags say
// otherwise it listens nowhere, and its vendor is a port that nothing can listen on.
func (c *Cluster) StartOperatorAs(config *rest.Config, binary string, flags ...string) (*Process, error) {
	kubeconfig, err := c.WriteKubeconfig(config)
	if err != nil {
		return nil, err
	}
	return c.Spawn(binary, append([]string{"--kubeconfig=" + kubeconfig, "--health-probe-bind-address=0", "--loginradius-api-url=http://127.0.0.1:0"}, flags...)...)
}

// StartControllerManager runs these of Kubernetes' own controllers, comma-separated.
func (c *Cluster) StartControllerManager(controllers string, flags ...string) (*Process, error) {
	return c.Spawn(Tool("kube-controller-manager"), append([]string{
		"--kubeconfig=" + c.Kubeconfig, "--controllers=" + controllers, "--leader-elect=false", "--secure-port=0", "--kube-api-qps=500",
	}, flags...)...)
}

// Build compiles one of the programs in cmd/ into the cluster's folder, with the race detector if the caller has it.
func (c *Cluster) Build(ctx context.Context, name string) (string, error) {
	binary := filepath.Join(c.Dir, name)
	_, err := c.Run(ctx, "", "go", "build", fmt.Sprint("-race=", RaceDetector()), "-ldflags=-w", "-o", binary, "./cmd/"+name)
	return binary, err
}

// RaceDetector reports whether this program was built with it.
func RaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// FreeAddress returns a loopback address that nothing listens on, and a different one each time.
func FreeAddress() (string, error) {
	for {
		listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", "127.0.0.1:0")
		if err != nil {
			return "", err
		}
		address := listener.Addr().String()
		if _, taken := handedOut.LoadOrStore(address, true); listener.Close() == nil && !taken {
			return address, nil
		}
	}
}

var handedOut sync.Map
