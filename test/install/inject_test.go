package install

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/util/version"
	"k8s.io/client-go/discovery"
	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/test/testbed"
)

// The first minor versions of Kubernetes with MutatingAdmissionPolicy as v1beta1, behind flags, and as v1.
const (
	betaFrom   = 34
	stableFrom = 36
)

const (
	featureGate   = "feature-gates=MutatingAdmissionPolicy=true"
	runtimeConfig = "runtime-config=admissionregistration.k8s.io/v1beta1=true"
	defaultImage  = "sott-operator:v0.1.0"
)

// TestInjectAgent tests the chart's message where the cluster lacks MutatingAdmissionPolicy by default,
// and the policy where the cluster can have it. On 1.34 and 1.35 that is both.
func TestInjectAgent(t *testing.T) {
	b := startWithServiceAccounts(t)
	minor := b.minorVersion()
	b.step("helm template goes by the version of Kubernetes", templateByVersion)
	if minor < stableFrom {
		b.step("without the API the chart says what is needed", chartNamesWhatIsNeeded)
	}
	if minor < betaFrom {
		return
	}
	component := "inject-agent"
	if minor < stableFrom {
		b = startWithServiceAccounts(t, featureGate, runtimeConfig)
		component = "inject-agent-v1beta1"
	}
	for _, namespace := range []string{"sott-system", "web", "mobile", "strict"} {
		b.kubectl("create", "namespace", namespace)
		b.kubectl("create", "serviceaccount", "default", "-n", namespace)
	}
	b.kubectl("label", "namespace", "strict", "pod-security.kubernetes.io/enforce=restricted")

	b.step("the chart", func(b testBed) {
		b.installInjecting("sott-operator")
		b.awaitPolicies("web", defaultImage)
		b.wantEveryPodCase()
	})
	b.step("the chart's values reach the sidecar", valuesReachTheSidecar)
	b.step("an upgrade reuses values that lack the agent's", upgradeReusingValues)
	b.step("a namespaced release sees only its namespaces", namespacedInjection)
	b.step("two releases add one agent", twoReleases)
	b.step("the component", func(b testBed) {
		b.applyOverlay("components: [config/components/" + component + "]")
		b.awaitPolicies("web", defaultImage)
		b.wantEveryPodCase()
	})
	b.step("the component follows an overlay", func(b testBed) { componentFollowsOverlay(b, component) })
}

// startWithServiceAccounts starts a cluster with the admission plugin that mounts service account tokens.
func startWithServiceAccounts(t *testing.T, flags ...string) testBed {
	t.Helper()
	cluster, err := testbed.Start(append(flags, "disable-admission-plugins=")...)
	b := testBed{T: t, Cluster: cluster}
	b.must(err)
	t.Cleanup(func() { b.must(cluster.Stop()) })
	return b
}

// step runs a subtest on the same cluster.
func (b testBed) step(name string, run func(testBed)) {
	b.T.Run(name, func(t *testing.T) { run(testBed{t, b.Cluster, b.binary}) })
}

func (b testBed) minorVersion() uint {
	b.Helper()
	server, err := discovery.NewDiscoveryClientForConfig(b.Config)
	b.must(err)
	info, err := server.ServerVersion()
	b.must(err)
	b.Log("Kubernetes", info.GitVersion)
	return version.MustParseGeneric(info.GitVersion).Minor()
}

// installInjecting installs a Helm release with injectAgent, and uninstalls it when the step ends.
func (b testBed) installInjecting(release string, values ...string) {
	b.Helper()
	values = append(values, "injectAgent=true", "crds.install=false")
	b.helm("install", release, chart, "--set", strings.Join(values, ","))
	b.undoAfterStep("", testbed.Tool("helm"), "uninstall", release, "--namespace=sott-system")
}

// applyOverlay builds config/default with further lines in its kustomization. It applies only the admission policies
// and service accounts, and deletes them when the step ends.
func (b testBed) applyOverlay(lines string) {
	b.Helper()
	root := b.tempFolder(map[string]string{"config": "config"}, map[string]string{
		"kustomization.yaml": "resources: [config/default]\n" + lines,
	})
	var documents []string
	for document := range strings.SplitSeq(b.kubectl("kustomize", root), "\n---\n") {
		if strings.Contains(document, "AdmissionPolicy") || strings.Contains(document, "\nkind: ServiceAccount\n") {
			documents = append(documents, document)
		}
	}
	manifests := strings.Join(documents, "\n---\n")
	_, err := b.Kubectl(b.Context(), manifests, "apply", "-f", "-")
	b.must(err)
	b.undoAfterStep(manifests, testbed.Tool("kubectl"), "delete", "-f", "-")
}

// undoAfterStep runs a command when the step ends.
func (b testBed) undoAfterStep(stdin, program string, args ...string) {
	ctx := context.WithoutCancel(b.Context())
	b.Cleanup(func() {
		_, err := b.Cluster.Run(ctx, stdin, program, args...)
		b.must(err)
	})
}

// awaitPolicies waits until both admission policies are in effect: one refuses a label that names no volume, and the
// other adds an agent with this image. It returns the agent's container.
func (b testBed) awaitPolicies(namespace, image string) corev1.Container {
	b.Helper()
	var agent corev1.Container
	b.eventually(func() error {
		_, err := b.admit(namespace, b.labelledPod("absent", ""))
		if err == nil {
			return errors.New("a volume that is absent is not refused")
		}
		pod, err := b.admit(namespace, b.labelledPod("sott", ""))
		if err != nil {
			return err
		}
		if len(pod.Spec.InitContainers) != 1 || pod.Spec.InitContainers[0].Image != image {
			return fmt.Errorf("the init containers are %v", pod.Spec.InitContainers)
		}
		agent = pod.Spec.InitContainers[0]
		return nil
	})
	return agent
}

