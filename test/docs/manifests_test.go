package docs

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/test/testbed"
)

var yamlBlock = regexp.MustCompile("(?ms)^```yaml\n(.*?)^```$")

// A reader applies a page's manifests to a cluster, as a person who reads the page would.
type reader struct {
	*testing.T
	*testbed.Cluster
}

func TestEveryManifestAppliesAndItsTokensBecomeReady(t *testing.T) {
	cluster, err := testbed.Start()
	r := reader{t, cluster}
	r.must(err)
	defer func() { r.must(cluster.Stop()) }()
	r.must(cluster.Install(t.Context()))
	binary, err := cluster.Build(t.Context(), "sott-operator")
	r.must(err)
	_, err = cluster.StartOperator(binary)
	r.must(err)
	r.createPrerequisites()

	tokens := 0
	for path, text := range pages(t) {
		if blocks := yamlBlock.FindAllStringSubmatch(text, -1); blocks != nil {
			t.Run(path, func(t *testing.T) {
				r := reader{t, cluster}
				for _, block := range blocks {
					tokens += r.apply(block[1])
				}
				r.kubectl("", "delete", "tokens,tokensources,secrets", "--all", "--all-namespaces")
			})
		}
	}
	t.Run("the commands for credentials", func(t *testing.T) { reader{t, cluster}.followCredentialsPage() })
	if tokens == 0 {
		t.Error("no token was found in the docs")
	}
}

func (r reader) must(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

func (r reader) kubectl(stdin string, args ...string) string {
	r.Helper()
	out, err := r.Kubectl(r.Context(), stdin, args...)
	r.must(err)
	return out
}

// permissiveCRD is the format of a CRD that accepts any fields. Its arguments are the kind, plural, group and version.
const permissiveCRD = `
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata: {name: %[2]s.%[3]s}
spec:
  group: %[3]s
  scope: Namespaced
  names: {kind: %[1]s, plural: %[2]s}
  versions:
  - name: %[4]s
    served: true
    storage: true
    schema: {openAPIV3Schema: {type: object, x-kubernetes-preserve-unknown-fields: true}}
`

// createPrerequisites creates the namespaces that the pages use, and a permissive CRD for each kind of another project.
func (r reader) createPrerequisites() {
	for _, crd := range []struct{ kind, plural, group, version string }{
		{"Kustomization", "kustomizations", "kustomize.toolkit.fluxcd.io", "v1"},
		{"GitRepository", "gitrepositories", "source.toolkit.fluxcd.io", "v1"},
		{"HelmRelease", "helmreleases", "helm.toolkit.fluxcd.io", "v2"},
		{"ServiceMonitor", "servicemonitors", "monitoring.coreos.com", "v1"},
		{"PrometheusRule", "prometheusrules", "monitoring.coreos.com", "v1"},
	} {
		r.kubectl(fmt.Sprintf(permissiveCRD, crd.kind, crd.plural, crd.group, crd.version), "create", "-f", "-")
	}
	r.kubectl("", "wait", "--for=condition=Established", "crd", "--all")
	for _, namespace := range []string{"identity", "identity-staging", "web", "flux-system"} {
		r.kubectl("", "create", "namespace", namespace)
	}
}

// apply applies a YAML block, waits until the resources in it are Ready, and returns their number. If the first line
// names the block as Helm values or as a kustomization, apply renders it and makes only a dry run.
func (r reader) apply(block string) (tokens int) {
	if strings.HasPrefix(block, "# values.yaml\n") {
		rendered, err := r.Cluster.Run(r.Context(), block, testbed.Tool("helm"),
			"template", "sott-operator", "charts/sott-operator", "--namespace=sott-system", "--values=-")
		r.must(err)
		r.kubectl(rendered, "apply", "--dry-run=server", "-f", "-")
		return 0
	}
	if strings.HasPrefix(block, "# config/mine/kustomization.yaml\n") {
		config := r.TempDir()
		r.must(os.CopyFS(config, os.DirFS(filepath.Join(testbed.Root(), "config"))))
		r.must(os.Mkdir(filepath.Join(config, "mine"), 0o700))
		r.must(os.WriteFile(filepath.Join(config, "mine", "kustomization.yaml"), []byte(block), 0o600))
		r.kubectl("", "apply", "--dry-run=server", "-k", filepath.Join(config, "mine"))
		return 0
	}

	r.validate(block)
	r.kubectl(block, "apply", "-f", "-")
	for document := range strings.SplitSeq(block, "\n---\n") {
		var object metav1.PartialObjectMetadata
		r.must(yaml.Unmarshal([]byte(document), &object))
		if strings.HasPrefix(object.APIVersion, "tokens.sott.dev/") {
			r.awaitReady(&object)
			tokens++
		}
	}
	return tokens
}

// awaitReady waits until a resource or a source is Ready. It first creates the credentials Secrets from config/samples,
// unless the page has already created one of that name.
func (r reader) awaitReady(token *metav1.PartialObjectMetadata) {
	namespace := "--namespace=" + token.Namespace
	for _, name := range []string{"sotttoken.yaml", "opentoktoken.yaml"} {
		credentials, _, _ := strings.Cut(readFile(r.T, "config/samples/"+name), "\n---\n")
		out, err := r.Kubectl(r.Context(), credentials, "create", namespace, "-f", "-")
		if !strings.Contains(out, "AlreadyExists") {
			r.must(err)
		}
	}
	_, err := r.Kubectl(r.Context(), "",
		"wait", namespace, "--for=condition=Ready", "--timeout=1m", token.Kind+"/"+token.Name)
	if err != nil {
		r.Fatal(err, r.kubectl("", "get", "tokens,tokensources", namespace, "-o", "wide"))
	}
}
