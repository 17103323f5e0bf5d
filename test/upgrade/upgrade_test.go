//go:build compat

// Package upgrade tests upgrades from the released versions. The current operator must take over the Secrets that each
// released operator wrote without renewing them, and the current chart must upgrade the released ones, with Helm 3 and
// Helm 4. `make test-upgrade` runs it.
package upgrade

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/reserve"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// A release is one of the commits that RELEASED lists in the Makefile, which builds it in bin/released.
type release struct {
	commit string
	// handedOverLabel is the managed-by label that it leaves on a Secret that Helm made and handed over.
	handedOverLabel string
	hasReserves     bool
	// chartIsUpgraded is true if the tests upgrade its chart, with releasedValues.
	chartIsUpgraded bool
}

var releases = []release{
	{commit: "0fc9836", handedOverLabel: v1alpha1.ManagedBy},
	{commit: "1d4ef29", handedOverLabel: "Helm", hasReserves: true, chartIsUpgraded: true},
	{commit: "2cd2e5f", handedOverLabel: "Helm", hasReserves: true, chartIsUpgraded: true},
}

// A testBed is a test and its cluster.
type testBed struct {
	*testing.T
	*testbed.Cluster
}

func (b testBed) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b testBed) kubectl(args ...string) {
	b.Helper()
	_, err := b.Kubectl(b.Context(), "", args...)
	b.must(err)
}

func (b testBed) create(objects ...client.Object) {
	b.Helper()
	for _, object := range objects {
		b.must(b.Client.Create(b.Context(), object))
	}
}

// awaitSecrets waits until the cluster's Secrets pass a check, and returns them. The keys are "namespace/name".
func (b testBed) awaitSecrets(check func(map[string]corev1.Secret) bool) map[string]corev1.Secret {
	b.Helper()
	all := map[string]corev1.Secret{}
	b.must(testbed.Until(b.Context(), 30*time.Second, func() error {
		var list corev1.SecretList
		b.must(b.Client.List(b.Context(), &list))
		clear(all)
		var state strings.Builder
		for _, secret := range list.Items {
			all[secret.Namespace+"/"+secret.Name] = secret
			fmt.Fprintf(&state, "\n%s/%s %v %v", secret.Namespace, secret.Name, secret.Labels, secret.Annotations)
		}
		if !check(all) {
			return errors.New("the Secrets are:" + state.String())
		}
		return nil
	}))
	return all
}

// record returns a target's record annotation.
func record(secret corev1.Secret) string { return secret.Annotations[v1alpha1.RecordAnnotation] }

// populate creates the SottTokens "stays", "goes" and "renewed", and the sample OpenTokToken. Each SottToken has a
// target in its own namespace, and two in "web": one that the operator creates, and one that is handed over to it.
// The resource "renewed" is then renewed once.
func (b testBed) populate() {
	credentials := testbed.Credentials("default")
	credentials.Annotations = map[string]string{v1alpha1.ExportToAnnotation: "web"}
	b.create(credentials, &corev1.Namespace{ObjectMeta: metav1.ObjectMeta{
		Name:        "web",
		Annotations: map[string]string{v1alpha1.AcceptFromAnnotation: "default"},
	}})
	for _, name := range []string{"stays", "goes", "renewed"} {
		handedOver := &corev1.Secret{ObjectMeta: metav1.ObjectMeta{
			Namespace:   "web",
			Name:        name + "-handed",
			Labels:      map[string]string{v1alpha1.ManagedByLabel: "Helm"},
			Annotations: map[string]string{v1alpha1.OwnerAnnotation: "SottToken/default/" + name},
		}}
		resource := testbed.SottToken("default", name, 0,
			v1alpha1.Target{Templates: map[string]string{"json": "{{ .Token | toJSON }}"}},
			v1alpha1.Target{Namespace: "web"},
			v1alpha1.Target{Namespace: "web", Name: name + "-handed"})
		b.create(handedOver, resource)
	}
	b.kubectl("apply", "-f", "config/samples/opentoktoken.yaml")
	b.kubectl("wait", "--for=condition=Ready", "tokens", "--all")
	b.kubectl("annotate", "sott/renewed", v1alpha1.RenewRequestedAnnotation+"=now")
	b.kubectl("wait", "--for=jsonpath={.status.lastHandledRenewRequest}=now", "sott/renewed")
}

