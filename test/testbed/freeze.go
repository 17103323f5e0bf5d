package testbed

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
)

// FreezeEtcd suspends the cluster's etcd until thaw is called. Its connections stay open. It needs Linux.
func (c *Cluster) FreezeEtcd() (thaw func() error, err error) {
	// envtest does not expose the ID of the process that it started.
	etcd, err := childWithArgument("--data-dir=" + c.Etcd().DataDir)
	if err != nil {
		return nil, err
	}
	thaw = func() error { return etcd.Signal(syscall.SIGCONT) }
	return thaw, etcd.Signal(syscall.SIGSTOP)
}

// childWithArgument finds the child of this process that has the argument on its command line.
func childWithArgument(argument string) (*os.Process, error) {
	entries, err := os.ReadDir("/proc")
	if err != nil {
		return nil, err
	}
	parentLine := fmt.Sprintf("\nPPid:\t%d\n", os.Getpid())
	for _, entry := range entries {
		pid, err := strconv.Atoi(entry.Name())
		if err != nil {
			continue
		}
		// A process that has ended meanwhile reads as empty.
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
		if !strings.Contains(string(status), parentLine) {
			continue
		}
		arguments, _ := os.ReadFile(fmt.Sprintf("/proc/%d/cmdline", pid))
		if slices.Contains(strings.Split(string(arguments), "\x00"), argument) {
			return os.FindProcess(pid)
		}
	}
	return nil, errors.New("no child process has the argument " + argument)
}
