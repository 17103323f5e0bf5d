//go:build e2e && dist

package e2e

import (
	"archive/zip"
	"crypto/sha256"
	"debug/buildinfo"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// A release is a copy of dist/, outside the checkout.
type release struct{ folder, version, image string }

func TestTheRelease(t *testing.T) {
	r := release{t.TempDir(), os.Getenv("VERSION"), os.Getenv("IMG")}
	must(t, os.CopyFS(r.folder, os.DirFS(filepath.Join(testbed.Root(), "dist"))))
	chart := "sott-operator-" + strings.TrimPrefix(r.version, "v") + ".tgz"

	t.Run("checksums", func(t *testing.T) {
		files, err := os.ReadDir(r.folder)
		must(t, err)
		// Two files have no checksum: checksums.txt, and the krew manifest, which contains checksums and so is written
		// after them.
		checked := r.run(t, "sha256sum", "--check", "checksums.txt")
		if strings.Count(checked, ": OK") != len(files)-2 {
			t.Errorf("of %v, these are checked:\n%s", files, checked)
		}
	})
	t.Run("the command and the krew manifest", r.checkCommand)
	t.Run("the SBOMs and the schemas", func(t *testing.T) {
		for _, program := range []string{"sott", "sott-operator", "sott-agent"} {
			for _, arch := range []string{"amd64", "arm64"} {
				sbom := program + "_" + strings.TrimPrefix(r.version, "v") + "_linux_" + arch + ".cdx.json"
				r.run(t, "grep", "-F", "pkg:golang/golang.org/x/sys@", sbom)
			}
		}
		r.run(t, "tar", "-tzf", "schemas.tar.gz", "schemas/tokensource_v1alpha1.json")
	})
	t.Run("the images", r.checkImages)
	t.Run("the agent's image", func(t *testing.T) {
		r.run(t, "grep", "-F", "tokens.sott.dev/agent-image: "+r.image, "install-inject-agent.yaml")
	})

	kubectl(t, "delete", "-k", overlay)
	t.Run("the install manifest", func(t *testing.T) {
		r.run(t, testbed.Tool("kubectl"), "apply", "-f", "install.yaml")
		r.wantRenewal(t)
		r.run(t, testbed.Tool("kubectl"), "delete", "-f", "install.yaml")
	})
	t.Run("the CRDs and the chart", func(t *testing.T) {
		r.run(t, testbed.Tool("kubectl"), "apply", "-f", "crds.yaml")
		r.run(t, testbed.Tool("helm"), "install", "sott-operator", chart,
			"--namespace=sott-system", "--create-namespace", "--set=crds.install=false")
		r.wantRenewal(t)
	})
}

// run runs a program in the release's folder, and returns its output.
func (r release) run(t *testing.T, program string, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), program, args...)
	command.Dir = r.folder
	command.Env = append(os.Environ(), "KUBECONFIG="+cluster.Kubeconfig, "KUBECACHEDIR="+t.TempDir())
	out, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%s %v: %v: %s", program, args, err, out)
	}
	return string(out)
}

// wantRenewal checks that the installed operator runs the release's image, and renews a token.
func (r release) wantRenewal(t *testing.T) {
	kubectl(t, "rollout", "status", "deployment/sott-operator", "-n", "sott-system", "--timeout=2m")
	image := kubectl(t, "get", "deployment/sott-operator", "-n", "sott-system",
		"-o", "jsonpath={..containers[0].image}")
	if image != r.image {
		t.Errorf("the image is %s", image)
	}
	namespace := newNamespace(t)
	must(t, cluster.Client.Create(t.Context(), testbed.Credentials(namespace)))
	must(t, cluster.Client.Create(t.Context(), testbed.SottToken(namespace, "signup", 10*time.Second)))
	valid := map[time.Time]bool{}
	must(t, testbed.Until(t.Context(), 2*time.Minute, func() error {
		var target corev1.Secret
		key := client.ObjectKey{Namespace: namespace, Name: "signup"}
		if err := cluster.Client.Get(t.Context(), key, &target); err != nil {
			return err
		}
		claims, err := testbed.Verify(testbed.Minter(), &target, "token", time.Now())
		must(t, err)
		valid[claims.ExpiresAt] = true
		if len(valid) < 2 {
			return errors.New("the token was not renewed")
		}
		return nil
	}))
}