// addReserve creates the resource "reserved", and waits until its target has a reserve.
func (b testBed) addReserve() {
	resource := testbed.SottToken("default", "reserved", 0)
	resource.Spec.Reserve = &metav1.Duration{Duration: 4 * time.Hour}
	b.create(resource)
	b.kubectl("wait", "--for=condition=Ready", "sott/reserved")
	b.awaitSecrets(func(all map[string]corev1.Secret) bool {
		return len(all["default/reserved"].Data[reserve.FileName]) > 0
	})
}

// wantReserveTakenUp checks that a reserve which the release wrote is renewed with its token, and removed on request.
func (b testBed) wantReserveTakenUp(released []byte) {
	b.kubectl("annotate", "sott/reserved", v1alpha1.RenewRequestedAnnotation+"=now")
	b.awaitSecrets(func(all map[string]corev1.Secret) bool {
		renewed := all["default/reserved"].Data[reserve.FileName]
		return len(renewed) > 0 && !bytes.Equal(renewed, released)
	})
	b.kubectl("patch", "sott/reserved", "--type=merge", "--patch", `{"spec": {"reserve": null}}`)
	b.awaitSecrets(func(all map[string]corev1.Secret) bool {
		data := all["default/reserved"].Data
		return len(data[v1alpha1.DefaultTokenKey]) > 0 && data[reserve.FileName] == nil
	})
}

func TestTheReleasedOperatorsSecretsAreTakenUpAndCleanedUp(t *testing.T) {
	for _, from := range releases {
		t.Run(from.commit, func(t *testing.T) {
			t.Parallel()
			upgrade(t, from)
		})
	}
}

