package suite

import (
	"strings"
	"testing"
	"time"

	coordinationv1 "k8s.io/api/coordination/v1"
	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/lease"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// A shard is an operator process that serves only the resources with its label. Each runs as a different user,
// so that the audit log shows which shard sent a request.
type shard struct {
	*testbed.Process
	user, metrics string
}

func (s sandbox) startShard(name string) shard {
	s.Helper()
	user := testbed.OperatorUser + "-" + name
	for _, binding := range [][]string{
		{"clusterrolebinding", s.ns + name, "--clusterrole=sott-operator"},
		{"rolebinding", s.ns + name, "--role=sott-operator-leader-election", "--namespace=sott-system"},
	} {
		_, err := s.kubectl("", append([]string{"create", "--user", user}, binding...)...)
		s.must(err)
	}
	config, err := cluster.User(user, "system:serviceaccounts")
	s.must(err)
	address, err := testbed.FreeAddress()
	s.must(err)
	process, err := cluster.StartOperatorAs(config, operator.binary, "--watch-label-selector=shard="+name,
		"--leader-elect", "--leader-election-namespace=sott-system",
		"--metrics-secure=false", "--metrics-bind-address="+address)
	s.must(err)
	operator.checkLogOf(process)
	s.Cleanup(process.Kill)
	return shard{process, user, address}
}

// countShardRequests counts the requests that a shard has sent since a time, for any object with that name.
func (s sandbox) countShardRequests(by shard, name string, since time.Time) (count int) {
	s.Helper()
	requests, err := cluster.Requests()
	s.must(err)
	for _, request := range requests {
		if request.User.Username == by.user && request.ObjectRef.Name == name && request.Received.After(since) {
			count++
		}
	}
	return count
}

// wantMetricsOnlyOf waits until the shard's metrics include the resource name, and not the resource other.
func (s sandbox) wantMetricsOnlyOf(by shard, name, other string) {
	s.Helper()
	s.eventually(func() error {
		page, err := testbed.Fetch(s.Context(), "http://"+by.metrics+"/metrics", "")
		return expect(strings.Contains(page, `name="`+name+`"`) && !strings.Contains(page, `name="`+other+`"`),
			"the metrics are not of %s alone (%v)", name, err)
	})
}

// followRenewals waits for count renewals of a target, and returns the target after the last one. It checks that
// each comes before the previous token expires, and that the Secret is not deleted and created again.
func (s sandbox) followRenewals(last *corev1.Secret, count int) *corev1.Secret {
	s.Helper()
	for range count {
		next := s.wantToken(last.Name, renewedSince(last))
		if _, err := testbed.Verify(testbed.Minter(), last, "token", time.Now()); err != nil || next.UID != last.UID {
			s.Fatalf("there was a gap: %v", err)
		}
		last = next
	}
	return last
}

func TestShardsKeepApartAndAResourceMovesWithNoGap(t *testing.T) {
	s := serialTest(t)
	s.must(operator.stop())
	web := s.newNamespace(nil, s.ns)
	start := time.Now()
	a := s.startShard("a")
	b := s.startShard("b")
	// Each resource has a target in another namespace, which a shard would release if it wrongly concluded that
	// the resource had been deleted.
	in := func(name, shard string, validity time.Duration) *v1alpha1.SottToken {
		resource := testbed.SottToken(s.ns, name, validity, v1alpha1.Target{}, v1alpha1.Target{Namespace: web.ns})
		resource.Labels = map[string]string{"shard": shard}
		s.create(resource)
		return resource
	}
	s.create(s.exportedCredentials("*"))
	moving := in("moving", "a", 10*time.Second)
	resting := in("resting", "b", 0)
	unclaimed := in("unclaimed", "c", 0)
	s.wantReady(moving)
	s.wantReady(resting)
	rested := web.wantToken("resting")

	var leases coordinationv1.LeaseList
	s.must(cluster.Client.List(t.Context(), &leases, client.InNamespace("sott-system")))
	held := 0
	for _, found := range leases.Items {
		if lease.Held(&found, time.Now()) {
			held++
		}
	}
	if held != 2 {
		t.Errorf("%d leases are held", held)
	}
	s.wantMetricsOnlyOf(a, "moving", "resting")
	s.wantMetricsOnlyOf(b, "resting", "moving")

	last := web.followRenewals(web.wantToken("moving"), 2)
	own := s.countShardRequests(a, "moving", start)
	foreign := s.countShardRequests(b, "moving", start) + s.countShardRequests(a, "resting", start)
	if own == 0 || foreign > 0 {
		t.Errorf("the shards made %d requests for each other's objects, and one made %d for its own", foreign, own)
	}

	// The two resources swap shards. A fresh token is kept as it is, and one that falls due is renewed in time.
	s.edit(moving, func() { moving.Labels["shard"] = "b" })
	s.edit(resting, func() { resting.Labels["shard"] = "a" })
	last = web.followRenewals(last, 1)
	moved := time.Now()
	web.followRenewals(last, 2)
	s.wantMetricsOnlyOf(b, "moving", "resting")
	s.wantMetricsOnlyOf(a, "resting", "moving")
	s.wantUnchanged(rested)
	stray := s.countShardRequests(a, "moving", moved) +
		s.countShardRequests(a, "unclaimed", start) +
		s.countShardRequests(b, "unclaimed", start)
	if stray > 0 {
		t.Errorf("%d requests were for a resource of no shard, or of the other", stray)
	}

	for _, resource := range []*v1alpha1.SottToken{moving, resting, unclaimed} {
		s.delete(resource)
		web.wantGone(web.secretRef(resource.Name))
	}
	s.stopShards(a, b)
}

// stopShards stops the shards, and deletes their leases. Otherwise sott doctor would report those in later tests.
func (s sandbox) stopShards(shards ...shard) {
	s.Helper()
	for _, running := range shards {
		s.must(running.Stop())
	}
	var leases coordinationv1.LeaseList
	s.must(cluster.Client.List(s.Context(), &leases, client.InNamespace("sott-system")))
	for _, lease := range leases.Items {
		if lease.Name != v1alpha1.ManagedBy {
			s.delete(&lease)
		}
	}
}
