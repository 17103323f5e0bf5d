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

// Spawn starts a program, and writes its output to a new file in the folder logDir. The caller stops the process.
func Spawn(logDir, program string, args ...string) (*Process, error) {
	output, err := os.CreateTemp(logDir, filepath.Base(program)+"-*.log")
	if err != nil {
		return nil, err
	}
	defer output.Close()
	command := exec.CommandContext(context.Background(), program, args...)
	command.Stdout = output
	command.Stderr = output
	p := &Process{command: command, logPath: output.Name(), exited: make(chan struct{})}
	if err := p.command.Start(); err != nil {
		return nil, err
	}
	go func() {
		_ = p.command.Wait()
		close(p.exited)
	}()
	return p, nil
}

// Signal sends the process a signal, unless it has ended.
func (p *Process) Signal(signal syscall.Signal) { _ = p.command.Process.Signal(signal) }

// PID returns the process's ID.
func (p *Process) PID() int { return p.command.Process.Pid }

// Exited returns a channel that is closed when the process has ended.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// Kill ends the process at once.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.exited
}

// Stop ends the process as kubelet would: with SIGTERM, and with SIGKILL after 30 seconds.
// It returns an error unless the process exits with status 0.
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

// PeakMiB returns the process's peak resident memory in MiB, including the pages of its binary. It needs Linux.
func (p *Process) PeakMiB() (float64, error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	found := peakLine.FindSubmatch(status)
	if found == nil {
		return 0, errors.Join(errors.New("the process has no peak memory"), err)
	}
	kB, err := strconv.ParseFloat(string(found[1]), 64)
	return kB / 1024, err
}

// User returns a client configuration for a user with that name and those groups.
// The user has only the rights that RBAC gives them.
func (c *Cluster) User(name string, groups ...string) (*rest.Config, error) {
	user, err := c.env.AddUser(envtest.User{Name: name, Groups: groups}, &rest.Config{QPS: -1})
	if err != nil {
		return nil, err
	}
	return user.Config(), nil
}

// WriteKubeconfig writes a client configuration to a new kubeconfig file, and returns the file's path.
func (c *Cluster) WriteKubeconfig(config *rest.Config) (string, error) {
	file, err := os.CreateTemp(c.Dir, "*.kubeconfig")
	if err != nil {
		return "", err
	}
	defer file.Close()
	return file.Name(), clientcmd.WriteToFile(clientcmdapi.Config{
		Clusters: map[string]*clientcmdapi.Cluster{
			"testbed": {Server: config.Host, CertificateAuthorityData: config.CAData},
		},
		AuthInfos: map[string]*clientcmdapi.AuthInfo{
			"testbed": {ClientCertificateData: config.CertData, ClientKeyData: config.KeyData},
		},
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

// StartOperatorAs runs the operator with this client configuration. Unless flags say otherwise, the operator listens
// on no port, and its LoginRadius URL is port 0 of loopback, so that it cannot reach any vendor.
func (c *Cluster) StartOperatorAs(config *rest.Config, binary string, flags ...string) (*Process, error) {
	kubeconfig, err := c.WriteKubeconfig(config)
	if err != nil {
		return nil, err
	}
	defaults := []string{
		"--kubeconfig=" + kubeconfig,
		"--health-probe-bind-address=0",
		"--loginradius-api-url=http://127.0.0.1:0",
	}
	return c.Spawn(binary, append(defaults, flags...)...)
}

// StartControllerManager runs kube-controller-manager with only these controllers, which are separated by commas.
func (c *Cluster) StartControllerManager(controllers string, flags ...string) (*Process, error) {
	return c.Spawn(Tool("kube-controller-manager"), append([]string{
		"--kubeconfig=" + c.Kubeconfig,
		"--controllers=" + controllers,
		"--leader-elect=false",
		"--secure-port=0",
		"--kube-api-qps=500",
	}, flags...)...)
}

// Build compiles the program cmd/<name> into the cluster's folder, and returns the binary's path.
// It enables the race detector if the calling program was built with it.
func (c *Cluster) Build(ctx context.Context, name string) (string, error) {
	binary := filepath.Join(c.Dir, name)
	race := fmt.Sprint("-race=", RaceDetector())
	_, err := c.Run(ctx, "", "go", "build", race, "-ldflags=-w", "-o", binary, "./cmd/"+name)
	return binary, err
}

// RaceDetector reports whether this program was built with the race detector.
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
		_, alreadyReturned := returnedAddresses.LoadOrStore(address, true)
		err = listener.Close()
		if err == nil && !alreadyReturned {
			return address, nil
		}
	}
}

// returnedAddresses is the set of addresses that FreeAddress must not return again.
var returnedAddresses sync.Map
