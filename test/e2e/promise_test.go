//go:build e2e

package e2e

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/test/testbed"
)

func pick(short, full int) int {
	if *long {
		return full
	}
	return short
}

func TestTheImageHoldsTheOperatorTheAgentAndCertificatesAlone(t *testing.T) {
	root := t.TempDir()
	image, err := cluster.Kubectl(t.Context(), "", "get", "pods", "-n", "sott-system", "-o", "jsonpath={.items[0].status.containerStatuses[0].image}")
	must(t, err)
	ctr := func(args ...string) {
		_, err := cluster.Run(t.Context(), "", "ctr", append([]string{"--address", socket, "--namespace", "k8s.io", "images"}, args...)...)
		must(t, err)
	}
	ctr("mount", image, root)
	defer ctr("unmount", root)
	files, err := cluster.Run(t.Context(), "", "find", root, "!", "-type", "d", "-printf", `%P\n`)
	must(t, err)
	version, err := cluster.Run(t.Context(), "", "chroot", root, "/sott-operator", "--version")
	must(t, err)
	if !sets.New(strings.Fields(files)...).Equal(sets.New("sott-operator", "sott-agent", "etc/ssl/certs/ca-certificates.crt")) || !strings.HasPrefix(version, "sott-operator v") {
		t.Errorf("the image holds %q, and says %q", files, version)
	}
}

// refreshed runs ten pods on ten-second tokens with refreshPods.
func refreshed(t *testing.T, renewals int, meanwhile func()) {
	t.Helper()
	namespace := newNamespace(t)
	issueTo(t, namespace, 10*time.Second, true)
	r := startReaders(t, namespace, 10)
	meanwhile()
	r.awaitRenewals(renewals+1, time.Duration(renewals+5)*10*time.Second)
	found := r.findings()
	t.Logf("%d renewals: %v", renewals, found)
	if found.leastLife <= 0 || len(found.lags) < renewals*r.pods {
		t.Error("a pod read an expired token, or missed a renewal")
	}
}

func TestWithRefreshNoReadIsExpired(t *testing.T) { refreshed(t, pick(4, 60), func() {}) }

func TestWithoutRefreshTheSameTestSeesExpiredReads(t *testing.T) {
	t.Parallel()
	namespace := newNamespace(t)
	issueTo(t, namespace, 10*time.Second, false)
	r := startReaders(t, namespace, 10)
	r.awaitRenewals(pick(5, 25), 5*time.Minute)
	found := r.findings()
	if t.Log(found); found.leastLife > 0 {
		t.Error("no read was expired")
	}
}

func TestTheRepeatsOutlastAKubeletWhoseWatchLags(t *testing.T) {
	defer secretLag.Store(0)
	lag := func() { secretLag.Store(int64(time.Second)) }
	t.Run("one annotation is not enough", func(t *testing.T) {
		if missed, tries := annotateOnce(t, 2, 1, lag); missed != tries {
			t.Errorf("only %d of %d missed", missed, tries)
		}
	})
	secretLag.Store(0)
	t.Run("the operator's are", func(t *testing.T) { refreshed(t, pick(3, 10), lag) })
}

func TestTheSampleWorkloadFollowsItsToken(t *testing.T) {
	t.Parallel()
	namespace := newNamespace(t)
	restrict(t, namespace)
	kubectl(t, "apply", "-n", namespace, "-f", "config/samples/sotttoken.yaml", "-f", "config/samples/workload.yaml")
	kubectl(t, "patch", "-n", namespace, "sott", "signup", "--type=merge", "-p", `{"spec": {"validity": "10s", "refreshPods": true}}`)
	awaitSampleTokens(t, namespace)
}

// awaitSampleTokens waits until a sample's app has printed three.
func awaitSampleTokens(t *testing.T, namespace string) {
	t.Helper()
	must(t, testbed.Until(t.Context(), 2*time.Minute, func() error {
		logs, _ := filepath.Glob(filepath.Join(podLogs, namespace+"_*", "signup", "*.log"))
		if len(logs) != 1 {
			return fmt.Errorf("the logs are %v", logs)
		}
		text, _ := os.ReadFile(logs[0])
		if sets.New(regexp.MustCompile(`141 characters, valid until \S+`).FindAllString(string(text), -1)...).Len() < 3 {
			return fmt.Errorf("it printed %s", text)
		}
		return nil
	}))
}

func TestThePolicyRefusesAnImageChangeByTheOperatorsAccount(t *testing.T) {
	t.Parallel()
	namespace := newNamespace(t)
	issueTo(t, namespace, 0, true)
	startReaders(t, namespace, 1)
	bearer, err := cluster.Kubectl(t.Context(), "", "create", "token", "sott-operator", "-n", "sott-system")
	must(t, err)
	config := rest.AnonymousClientConfig(cluster.Config)
	config.BearerToken = strings.TrimSpace(bearer)
	operator, err := client.New(config, client.Options{})
	must(t, err)
	err = operator.Patch(t.Context(), &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: "reader-0"}},
		client.RawPatch(types.StrategicMergePatchType, []byte(`{"spec": {"containers": [{"name": "reader", "image": "other"}]}}`)))
	if err == nil || !strings.Contains(err.Error(), "and not its spec") {
		t.Errorf("got %v", err)
	}
}

// annotateOnce does without the operator: it writes a Secret and annotates each pod once, and counts the files that do not follow.
func annotateOnce(t *testing.T, pods, renewals int, meanwhile func()) (missed, tries int) {
	t.Helper()
	secret := &corev1.Secret{ObjectMeta: metav1.ObjectMeta{Namespace: newNamespace(t), Name: "signup"}}
	renew := func(write func(context.Context, client.Object) error) {
		token, err := testbed.Minter().Mint(time.Now(), time.Now().Add(time.Hour))
		must(t, err)
		secret.Data = map[string][]byte{"token": []byte(token)}
		must(t, write(t.Context(), secret))
	}
	renew(func(ctx context.Context, o client.Object) error { return cluster.Client.Create(ctx, o) })
	r := startReaders(t, secret.Namespace, pods)
	time.Sleep(3 * time.Second) // A pod that has just started is synced a few times more.
	meanwhile()
	for n := range renewals {
		renew(func(ctx context.Context, o client.Object) error { return cluster.Client.Update(ctx, o) })
		var group errgroup.Group
		for i := range pods {
			pod := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: secret.Namespace, Name: fmt.Sprint("reader-", i)}}
			group.Go(func() error {
				return cluster.Client.Patch(t.Context(), pod, client.RawPatch(types.MergePatchType, fmt.Appendf(nil, `{"metadata":{"annotations":{"n":"%d"}}}`, n)))
			})
		}
		must(t, group.Wait())
		time.Sleep(3 * time.Second) // How long a file has to follow.
	}
	return pods*renewals - len(r.findings().lags), pods * renewals
}
