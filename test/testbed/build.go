package testbed

import (
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
)

// Build is as [Cluster.Build], for a program that several clusters share. It goes into the folder dir.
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
