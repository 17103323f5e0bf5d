package testbed

import (
	"context"
	"fmt"
	"os/exec"
	"strings"

	"k8s.io/apimachinery/pkg/util/version"
)

// MinorVersion returns the minor version of the kube-apiserver that [Start] runs, such as 34 for Kubernetes 1.34.
func MinorVersion(ctx context.Context) (uint, error) {
	out, err := exec.CommandContext(ctx, Tool("kube-apiserver"), "--version").Output()
	if err != nil {
		return 0, fmt.Errorf("asking kube-apiserver for its version (`make cluster-tools` provides it): %w", err)
	}
	parsed, err := version.ParseGeneric(strings.TrimSpace(strings.TrimPrefix(string(out), "Kubernetes ")))
	if err != nil {
		return 0, err
	}
	return parsed.Minor(), nil
}
