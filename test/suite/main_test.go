// Package suite tests the operator's binary and the sott command against a real API server. The operator has only
// the rights that the shipped manifests give it. No package imports this one.
//
// TestMain starts one cluster and one LoginRadius stand-in (a fake vendor server) for all tests. Each test works in
// a sandbox, which is a namespace of its own. Tests that begin with parallelTest share one operator process. Those
// that begin with serialTest run first, one at a time, and may stop and start that process.
//
// After the tests, TestMain checks that the operator leaked no secret, and that it used exactly the rights that it has.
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

// run sets up the cluster, the programs and the stand-in, runs the tests, and then makes the final checks.
func run(m *testing.M) (err error) {
	ctx := context.Background()
	cluster, err = testbed.Start()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, cluster.Stop()) }()
	if err := cluster.Install(ctx); err != nil {
		return err
	}
	if err := cluster.AggregateRoles(ctx); err != nil {
		return err
	}
	flag.Parse()
	if operator.binary == "" {
		operator.binary, err = cluster.Build(ctx, "sott-operator")
		if err != nil {
			return err
		}
	}
	sottBinary, err = cluster.Build(ctx, "sott")
	if err != nil {
		return err
	}
	vendor = standin.NewLoginRadius()
	defer vendor.Close()
	operator.metrics, err = testbed.FreeAddress()
	if err != nil {
		return err
	}
	operator.probes, err = testbed.FreeAddress()
	if err != nil {
		return err
	}
	if m.Run() != 0 {
		err = errors.New("tests failed")
	}
	return errors.Join(err, operator.stop(), checkNothingLeaked(ctx), checkRights(ctx))
}

// A sharedOperator is the operator process that the tests share.
type sharedOperator struct {
	binary string
	// metrics and probes are the addresses that it listens on. They stay the same across restarts.
	metrics, probes string

	mu sync.Mutex
	// current is nil while the operator is stopped.
	current *testbed.Process
	// all lists the processes whose logs checkNothingLeaked reads, including those that have ended.
	all []*testbed.Process
}

// start starts the operator, unless it is running, and waits until its health probe answers.
func (o *sharedOperator) start() (err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.current != nil {
		return nil
	}
	o.current, err = cluster.StartOperator(o.binary,
		"--zap-log-level=10", // At this level client-go would log whole Secrets, if the operator let it.
		"--leader-elect",
		"--leader-election-namespace=sott-system",
		"--loginradius-api-url="+vendor.URL,
		"--metrics-bind-address="+o.metrics,
		"--health-probe-bind-address="+o.probes,
	)
	if err != nil {
		return err
	}
	o.all = append(o.all, o.current)
	// A process that is still starting cannot be stopped cleanly, so wait before a test can call stop.
	return testbed.Until(context.Background(), time.Minute, func() error {
		_, err := testbed.Fetch(context.Background(), "http://"+o.probes+"/healthz", "")
		return err
	})
}

// startAnother starts a second operator process with its own flags, and has checkNothingLeaked read its log too.
// The caller must stop it.
func (o *sharedOperator) startAnother(flags ...string) (*testbed.Process, error) {
	process, err := cluster.StartOperator(o.binary, flags...)
	if err != nil {
		return nil, err
	}
	o.checkLogOf(process)
	return process, nil
}

// checkLogOf has checkNothingLeaked read the log of a process.
func (o *sharedOperator) checkLogOf(process *testbed.Process) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.all = append(o.all, process)
}

// stop stops the operator, if it is running, and returns an error unless it exits cleanly.
func (o *sharedOperator) stop() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.current == nil {
		return nil
	}
	defer func() { o.current = nil }()
	return o.current.Stop()
}

// leakPattern matches the tests' API secrets and tokens, as plain text or in base64 as the API server serves them.
var leakPattern = regexp.MustCompile(strings.Join([]string{
	testbed.APISecret,
	base64.StdEncoding.EncodeToString([]byte(testbed.APISecret)),
	`(?i:sottkey1_[0-9a-f])`,
	strings.TrimPrefix(testbed.SottKey, "sottkey1_"),
	base64.StdEncoding.EncodeToString([]byte(testbed.SottKey)),
	openTokSecret,
	newAPISecret,
	`MII[A-Za-z0-9+/]{20}`, // The start of an RSA key.
	`[A-Za-z0-9+/]{100}`,   // A long run of base64, such as a token.
	`eyJhbGci`,             // The start of a JWT.
}, "|"))

// checkNothingLeaked searches the Events, the resources' statuses and the operator's logs for a secret or a token.
// It also fails if a log reports a data race or a panic.
func checkNothingLeaked(ctx context.Context) error {
	said, err := cluster.Kubectl(ctx, "", "get", "events,tokens,tokensources", "--all-namespaces",
		"--output=jsonpath={.items[*].message}{.items[*].status}")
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

// checkRights compares the shipped roles with the operator's requests in the audit log. It fails if a request was
// forbidden or, when the whole suite has run, if the roles allow something that the operator never did.
func checkRights(ctx context.Context) error {
	var role, auth rbacv1.ClusterRole
	var lease rbacv1.Role
	requests, err := cluster.Requests()
	if err := errors.Join(err,
		cluster.Client.Get(ctx, client.ObjectKey{Name: "sott-operator"}, &role),
		cluster.Client.Get(ctx, client.ObjectKey{Name: "sott-operator-metrics-auth"}, &auth),
		cluster.Client.Get(ctx,
			client.ObjectKey{Namespace: "sott-system", Name: "sott-operator-leader-election"}, &lease),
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
	testFilters := flag.Lookup("test.run").Value.String() +
		flag.Lookup("test.skip").Value.String() +
		flag.Lookup("test.list").Value.String()
	wholeSuite := testFilters == ""
	if wholeSuite && unused.Len() > 0 {
		return fmt.Errorf("the shipped RBAC allows what the operator never did: %q", sets.List(unused))
	}
	return nil
}
