// Package install tests the shipped manifests and the Helm chart, including the admission policy that adds the agent
// to pods. It uses the real kubectl and Helm against an API server that has no node, so the tests run the operator's
// binary themselves. `make test` runs it, and `make compat` runs it on the oldest and the newest Kubernetes.
package install

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/diff"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

const chart = "charts/sott-operator"

// A testBed is a test, its cluster, and the path of the operator's binary if the test needs one.
type testBed struct {
	*testing.T
	*testbed.Cluster
	binary string
}

func TestInstall(t *testing.T) {
	cluster, err := testbed.Start()
	b := testBed{T: t, Cluster: cluster}
	b.must(err)
	defer func() { b.must(cluster.Stop()) }()
	b.binary, err = cluster.Build(t.Context(), "sott-operator")
	b.must(err)

	// Each step continues in the cluster as the previous step left it, so the first failure ends the test.
	for _, step := range []struct {
		name string
		run  func(testBed)
	}{
		{"the chart installs, upgrades and uninstalls cluster-wide", clusterWide},
		{"the chart works with Roles alone", namespaced},
		{"with Roles alone, a source serves another namespace", leastPrivilege},
		{"the chart's options render", options},
		{"the commands in the chart's notes give a token", notesWork},
		{"the chart limits the right to patch pods", podRefresh},
		{"the chart is a conditional dependency", dependency},
		{"a user's chart hands over a Secret, and is upgraded", usersChart},
		{"overlays give bindings and a policy that work", overlays},
		{"the chart and the kustomization install the same", sameAsKustomize},
		{"names follow kustomize's generators and prefixes", namesFollowKustomize},
		{"the users' roles aggregate", aggregation},
		{"the category tokens can be dropped, and doctor says when", category},
	} {
		passed := t.Run(step.name, func(t *testing.T) { step.run(testBed{t, cluster, b.binary}) })
		if !passed {
			return
		}
	}
}

func (b testBed) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b testBed) eventually(check func() error) {
	b.Helper()
	b.must(testbed.Until(b.Context(), time.Minute, check))
}

func (b testBed) kubectl(args ...string) string {
	b.Helper()
	out, err := b.Kubectl(b.Context(), "", args...)
	b.must(err)
	return out
}

// tryHelm runs Helm in the namespace sott-system. Unlike helm, it returns an error rather than failing the test.
func (b testBed) tryHelm(args ...string) (string, error) {
	return b.Cluster.Run(b.Context(), "", testbed.Tool("helm"), append(args, "--namespace", "sott-system")...)
}

func (b testBed) helm(args ...string) string {
	b.Helper()
	out, err := b.tryHelm(args...)
	b.must(err)
	return out
}

func (b testBed) deployment() *appsv1.Deployment {
	b.Helper()
	var deployment appsv1.Deployment
	b.must(b.Client.Get(b.Context(), client.ObjectKey{Namespace: "sott-system", Name: "sott-operator"}, &deployment))
	return &deployment
}

// startOperator runs the operator's binary with the installed Deployment's arguments, but with no metrics port.
func (b testBed) startOperator() *testbed.Process {
	b.Helper()
	args := b.deployment().Spec.Template.Spec.Containers[0].Args
	args = append(args, "--metrics-bind-address=0", "--leader-election-namespace=sott-system")
	process, err := b.StartOperator(b.binary, args...)
	b.must(err)
	b.Cleanup(func() {
		process.Kill()
		if b.Failed() {
			b.Log(process.Log())
		}
	})
	return process
}

// createAndAwait creates a resource and its credentials Secret. It waits until the Ready condition has the reason,
// and a message that contains says.
func (b testBed) createAndAwait(resource *v1alpha1.SottToken, reason, says string) {
	b.Helper()
	b.must(client.IgnoreAlreadyExists(b.Client.Create(b.Context(), testbed.Credentials(resource.Namespace))))
	b.eventually(func() error { return b.Client.Create(b.Context(), resource) })
	b.eventually(func() error {
		b.must(b.Client.Get(b.Context(), client.ObjectKeyFromObject(resource), resource))
		ready := meta.FindStatusCondition(resource.Status.Conditions, "Ready")
		if ready == nil || ready.Reason != reason || !strings.Contains(ready.Message, says) {
			return fmt.Errorf("the condition is %+v", ready)
		}
		return nil
	})
}