// wantBuild checks that a program was built for a platform, and with -trimpath. If the host can run the program,
// wantBuild also checks the version that it prints.
func (r release) wantBuild(t *testing.T, program, system, arch string) {
	t.Helper()
	info, err := buildinfo.ReadFile(program)
	must(t, err)
	for key, value := range map[string]string{"GOOS": system, "GOARCH": arch, "-trimpath": "true"} {
		if !slices.Contains(info.Settings, debug.BuildSetting{Key: key, Value: value}) {
			t.Errorf("%s for %s/%s was built with %v", filepath.Base(program), system, arch, info.Settings)
		}
	}
	if system == runtime.GOOS && arch == runtime.GOARCH {
		if said := r.run(t, program, "--version"); !slices.Contains(strings.Fields(said), r.version) {
			t.Errorf("%s says %s", filepath.Base(program), said)
		}
	}
}

func (r release) checkCommand(t *testing.T) {
	var plugin struct {
		Spec struct {
			Version   string
			Platforms []struct {
				Bin, URI, SHA256 string
				Selector         struct{ MatchLabels struct{ OS, Arch string } }
			}
		}
	}
	text, err := os.ReadFile(filepath.Join(r.folder, "sott.yaml"))
	must(t, err)
	must(t, yaml.Unmarshal(text, &plugin))
	if plugin.Spec.Version != r.version || len(plugin.Spec.Platforms) != 6 {
		t.Errorf("the krew manifest is:\n%s", text)
	}
	for _, platform := range plugin.Spec.Platforms {
		_, name, _ := strings.Cut(platform.URI, "/download/"+r.version+"/")
		archive := filepath.Join(r.folder, name)
		unpacked := t.TempDir()
		content, err := os.ReadFile(archive)
		must(t, err)
		if fmt.Sprintf("%x", sha256.Sum256(content)) != platform.SHA256 {
			t.Errorf("krew would refuse %s", name)
		}
		labels := platform.Selector.MatchLabels
		if labels.OS == "windows" {
			files, err := zip.OpenReader(archive)
			must(t, err)
			must(t, errors.Join(os.CopyFS(unpacked, files), files.Close()))
		} else {
			r.run(t, "tar", "-xzf", archive, "-C", unpacked)
		}
		r.wantBuild(t, filepath.Join(unpacked, platform.Bin), labels.OS, labels.Arch)
	}
}

func (r release) checkImages(t *testing.T) {
	for _, arch := range []string{"amd64", "arm64"} {
		folder := t.TempDir()
		r.run(t, "tar", "-xf", filepath.Join(testbed.Root(), "bin/images/release", arch+".tar"), "-C", folder)
		var manifest []struct {
			Config string
			Layers []string
		}
		var config struct {
			Architecture string
			Config       struct{ Labels map[string]string }
		}
		text, err := os.ReadFile(filepath.Join(folder, "manifest.json"))
		must(t, err)
		must(t, yaml.Unmarshal(text, &manifest))
		text, err = os.ReadFile(filepath.Join(folder, manifest[0].Config))
		must(t, err)
		must(t, yaml.Unmarshal(text, &config))
		if config.Architecture != arch || config.Config.Labels["org.opencontainers.image.version"] != r.version {
			t.Errorf("the image for %s is %+v", arch, config)
		}
		for _, layer := range manifest[0].Layers {
			r.run(t, "tar", "-xf", filepath.Join(folder, layer), "-C", folder)
		}
		r.wantBuild(t, filepath.Join(folder, "sott-operator"), "linux", arch)
		r.wantBuild(t, filepath.Join(folder, "sott-agent"), "linux", arch)
	}
}
