package testbed

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
)

// Build compiles the program cmd/<name> into the folder dir, and returns the binary's path. Unlike the binary from
// [Cluster.Build], it is not removed when a cluster stops, so several clusters can share it.
func Build(ctx context.Context, dir, name string) (string, error) {
	binary := filepath.Join(dir, name)
	race := fmt.Sprint("-race=", RaceDetector())
	command := exec.CommandContext(ctx, "go", "build", race, "-ldflags=-w", "-o", binary, "./cmd/"+name)
	command.Dir = Root()
	out, err := command.CombinedOutput()
	if err != nil {
		return "", fmt.Errorf("building %s: %w: %s", name, err, out)
	}
	return binary, nil
}