// storedVersions lists every SottToken and Secret in a namespace, as "name@resourceVersion".
func (b testBed) storedVersions(namespace string) string {
	return b.kubectl("get", "sotttokens,secrets", "-n", namespace,
		"-o", "jsonpath={range .items[*]}{.metadata.name}@{.metadata.resourceVersion} {end}")
}

func clusterWide(b testBed) {
	// Install a copy of the chart whose CRD has another short name. The real name then shows that the upgrade has
	// replaced the CRD.
	older := filepath.Join(b.TempDir(), "chart")
	b.must(os.CopyFS(older, os.DirFS(filepath.Join(testbed.Root(), chart))))
	crd := filepath.Join(older, "generated/crds/tokens.sott.dev_sotttokens.yaml")
	text, err := os.ReadFile(crd)
	b.must(err)
	olderText := strings.Replace(string(text), "- sott\n", "- older\n", 1)
	b.must(os.WriteFile(crd, []byte(olderText), 0o600))
	shortName := func() string {
		return b.kubectl("get", "crd", "sotttokens.tokens.sott.dev", "-o", "jsonpath={.spec.names.shortNames[0]}")
	}

	b.helm("install", "sott-operator", older, "--create-namespace")
	first := b.startOperator()
	b.createAndAwait(testbed.SottToken("default", "signup", 0), "Issued", "")
	before := b.storedVersions("default")
	oldName := shortName()

	b.helm("upgrade", "sott-operator", chart,
		"--set", "concurrency=4,networkPolicy.enabled=true,grafanaDashboard.enabled=true")
	if oldName != "older" || shortName() != "sott" {
		b.Errorf("the CRD was not upgraded")
	}
	second := b.startOperator()
	b.must(first.Stop())
	b.createAndAwait(testbed.SottToken("kube-public", "after-upgrade", 0), "Issued", "")
	b.must(second.Stop())

	b.helm("uninstall", "sott-operator")
	if after := b.storedVersions("default"); after != before || strings.Count(after, "signup@") != 2 {
		b.Errorf("before: %s; after: %s", before, after)
	}
}

func namespaced(b testBed) {
	b.kubectl("create", "namespace", "web")
	b.kubectl("create", "namespace", "mobile")
	notes := b.helm("install", "sott-operator", chart, "--set", "watchNamespaces={web}")
	b.helm("upgrade", "sott-operator", chart, "--set", "watchNamespaces={web,mobile}")
	wide := b.kubectl("get", "clusterroles,clusterrolebindings", "-o", "name")
	if strings.Contains(wide, "sott") || !strings.Contains(notes, "namespaceSelector") {
		b.Errorf("the notes are %s, and cluster-wide there is %s", notes, wide)
	}

	start := time.Now()
	operator := b.startOperator()
	b.createAndAwait(testbed.SottToken("web", "signup", 0), "Issued", "")
	b.createAndAwait(testbed.SottToken("mobile", "signup", 0), "Issued", "")
	across := testbed.SottToken("web", "across", 0, v1alpha1.Target{Namespace: "mobile"})
	b.createAndAwait(across, "TargetNotPermitted", "--watch-namespaces")
	selects := testbed.SottToken("web", "selects", 0, v1alpha1.Target{NamespaceSelector: &metav1.LabelSelector{}})
	b.createAndAwait(selects, "TargetNotPermitted", "--watch-namespaces")
	b.must(operator.Stop())
	requests, err := b.Requests()
	b.must(err)
	for _, request := range requests {
		if request.Received.After(start) && request.Annotations.Decision == "forbid" {
			b.Errorf("the Roles do not allow %s", request)
		}
	}

	before := b.storedVersions("web")
	b.helm("uninstall", "sott-operator")
	if after := b.storedVersions("web"); after != before {
		b.Errorf("before: %s; after: %s", before, after)
	}
}

