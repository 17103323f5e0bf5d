// Package suite tests the operator's binary against a real API server, with only the rights that it ships with.
//
// Tests that call t.Parallel share one operator and keep to namespaces of their
// own. The others run first, one at a time, and may stop and start it.
package suite

import (
	"context"
	"encoding/base64"
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	rbacv1 "k8s.io/api/rbac/v1"
	"k8s.io/apimachinery/pkg/util/sets"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

var (
	cluster    *testbed.Cluster
	vendor     *standin.LoginRadius
	sottBinary string
	operator   sharedOperator
)

func TestMain(m *testing.M) {
	flag.StringVar(&operator.binary, "operator", "", "Test this binary, rather than one built from the checkout.")
	if err := run(m); err != nil {
		fmt.Println("FAIL:", err)
		os.Exit(1)
	}
}

func run(m *testing.M) (err error) {
	ctx := context.Background()
	if cluster, err = testbed.Start(); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, cluster.Stop()) }()
	if err := cluster.Install(ctx); err != nil {
		return err
	}
	flag.Parse()
	if operator.binary == "" {
		operator.binary, err = cluster.Build(ctx, "sott-operator")
	}
	if err != nil {
		return err
	}
	if sottBinary, err = cluster.Build(ctx, "sott"); err != nil {
		return err
	}
	vendor = standin.NewLoginRadius()
	defer vendor.Close()
	if operator.metrics, err = testbed.FreeAddress(); err != nil {
		return err
	}
	if operator.probes, err = testbed.FreeAddress(); err != nil {
		return err
	}
	if m.Run() != 0 {
		err = errors.New("tests failed")
	}
	return errors.Join(err, operator.stop(), checkNothingLeaked(ctx), checkRights(ctx))
}

type sharedOperator struct {
	binary, metrics, probes string

	mu      sync.Mutex
	current *testbed.Process
	all     []*testbed.Process
}

// start does nothing if the operator is running.
func (o *sharedOperator) start() (err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.current != nil {
		return nil
	}
	// At this level client-go would log whole Secrets, if the operator let it.
	o.current, err = cluster.StartOperator(o.binary, "--zap-log-level=10", "--leader-elect", "--leader-election-namespace=sott-system",
		"--loginradius-api-url="+vendor.URL, "--metrics-bind-address="+o.metrics, "--health-probe-bind-address="+o.probes)
	if err != nil {
		return err
	}
	o.all = append(o.all, o.current)
	// Until it is up, it cannot be stopped cleanly.
	return testbed.Until(context.Background(), time.Minute, func() error {
		_, err := testbed.Fetch(context.Background(), "http://"+o.probes+"/healthz", "")
		return err
	})
}

func (o *sharedOperator) stop() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.current == nil {
		return nil
	}
	defer func() { o.current = nil }()
	return o.current.Stop()
}

// leak matches the API secret, a token, and either as the API serves it.
var leakPattern = regexp.MustCompile(strings.Join([]string{
	testbed.APISecret, base64.StdEncoding.EncodeToString([]byte(testbed.APISecret)), openTokSecret, newAPISecret, `MII[A-Za-z0-9+/]{20}`, `[A-Za-z0-9+/]{100}`, `eyJhbGci`,
}, "|"))

// checkNothingLeaked covers all that the tests made the operator say.
func checkNothingLeaked(ctx context.Context) error {
	said, err := cluster.Kubectl(ctx, "", "get", "events,tokens", "--all-namespaces", "--output=jsonpath={.items[*].message}{.items[*].status}")
	if err != nil {
		return err
	}
	for _, process := range operator.all {
		said += process.Log()
	}
	for line := range strings.Lines(said) {
		if at := leakPattern.FindStringIndex(line); at != nil {
			return fmt.Errorf("a secret or a token leaked: %.300s", line[max(0, at[0]-100):])
		}
		if strings.Contains(line, "DATA RACE") || strings.Contains(line, "Observed a panic") {
			_, rest, _ := strings.Cut(said, line)
			return fmt.Errorf("the operator misbehaved: %.4000s", line+rest)
		}
	}
	return nil
}

// checkRights compares what the shipped roles allow with what the operator did: neither may exceed the other.
func checkRights(ctx context.Context) error {
	var role, auth rbacv1.ClusterRole
	var lease rbacv1.Role
	requests, err := cluster.Requests()
	if err := errors.Join(err,
		cluster.Client.Get(ctx, client.ObjectKey{Name: "sott-operator"}, &role),
		cluster.Client.Get(ctx, client.ObjectKey{Name: "sott-operator-metrics-auth"}, &auth),
		cluster.Client.Get(ctx, client.ObjectKey{Namespace: "sott-system", Name: "sott-operator-leader-election"}, &lease),
	); err != nil {
		return err
	}
	unused := sets.New[string]()
	for _, rule := range slices.Concat(role.Rules, auth.Rules, lease.Rules) {
		for _, verb := range rule.Verbs {
			for _, resource := range rule.Resources {
				unused.Insert(verb + " " + resource)
			}
		}
	}
	for _, request := range requests {
		if request.User.Username != testbed.OperatorUser {
			continue
		}
		if request.Annotations.Decision == "forbid" {
			return fmt.Errorf("the shipped RBAC does not allow %s", request)
		}
		unused.Delete(request.String())
	}
	if wholeSuite := flag.Lookup("test.run").Value.String()+flag.Lookup("test.skip").Value.String()+flag.Lookup("test.list").Value.String() == ""; wholeSuite && unused.Len() > 0 {
		return fmt.Errorf("the shipped RBAC allows what the operator never did: %q", sets.List(unused))
	}
	return nil
}
