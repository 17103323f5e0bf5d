//go:build compat

package upgrade

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/equality"
	"k8s.io/apimachinery/pkg/util/diff"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/test/testbed"
)

const currentChart = "charts/sott-operator"

// platformValues are typical of a platform team: its own name and service account, a registry mirror, a topology
// spread constraint, and keys that are left empty.
const platformValues = `
fullnameOverride: tokens
serviceAccount: {create: false, name: platform}
global: {imageRegistry: mirror.example.com}
image: {repository: registry.example.com/sott-operator, tag: 20270105}
topologySpreadConstraints: [{topologyKey: topology.kubernetes.io/zone, maxSkew: 1, whenUnsatisfiable: DoNotSchedule}]
resources:
networkPolicy:
`

// releasedValues use the options of the released chart that need no other project's CRDs.
const releasedValues = `
image: {repository: "registry.example.com:5000/sott-operator", tag: v1, pullPolicy: Always}
imagePullSecrets: [{name: registry}]
replicas: 3
refreshPods: true
concurrency: 4
logLevel: debug
extraArgs: [--leader-elect-retry-period=500ms]
extraEnv: [{name: SSL_CERT_DIR, value: /ca}]
extraVolumes: [{name: ca, configMap: {name: ca}}]
extraVolumeMounts: [{name: ca, mountPath: /ca}]
metrics: {certificateSecret: tls}
grafanaDashboard: {enabled: true}
networkPolicy: {enabled: true}
resources: {limits: {cpu: null}}
podSecurityContext: {fsGroup: 1000660000, seccompProfile: null}
serviceAccount: {annotations: {role: tokens}}
commonLabels: {team: identity}
podLabels: {tier: control}
podAnnotations: {note: kept}
priorityClassName: high
nodeSelector: {disk: ssd}
tolerations: [{operator: Exists}]
`

// A helmBed adds to a testBed the paths of one major version of Helm and of the current operator's binary.
type helmBed struct {
	testBed
	helm   string
	binary string
}

func TestTheChartIsInstalledUpgradedMovedAndRemoved(t *testing.T) {
	t.Parallel()
	binary, err := testbed.Build(t.Context(), t.TempDir(), "sott-operator")
	if err != nil {
		t.Fatal(err)
	}
	for name, tool := range map[string]string{"Helm 3": "helm3", "Helm 4": "helm"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cluster, err := testbed.Start()
			b := helmBed{testBed{t, cluster}, testbed.Tool(tool), binary}
			b.must(err)
			defer func() { b.must(cluster.Stop()) }()

			b.kubectl("create", "namespace", "new")
			b.kubectl("create", "serviceaccount", "platform", "--namespace=new")
			for _, from := range releases {
				if from.chartIsUpgraded {
					b.upgradeMoveAndRemove(from)
				}
			}
			b.installAfresh()
		})
	}
}

// upgradeMoveAndRemove takes a released chart through its whole life, and leaves the cluster without the operator.
func (b helmBed) upgradeMoveAndRemove(from release) {
	b.installReleased("bin/released/" + from.commit + "/" + currentChart)
	objects := b.objectUIDs()
	b.upgradeReleased()
	b.moveWithPlatformValues()
	after := b.objectUIDs()
	if after != objects {
		b.Errorf("from %s, the resource and its Secrets were %s, and are %s", from.commit, objects, after)
	}
	b.removeEverything()
}

func (b helmBed) installReleased(releasedChart string) {
	b.must(b.run("old", releasedValues, "install", "sott-operator", releasedChart, "--create-namespace"))
	b.createToken()
	b.wantRenewal(b.deployment("old", "sott-operator"))
}

// upgradeReleased checks that the same values give the same Deployment, so that no pod is replaced for them.
func (b helmBed) upgradeReleased() {
	before := b.deployment("old", "sott-operator")
	for _, flag := range []string{"--reuse-values", "--reset-values"} {
		b.must(b.run("old", releasedValues, "upgrade", "sott-operator", currentChart, flag))
		after := b.deployment("old", "sott-operator")
		if !equality.Semantic.DeepEqual(before.Spec, after.Spec) {
			b.Errorf("%s changed the Deployment: %s", flag, diff.Diff(before.Spec, after.Spec))
		}
	}
	b.wantRenewal(b.deployment("old", "sott-operator"))
}

// moveWithPlatformValues moves the Helm release from the namespace "old" to "new", and keeps the CRDs.
func (b helmBed) moveWithPlatformValues() {
	b.uninstall("old")
	err := b.run("new", platformValues, "install", "sott-operator", currentChart)
	if err == nil || !strings.Contains(err.Error(), "invalid ownership metadata") {
		b.Fatalf("the manual says that the kept CRDs are refused, but Helm says: %v", err)
	}
	b.must(b.run("new", platformValues, "install", "sott-operator", currentChart, "--take-ownership"))
	b.wantPlatformInstall()
	// Helm refuses this unless the CRDs are now marked as the new release's.
	b.must(b.run("new", platformValues, "upgrade", "sott-operator", currentChart))
}