func options(b testBed) {
	b.helm("lint", "--strict", chart)
	rendered := b.helm("template", "blue", chart,
		"--set", "serviceMonitor.enabled=true,serviceMonitor.labels.release=kps,prometheusRule.enabled=true",
		"--set", "metrics.certificateSecret=tls,priorityClassName=high,nodeSelector.disk=ssd",
		"--set", "image.digest=sha256:"+strings.Repeat("a", 64),
		"--set", "podSecurityContext.fsGroup=7,serviceAccount.annotations.role=arn,commonLabels.team=identity",
		"--set", "extraVolumes[0].name=ca,extraVolumes[0].configMap.name=private-ca,"+
			"extraVolumeMounts[0].name=ca,extraVolumeMounts[0].mountPath=/ca")
	objects := strings.Count(rendered, "\nkind: ")
	labelled := strings.Count(rendered, "\n    team: identity")
	if objects != labelled || strings.Contains(rendered, "bearerTokenFile") {
		b.Errorf("%d of %d objects have the common label, or Prometheus's own token is sent", labelled, objects)
	}
	for _, want := range []string{
		"kind: ServiceMonitor", "release: kps", "honorLabels: true",
		"kind: PrometheusRule", `{job="blue-sott-operator-metrics"}`, "{{ $labels.kind }}",
		`name: "blue-sott-operator-metrics"`, "--metrics-cert-path", "priorityClassName: high", "disk: ssd",
		":v0.1.0@sha256:aaaa", "fsGroup: 7", "runAsNonRoot: true", "role: arn",
		"name: private-ca", "mountPath: /ca", "secretName: tls", "Prune=false,Delete=false",
	} {
		if !strings.Contains(rendered, want) {
			b.Errorf("the manifests lack %s", want)
		}
	}
	for values, says := range map[string]string{
		"replicaCuont=3": "replicaCuont",
		"concurrency=0":  "concurrency",
		"watchNamespaces={web},serviceMonitor.enabled=true": "metrics.secure=false",
	} {
		_, err := b.tryHelm("template", "x", chart, "--set", values)
		// The error starts with the command line, which repeats the values. Helm's output follows the exit status.
		if err == nil || !strings.Contains(strings.SplitN(err.Error(), "exit status", 2)[1], says) {
			b.Errorf("%s: got %v", values, err)
		}
	}
	b.kubectl("kustomize", "config/prometheus")
}

// installed returns the parts of an installation that must be the same with the chart and with kustomize: the pod
// template, without the flags that only repeat a default, and a line of text for each of the operator's main objects.
func (b testBed) installed() (pod corev1.PodTemplateSpec, rest string) {
	pod = b.deployment().Spec.Template
	container := &pod.Spec.Containers[0]
	container.Args = slices.DeleteFunc(container.Args, func(arg string) bool {
		return arg == "--concurrency=16" || arg == "--zap-log-level=info"
	})
	const kinds = "clusterroles,clusterrolebindings,roles,rolebindings,pdb,services,deployments"
	const format = `jsonpath={range .items[*]}{.metadata.name} {.kind} ` +
		`{.rules}{.roleRef}{.subjects}{.spec.selector}{.spec.ports}{.spec.replicas}{"\n"}{end}`
	for line := range strings.Lines(b.kubectl("get", kinds, "-n", "sott-system", "-o", format)) {
		if strings.HasPrefix(line, "sott-operator") {
			rest += line
		}
	}
	return pod, rest
}