// upgrade starts a cluster, lets a released operator write Secrets there, and replaces it with the current operator.
func upgrade(t *testing.T, from release) {
	released := testbed.Tool("released/" + from.commit + "/sott-operator")
	if _, err := os.Stat(released); err != nil {
		t.Fatalf("`make test-upgrade` builds the released operator: %v", err)
	}
	cluster, err := testbed.Start()
	b := testBed{t, cluster}
	b.must(err)
	defer func() { b.must(cluster.Stop()) }()
	binary, err := cluster.Build(t.Context(), "sott-operator")
	b.must(err)
	b.kubectl("apply", "-k", "bin/released/"+from.commit+"/config/default")
	b.kubectl("wait", "--for=condition=Established", "crd", "--all")
	b.must(os.RemoveAll(cluster.Dir + "/cache"))
	flags := []string{"--leader-elect", "--leader-election-namespace=sott-system"}
	old, err := cluster.StartOperator(released, flags...)
	b.must(err)
	b.populate()
	if from.hasReserves {
		b.addReserve()
	}
	before := b.awaitSecrets(func(all map[string]corev1.Secret) bool {
		return all["web/stays-handed"].Labels[v1alpha1.ManagedByLabel] == from.handedOverLabel &&
			strings.Contains(record(all["web/renewed"]), `"uid"`)
	})

	// While no operator runs, two resources are deleted, and their targets copied.
	b.must(old.Stop())
	b.kubectl("delete", "sotttokens.tokens.sott.dev", "goes", "renewed")
	copies := map[string]string{}
	for _, name := range []string{"stays", "goes", "renewed", "goes-handed"} {
		original := before["web/"+name]
		copied := &corev1.Secret{
			ObjectMeta: metav1.ObjectMeta{
				Namespace:   "kube-public",
				Name:        name,
				Labels:      original.Labels,
				Annotations: original.Annotations,
			},
			Data: original.Data,
		}
		b.create(copied)
		copies["kube-public/"+name] = copied.ResourceVersion
	}

	b.must(cluster.Install(t.Context()))
	_, err = cluster.StartOperator(binary, flags...)
	b.must(err)
	kept := []string{"default/stays", "web/stays", "web/stays-handed", "default/lobby"}
	if from.hasReserves {
		kept = append(kept, "default/reserved")
	}
	// isReleased reports whether a handed-over Secret is again as populate created it.
	isReleased := func(secret corev1.Secret) bool {
		return len(secret.Data) == 0 &&
			len(secret.Annotations) == 1 &&
			maps.Equal(secret.Labels, map[string]string{v1alpha1.ManagedByLabel: "Helm"})
	}
	b.awaitSecrets(func(all map[string]corev1.Secret) bool {
		for _, name := range kept {
			if !strings.HasPrefix(record(all[name]), `{"v":2,`) {
				return false
			}
		}
		deleted := all["web/goes"].Name == "" && all["web/renewed"].Name == ""
		handedBack := isReleased(all["web/goes-handed"]) && isReleased(all["web/renewed-handed"])
		hasHelmsLabel := all["web/stays-handed"].Labels[v1alpha1.ManagedByLabel] == "Helm"
		return deleted && handedBack && hasHelmsLabel
	})
	// The operator does not rewrite a record that is already in the current format, so there is no change to wait for.
	time.Sleep(2 * time.Second)
	after := b.awaitSecrets(func(map[string]corev1.Secret) bool { return true })
	for _, name := range kept {
		if !reflect.DeepEqual(after[name].Data, before[name].Data) {
			t.Errorf("%s was rewritten", name)
		}
	}

	b.kubectl("annotate", "sott/stays", v1alpha1.RenewRequestedAnnotation+"=now")
	b.kubectl("wait", "--for=jsonpath={.status.lastHandledRenewRequest}=now", "sott/stays")
	b.kubectl("wait", "--for=condition=Ready", "tokens", "--all", "--timeout=0")
	if from.hasReserves {
		b.wantReserveTakenUp(before["default/reserved"].Data[reserve.FileName])
	}
	b.kubectl("delete", "sotttokens.tokens.sott.dev", "stays")
	last := b.awaitSecrets(func(all map[string]corev1.Secret) bool {
		return all["web/stays"].Name == "" && isReleased(all["web/stays-handed"])
	})
	for name, version := range copies {
		if last[name].ResourceVersion != version {
			t.Errorf("the copy %s was changed or deleted", name)
		}
	}
}

// This is why the operator is upgraded before an API secret is replaced by its key.
func TestTheLastReleaseLeavesTokensAloneWhenItIsGivenOnlyASottKey(t *testing.T) {
	t.Parallel()
	cluster, err := testbed.Start()
	b := testBed{t, cluster}
	b.must(err)
	defer func() { b.must(cluster.Stop()) }()
	b.must(cluster.Install(t.Context()))
	old, err := cluster.StartOperator(testbed.Tool("released/2cd2e5f/sott-operator"))
	b.must(err)
	b.create(testbed.Credentials("default"))
	b.addReserve()
	anything := func(map[string]corev1.Secret) bool { return true }
	before := b.awaitSecrets(anything)["default/reserved"]

	b.must(cluster.Client.Update(t.Context(), testbed.KeyOnlyCredentials("default")))
	b.kubectl("wait", "--for=condition=Ready=False", "sott/reserved")
	status, err := b.Kubectl(t.Context(), "", "get", "sott/reserved", "-o", "jsonpath={.status.conditions[*].message}")
	b.must(err)
	if !strings.Contains(status, `has no key "apiSecret"`) {
		t.Errorf("the status says: %s", status)
	}

	b.must(old.Stop())
	binary, err := cluster.Build(t.Context(), "sott-operator")
	b.must(err)
	_, err = cluster.StartOperator(binary)
	b.must(err)
	b.kubectl("wait", "--for=condition=Ready", "sott/reserved")
	if after := b.awaitSecrets(anything)["default/reserved"]; after.ResourceVersion != before.ResourceVersion {
		t.Error("the target was rewritten")
	}
}
