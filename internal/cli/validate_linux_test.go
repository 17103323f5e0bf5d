package cli

import (
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Reading the kubeconfig would block for good, because it is a pipe that nothing writes to.
func TestValidateNeedsNoKubeconfigAndTakesNoURL(t *testing.T) {
	s := newShell(t)
	pipe := filepath.Join(t.TempDir(), "kubeconfig")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	t.Setenv("KUBECONFIG", pipe)
	done := make(chan struct{})
	go func() {
		defer close(done)
		s.run(0, "made-up credentials", "validate", "--render", "../../config/samples")
		s.run(1, "opens no connection", "validate", "http://127.0.0.1:1/token.yaml")
		s.withStdin("{apiVersion: tokens.sott.dev/v1alpha1, kind: SottToken, metadata: {name: a}}").
			run(1, "<stdin>:1: SottToken web/a, spec (Invalid)", "validate", "-n", "web")
	}()
	select {
	case <-done:
	case <-time.After(time.Minute):
		t.Fatal("validate has opened the kubeconfig")
	}
}

func TestTheOperatorAndTheAgentLinkNothingOfValidate(t *testing.T) {
	out, err := exec.CommandContext(t.Context(),
		"go", "list", "-deps", "../../cmd/sott-operator", "../../cmd/sott-agent").Output()
	if err != nil {
		t.Fatal(err)
	}
	for _, part := range []string{"/internal/cli", "/config/crd", "cel-go", "apiextensions-apiserver/pkg/apiserver"} {
		if strings.Contains(string(out), part) {
			t.Errorf("they link %s", part)
		}
	}
}