func sameAsKustomize(b testBed) {
	b.helm("install", "sott-operator", chart)
	chartPod, chartRest := b.installed()
	b.helm("uninstall", "sott-operator")
	b.must(b.Install(b.Context()))
	pod, rest := b.installed()
	if !equality.Semantic.DeepEqual(pod, chartPod) || rest != chartRest || strings.Count(rest, "\n") < 10 {
		b.Errorf("they differ: %s\n%s", diff.Diff(chartPod, pod), diff.Diff(chartRest, rest))
	}

	// The namespace enforces the restricted Pod Security level. It must accept the shipped pod, and refuse the same pod
	// without its security context.
	dryRun := func(name string) error {
		metadata := metav1.ObjectMeta{Namespace: "sott-system", Name: name}
		return b.Client.Create(b.Context(), &corev1.Pod{ObjectMeta: metadata, Spec: pod.Spec}, client.DryRunAll)
	}
	b.must(dryRun("as-shipped"))
	pod.Spec.SecurityContext = nil
	if err := dryRun("lax"); err == nil {
		b.Error("the restricted level is not enforced")
	}
	b.kubectl("diff", "-k", "config/default")
}

// patchPod patches the pod web/app in a dry run, as a service account that is given as "namespace:name".
func (b testBed) patchPod(account, patch string) error {
	config := *b.Config
	config.Impersonate.UserName = "system:serviceaccount:" + account
	api, err := client.New(&config, client.Options{})
	b.must(err)
	pod := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: "web", Name: "app"}}
	return api.Patch(b.Context(), pod, client.RawPatch(types.StrategicMergePatchType, []byte(patch)), client.DryRunAll)
}

const newImage = `{"spec": {"containers": [{"name": "app", "image": "other"}]}}`

// wantOnlyRefresh waits until a service account may set pod refresh's annotation, and may not change the pod's image.
func (b testBed) wantOnlyRefresh(account string) {
	b.Helper()
	b.eventually(func() error {
		if err := b.patchPod(account, newImage); err == nil || !strings.Contains(err.Error(), "not its spec") {
			return errors.Join(errors.New("the policy did not refuse a new image"), err)
		}
		return b.patchPod(account, `{"metadata": {"annotations": {"tokens.sott.dev/refreshed-at": "now"}}}`)
	})
}

func podRefresh(b testBed) {
	b.kubectl("run", "app", "--image=app", "-n", "web")
	for _, values := range []string{"refreshPods=true", "refreshPods=true,watchNamespaces={web}"} {
		b.helm("install", "blue", chart, "--set", "crds.install=false,"+values)
		b.wantOnlyRefresh("sott-system:blue-sott-operator")
		b.helm("uninstall", "blue")
	}
}

func aggregation(b testBed) {
	manager, err := b.StartControllerManager("clusterrole-aggregation")
	b.must(err)
	defer manager.Kill()
	can := func(user, verb, resource string) bool {
		_, err := b.Kubectl(b.Context(), "", "auth", "can-i", verb, resource, "--as", user, "-n", "web")
		return err == nil
	}
	for role, verb := range map[string]string{"admin": "delete", "edit": "create", "view": "list"} {
		b.must(b.Client.Create(b.Context(), &rbacv1.RoleBinding{
			ObjectMeta: metav1.ObjectMeta{Namespace: "web", Name: role},
			RoleRef:    rbacv1.RoleRef{Kind: "ClusterRole", Name: role},
			Subjects:   []rbacv1.Subject{{Kind: "User", Name: role}},
		}))
		b.eventually(func() error {
			if !can(role, verb, "sotttokens") || !can(role, verb, "tokensources") {
				return fmt.Errorf("%s cannot %s", role, verb)
			}
			return nil
		})
	}
	_, err = b.Kubectl(b.Context(), "",
		"auth", "can-i", "update", "sotttokens", "--subresource=status", "--as=admin", "-n", "web")
	if err == nil {
		b.Error("a user may write a status")
	}
	b.kubectl("create", "rolebinding", "released", "-n", "web", "--clusterrole=sott-operator-admin", "--user=released")
	b.eventually(func() error {
		if !can("released", "create", "sotttokens") {
			return errors.New("the binding has no effect yet")
		}
		return nil
	})
	if can("view", "create", "sotttokens") ||
		can("view", "create", "tokensources") ||
		can("released", "create", "tokensources") ||
		can(testbed.OperatorUser, "list", "pods") ||
		can(testbed.OperatorUser, "update", "sotttokens") {
		b.Error("someone may do too much")
	}
}