// removeEverything deletes the resources, the Helm release and the CRDs, in the order that the manual gives.
func (b helmBed) removeEverything() {
	b.kubectl("delete", "sotttokens.tokens.sott.dev,opentoktokens.tokens.sott.dev", "--all", "--all-namespaces")
	b.uninstall("new")
	b.kubectl("delete", "crd",
		"sotttokens.tokens.sott.dev", "opentoktokens.tokens.sott.dev", "tokensources.tokens.sott.dev")
	left, err := b.Kubectl(b.Context(), "", "get", "clusterroles,clusterrolebindings,roles,deployments,services",
		"--all-namespaces", "--selector=app.kubernetes.io/instance=sott-operator", "--output=name")
	b.must(err)
	if left != "" {
		b.Errorf("these are left: %s", left)
	}
	// This cluster has no garbage collector to delete the target.
	b.kubectl("delete", "secret", "signup", "loginradius", "--ignore-not-found")
}

func (b helmBed) installAfresh() {
	b.must(b.run("new", platformValues, "install", "sott-operator", currentChart))
	b.createToken()
	b.wantPlatformInstall()
}

func (b helmBed) wantPlatformInstall() {
	deployment := b.deployment("new", "tokens")
	pod := deployment.Spec.Template.Spec
	asAsked := pod.ServiceAccountName == "platform" &&
		pod.Containers[0].Image == "mirror.example.com/sott-operator:20270105" &&
		pod.TopologySpreadConstraints[0].TopologyKey == "topology.kubernetes.io/zone" &&
		pod.Containers[0].Resources.Limits == nil
	if !asAsked {
		b.Errorf("the pod is %+v", pod)
	}
	b.wantRenewal(deployment)
}

// run runs Helm in a namespace, with these values.
func (b helmBed) run(namespace, values string, args ...string) error {
	_, err := b.Cluster.Run(b.Context(), values, b.helm, append(args, "--namespace", namespace, "--values=-")...)
	return err
}

func (b helmBed) uninstall(namespace string) {
	_, err := b.Cluster.Run(b.Context(), "", b.helm, "uninstall", "sott-operator", "--namespace", namespace)
	b.must(err)
}

func (b helmBed) deployment(namespace, name string) *appsv1.Deployment {
	var deployment appsv1.Deployment
	b.must(b.Client.Get(b.Context(), client.ObjectKey{Namespace: namespace, Name: name}, &deployment))
	return &deployment
}

// createToken makes the resource default/signup, which is due for renewal every few seconds.
func (b helmBed) createToken() {
	b.kubectl("wait", "--for=condition=Established", "crd", "--all")
	b.must(os.RemoveAll(filepath.Join(b.Dir, "cache")))
	b.create(testbed.Credentials("default"), testbed.SottToken("default", "signup", 10*time.Second))
}

// objectUIDs returns the UIDs of the resource and its Secrets, which change if one is deleted and made again.
func (b helmBed) objectUIDs() string {
	out, err := b.Kubectl(b.Context(), "", "get", "sotttokens.tokens.sott.dev/signup", "secret/signup",
		"secret/loginradius", "--output=jsonpath={.items[*].metadata.uid}")
	b.must(err)
	return out
}

// wantRenewal runs the operator with a Deployment's account and flags, until the target has a new and valid token.
func (b helmBed) wantRenewal(deployment *appsv1.Deployment) {
	b.Helper()
	key := client.ObjectKey{Namespace: "default", Name: "signup"}
	var before corev1.Secret
	b.must(client.IgnoreNotFound(b.Client.Get(b.Context(), key, &before)))

	pod := deployment.Spec.Template.Spec
	account, err := b.User("system:serviceaccount:" + deployment.Namespace + ":" + pod.ServiceAccountName)
	b.must(err)
	flags := append(slices.Clone(pod.Containers[0].Args),
		"--metrics-bind-address=0", "--metrics-cert-path=", "--leader-election-namespace="+deployment.Namespace)
	operator, err := b.StartOperatorAs(account, b.binary, flags...)
	b.must(err)

	err = testbed.Until(b.Context(), 30*time.Second, func() error {
		var target corev1.Secret
		err := b.Client.Get(b.Context(), key, &target)
		if err != nil {
			return err
		}
		if bytes.Equal(target.Data["token"], before.Data["token"]) {
			return errors.New("the token was not renewed")
		}
		_, err = testbed.Verify(testbed.Minter(), &target, "token", time.Now())
		return err
	})
	if err != nil {
		b.Fatalf("%v; the operator's log is:\n%s", err, operator.Log())
	}
	b.must(operator.Stop())
}
