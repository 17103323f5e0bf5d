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

// byForm returns full if -long is set, and otherwise short.
func byForm(short, full int) int {
	if *long {
		return full
	}
	return short
}

func TestTheImageHoldsTheOperatorTheAgentAndCertificatesAlone(t *testing.T) {
	root := t.TempDir()
	image, err := cluster.Kubectl(t.Context(), "", "get", "pods", "-n", "sott-system",
		"-o", "jsonpath={.items[0].status.containerStatuses[0].image}")
	must(t, err)
	ctr := func(args ...string) {
		args = append([]string{"--address", socket, "--namespace", "k8s.io", "images"}, args...)
		_, err := cluster.Run(t.Context(), "", "ctr", args...)
		must(t, err)
	}
	ctr("mount", image, root)
	defer ctr("unmount", root)
	files, err := cluster.Run(t.Context(), "", "find", root, "!", "-type", "d", "-printf", `%P\n`)
	must(t, err)
	version, err := cluster.Run(t.Context(), "", "chroot", root, "/sott-operator", "--version")
	must(t, err)
	gotFiles := sets.New(strings.Fields(files)...)
	wantFiles := sets.New("sott-operator", "sott-agent", "etc/ssl/certs/ca-certificates.crt")
	if !gotFiles.Equal(wantFiles) || !strings.HasPrefix(version, "sott-operator v") {
		t.Errorf("the image holds %q, and says %q", files, version)
	}
}

// wantRefreshedReads runs ten pods on ten-second tokens with refreshPods, for that many renewals. It checks that every
// pod sees every renewal and never reads an expired token. It calls afterStart once the pods are running.
func wantRefreshedReads(t *testing.T, renewals int, afterStart func()) {
	t.Helper()
	namespace := newNamespace(t)
	createResourceFor(t, namespace, 10*time.Second, true)
	r := startReaders(t, namespace, 10)
	afterStart()
	r.awaitRenewals(renewals+1, time.Duration(renewals+5)*10*time.Second)
	found := r.findings()
	t.Logf("%d renewals: %v", renewals, found)
	if found.leastLife <= 0 || len(found.lags) < renewals*r.pods {
		t.Error("a pod read an expired token, or missed a renewal")
	}
}

func TestWithRefreshNoReadIsExpired(t *testing.T) { wantRefreshedReads(t, byForm(4, 60), func() {}) }

func TestWithoutRefreshTheSameTestSeesExpiredReads(t *testing.T) {
	t.Parallel()
	namespace := newNamespace(t)
	createResourceFor(t, namespace, 10*time.Second, false)
	r := startReaders(t, namespace, 10)
	r.awaitRenewals(byForm(5, 25), 5*time.Minute)
	found := r.findings()
	t.Log(found)
	if found.leastLife > 0 {
		t.Error("no read was expired")
	}
}

// If kubelet sees a pod's annotation before it sees the new Secret, it mounts the old token again. The operator repeats
// the annotation for that reason.
func TestTheRepeatsOutlastAKubeletWhoseWatchLags(t *testing.T) {
	defer secretLag.Store(0)
	lag := func() { secretLag.Store(int64(time.Second)) }
	t.Run("one annotation is not enough", func(t *testing.T) {
		if missed, tries := annotateOnce(t, 2, 1, lag); missed != tries {
			t.Errorf("only %d of %d missed", missed, tries)
		}
	})
	secretLag.Store(0)
	t.Run("the operator's are", func(t *testing.T) { wantRefreshedReads(t, byForm(3, 10), lag) })
}

func TestTheSampleWorkloadFollowsItsToken(t *testing.T) {
	t.Parallel()
	namespace := newNamespace(t)
	restrict(t, namespace)
	kubectl(t, "apply", "-n", namespace, "-f", "config/samples/sotttoken.yaml", "-f", "config/samples/workload.yaml")
	kubectl(t, "patch", "-n", namespace, "sott", "signup", "--type=merge",
		"-p", `{"spec": {"validity": "10s", "refreshPods": true}}`)
	awaitSampleTokens(t, namespace)
}

// awaitSampleTokens waits until the app of a sample workload has reported three different tokens.
func awaitSampleTokens(t *testing.T, namespace string) {
	t.Helper()
	must(t, testbed.Until(t.Context(), 2*time.Minute, func() error {
		logs, _ := filepath.Glob(filepath.Join(podLogs, namespace+"_*", "signup", "*.log"))
		if len(logs) != 1 {
			return fmt.Errorf("the logs are %v", logs)
		}
		text, _ := os.ReadFile(logs[0])
		reports := regexp.MustCompile(`141 characters, valid until \S+`).FindAllString(string(text), -1)
		if sets.New(reports...).Len() < 3 {
			return fmt.Errorf("it printed %s", text)
		}
		return nil
	}))
}

func TestThePolicyRefusesAnImageChangeByTheOperatorsAccount(t *testing.T) {
	t.Parallel()
	namespace := newNamespace(t)
	createResourceFor(t, namespace, 0, true)
	startReaders(t, namespace, 1)
	bearer, err := cluster.Kubectl(t.Context(), "", "create", "token", "sott-operator", "-n", "sott-system")
	must(t, err)
	config := rest.AnonymousClientConfig(cluster.Config)
	config.BearerToken = strings.TrimSpace(bearer)
	operator, err := client.New(config, client.Options{})
	must(t, err)
	pod := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: namespace, Name: "reader-0"}}
	newImage := []byte(`{"spec": {"containers": [{"name": "reader", "image": "other"}]}}`)
	err = operator.Patch(t.Context(), pod, client.RawPatch(types.StrategicMergePatchType, newImage))
	if err == nil || !strings.Contains(err.Error(), "and not its spec") {
		t.Errorf("got %v", err)
	}
}

// annotateOnce imitates pod refresh without the operator and without its repeats. For each renewal it writes the Secret
// and annotates each pod once. It returns how often a pod's file did not get the new token, out of how many tries.
// It calls afterStart once the pods are running.
func annotateOnce(t *testing.T, pods, renewals int, afterStart func()) (missed, tries int) {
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
	time.Sleep(3 * time.Second) // Let kubelet finish the extra syncs of a pod that has just started.
	afterStart()
	for n := range renewals {
		renew(func(ctx context.Context, o client.Object) error { return cluster.Client.Update(ctx, o) })
		var group errgroup.Group
		for i := range pods {
			name := fmt.Sprint("reader-", i)
			pod := &corev1.Pod{ObjectMeta: metav1.ObjectMeta{Namespace: secret.Namespace, Name: name}}
			patch := fmt.Appendf(nil, `{"metadata":{"annotations":{"n":"%d"}}}`, n)
			group.Go(func() error {
				return cluster.Client.Patch(t.Context(), pod, client.RawPatch(types.MergePatchType, patch))
			})
		}
		must(t, group.Wait())
		time.Sleep(3 * time.Second) // A file that has not changed by then counts as missed.
	}
	tries = pods * renewals
	missed = tries - len(r.findings().lags)
	return missed, tries
}
