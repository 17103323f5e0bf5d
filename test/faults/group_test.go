package faults

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	rbacv1 "k8s.io/api/rbac/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/client-go/rest"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// A group is the set of namespaces that belongs to one test. The namespaces, their resources and their targets have
// the label "group", whose value is the group's name.
type group struct {
	*world
	name       string
	namespaces []string
	// namespace is the first of the namespaces. The group's lease is kept there.
	namespace string
}

// groups counts the groups that were created, to give each a unique name.
var groups atomic.Int64

// inGroup returns the labels of the objects in the named group.
func inGroup(name string) map[string]string { return map[string]string{"group": name} }

// newGroup creates a group in the shared cluster, with that many namespaces. Each has a credentials Secret.
func newGroup(t *testing.T, namespaces int) *group {
	t.Helper()
	return joinSharedWorld(t).newGroup(namespaces)
}

func (w *world) newGroup(namespaces int) *group {
	w.Helper()
	g := &group{world: w, name: fmt.Sprint("group-", groups.Add(1))}
	for i := range namespaces {
		namespace := fmt.Sprint(g.name, "-", i)
		w.createNamespace(namespace, g.name)
		g.namespaces = append(g.namespaces, namespace)
	}
	g.namespace = g.namespaces[0]
	return g
}

// A timing is a resource's validity and renewBefore. Zero is the default.
type timing struct{ validity, renewBefore time.Duration }

// everyFiveSeconds is the most frequent renewal that a resource may ask for. Its margin is so large that no token
// expires merely because the machine is slow.
var everyFiveSeconds = timing{validity: 2 * time.Minute, renewBefore: 115 * time.Second}

// tokens returns resources named token-0 and onwards, spread over the namespaces. It does not create them.
func (g *group) tokens(count int, timing timing) []*v1alpha1.SottToken {
	var tokens []*v1alpha1.SottToken
	for i := range count {
		namespace := g.namespaces[i%len(g.namespaces)]
		target := v1alpha1.Target{Labels: inGroup(g.name)}
		resource := testbed.SottToken(namespace, fmt.Sprint("token-", i), timing.validity, target)
		resource.Labels = inGroup(g.name)
		if timing.renewBefore != 0 {
			resource.Spec.RenewBefore = &metav1.Duration{Duration: timing.renewBefore}
		}
		tokens = append(tokens, resource)
	}
	return tokens
}

func (g *group) createAll(tokens []*v1alpha1.SottToken) {
	g.Helper()
	var objects []client.Object
	for _, resource := range tokens {
		objects = append(objects, resource)
	}
	g.create(objects...)
}

// watchFlag returns the flag that restricts an operator to the group's namespaces.
func (g *group) watchFlag() string { return "--watch-namespaces=" + strings.Join(g.namespaces, ",") }

// allowElection grants the operator a lease in the group, and returns the flags of a replica that uses it.
func (g *group) allowElection() []string {
	g.Helper()
	name := metav1.ObjectMeta{Namespace: g.namespace, Name: "election"}
	role := &rbacv1.Role{ObjectMeta: name, Rules: []rbacv1.PolicyRule{
		{APIGroups: []string{coordinationv1.GroupName}, Resources: []string{"leases"}, Verbs: []string{"*"}},
		{APIGroups: []string{""}, Resources: []string{"events"}, Verbs: []string{"create", "patch"}},
	}}
	g.create(role, &rbacv1.RoleBinding{
		ObjectMeta: name,
		RoleRef:    rbacv1.RoleRef{Kind: "Role", Name: role.Name},
		Subjects:   []rbacv1.Subject{{Kind: rbacv1.UserKind, Name: testbed.OperatorUser}},
	})
	return []string{g.watchFlag(), "--leader-elect", "--leader-election-namespace=" + g.namespace}
}

// holder returns who holds the group's lease.
func (g *group) holder() string {
	g.Helper()
	var leases coordinationv1.LeaseList
	g.must(g.cluster.Client.List(g.Context(), &leases, client.InNamespace(g.namespace)))
	if len(leases.Items) != 1 {
		g.Fatalf("there are %d leases", len(leases.Items))
	}
	return *leases.Items[0].Spec.HolderIdentity
}

// awaitOtherHolder waits until the lease has passed from one holder to another.
func (g *group) awaitOtherHolder(former string) {
	g.Helper()
	g.eventually(func() error {
		holder := g.holder()
		if holder == "" || holder == former {
			return errors.New("no one took the lease over")
		}
		return nil
	})
}

// awaitReady waits until that many of the group's resources are Ready.
func (g *group) awaitReady(count int) {
	g.Helper()
	g.eventually(func() error {
		var all v1alpha1.SottTokenList
		g.must(g.cluster.Client.List(g.Context(), &all, client.MatchingLabels(inGroup(g.name))))
		ready := 0
		for i := range all.Items {
			if isReady(&all.Items[i]) {
				ready++
			}
		}
		if ready < count {
			time.Sleep(500 * time.Millisecond) // Listing hundreds more often would slow the operator down.
			return fmt.Errorf("%d of %d resources are Ready", ready, count)
		}
		return nil
	})
}

// proxy returns a client configuration for the operator's account, whose requests all go through intercept.
// The proxy runs until the test ends.
func (w *world) proxy(intercept func(http.ResponseWriter, *http.Request, http.Handler)) *rest.Config {
	w.Helper()
	config, stop, err := testbed.Proxy(w.operatorAccount(), intercept)
	w.must(err)
	w.Cleanup(stop)
	return config
}

func isLease(r *http.Request) bool { return strings.Contains(r.URL.Path, "/leases") }

func isWrite(r *http.Request) bool { return r.Method != http.MethodGet }

func isSecretWrite(r *http.Request) bool {
	return isWrite(r) && strings.Contains(r.URL.Path, "/secrets")
}

func isWatch(r *http.Request) bool { return r.URL.Query().Get("watch") == "true" }