func templateByVersion(b testBed) {
	const beta = "admissionregistration.k8s.io/v1beta1/MutatingAdmissionPolicy"
	for flags, want := range map[string]string{
		"--kube-version=1.36.0":                        "/v1\nkind: MutatingAdmissionPolicy\n",
		"--kube-version=1.35.2-eks-1":                  "/v1beta1\nkind: MutatingAdmissionPolicy\n",
		"--kube-version=1.36.0 --api-versions=" + beta: "/v1beta1\nkind: MutatingAdmissionPolicy\n",
		"--kube-version=1.33.0":                        "give your cluster's version in --kube-version",
	} {
		args := append([]string{"template", "x", chart, "--set=injectAgent=true"}, strings.Fields(flags)...)
		out, err := b.tryHelm(args...)
		if !strings.Contains(out, want) {
			b.Errorf("%s: the output lacks %q; the error is %v", flags, want, err)
		}
	}
	out, err := b.tryHelm("template", "x", chart, "--set=agent.resources.limits.memory=lots")
	if err == nil || !strings.Contains(out, "memory") {
		b.Errorf("an amount that is no quantity was not refused: %v", err)
	}
}

func chartNamesWhatIsNeeded(b testBed) {
	out, err := b.tryHelm("install", "sott-operator", chart, "--set=injectAgent=true")
	for _, want := range []string{"1.36", "--" + featureGate, "--" + runtimeConfig, "docs/reserve.md"} {
		if err == nil || !strings.Contains(out, want) {
			b.Errorf("the chart does not fail with %q: %s", want, out)
		}
	}
}

func valuesReachTheSidecar(b testBed) {
	digest := "sha256:" + strings.Repeat("a", 64)
	b.installInjecting("sott-operator",
		"image.repository=registry.example.com/sott", "image.digest="+digest, "image.pullPolicy=Never",
		"agent.resources.requests.cpu=1", "agent.resources.limits.cpu=null", "agent.resources.limits.memory=64Mi")
	agent := b.awaitPolicies("web", "registry.example.com/sott:v0.1.0@"+digest)
	b.wantSame(agent.ImagePullPolicy, "Never")
	b.wantSame(agent.Resources, `{requests: {cpu: "1", memory: 16Mi}, limits: {memory: 64Mi}}`)
}

func upgradeReusingValues(b testBed) {
	older := b.tempFolder(map[string]string{".": chart}, nil)
	path := filepath.Join(older, "values.yaml")
	text, err := os.ReadFile(path)
	b.must(err)
	var values map[string]any
	b.must(yaml.Unmarshal(text, &values))
	delete(values, "injectAgent")
	delete(values, "agent")
	text, err = yaml.Marshal(values)
	b.must(err)
	b.must(os.WriteFile(path, text, 0o600))

	b.helm("install", "sott-operator", older, "--set=crds.install=false,image.tag=reused")
	b.undoAfterStep("", testbed.Tool("helm"), "uninstall", "sott-operator", "--namespace=sott-system")
	b.helm("upgrade", "sott-operator", chart, "--reuse-values")
	b.helm("upgrade", "sott-operator", chart, "--reuse-values", "--set=injectAgent=true")
	b.wantSame(b.awaitPolicies("web", "sott-operator:reused").Resources, defaultResources)
}

func namespacedInjection(b testBed) {
	b.installInjecting("web", "watchNamespaces={web}", "image.tag=web")
	b.awaitPolicies("web", "sott-operator:web")
	b.eventually(func() error {
		pod, err := b.admit("mobile", b.labelledPod("sott.absent", ""))
		if err == nil && len(pod.Spec.InitContainers) > 0 {
			return errors.New("a pod in another namespace got the agent")
		}
		return err
	})
}

func twoReleases(b testBed) {
	b.installInjecting("blue", "watchNamespaces={web,default}", "image.tag=blue")
	b.installInjecting("green", "watchNamespaces={web,mobile}", "image.tag=green")
	b.kubectl("create", "serviceaccount", "default", "-n", "default")
	b.awaitPolicies("default", "sott-operator:blue")
	b.awaitPolicies("mobile", "sott-operator:green")
	pod, err := b.admit("web", b.labelledPod("sott", ""))
	b.must(err)
	b.wantSame(initNames(pod), "[sott-agent-sott]")
}

func componentFollowsOverlay(b testBed, component string) {
	b.applyOverlay(`
namespace: mobile
namePrefix: a-
components: [config/components/refresh-pods, config/components/` + component + `]
images: [{name: sott-operator, newName: registry.example.com/sott, newTag: v9}]
patches:
- target: {kind: MutatingAdmissionPolicy}
  patch: |-
    - op: replace
      path: /spec/variables/0/expression
      value: '{"requests": {"cpu": "5m"}, "limits": {"memory": "64Mi"}}'`)
	agent := b.awaitPolicies("web", "registry.example.com/sott:v9")
	b.wantSame(agent.Resources, "{requests: {cpu: 5m, memory: 64Mi}, limits: {memory: 64Mi}}")
}
