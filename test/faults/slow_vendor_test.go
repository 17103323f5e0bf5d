package faults

import (
	"errors"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestASlowVendorDelaysNoLocalToken(t *testing.T) {
	t.Parallel()
	vendor := standin.NewLoginRadius()
	t.Cleanup(vendor.Close)
	tenant := vendor.AddTenant(testbed.APIKey, testbed.APISecret)
	tenant.Behave(standin.Behaviour{Fault: standin.Hang})
	g := newGroup(t, 1)

	// Each of these holds a place for the vendor's time-out of 10s. A token that waited for them would take over 30s.
	slow := g.tokens(4*defaultConcurrency, timing{})
	issuers := []v1alpha1.Issuer{v1alpha1.IssuerAPI, v1alpha1.IssuerServerTime}
	for i, resource := range slow {
		resource.Spec.Issuer = issuers[i%2]
	}
	g.createAll(slow)
	g.startOperator(g.operatorAccount(), g.watchFlag(), "--loginradius-api-url="+vendor.URL)
	g.eventually(func() error {
		if len(tenant.Requests(standin.ServerInfoPath)) == 0 {
			return errors.New("the vendor was not asked")
		}
		return nil
	})
	g.create(testbed.SottToken(g.namespace, "local", 0))
	g.wantToken(testbed.Minter(), g.namespace, "local")

	// The slow resources take turns in no fixed order, so any of them may be the first to fail.
	g.eventually(func() error {
		time.Sleep(time.Second) // Listing them more often would slow the other tests down.
		var all v1alpha1.SottTokenList
		g.must(g.cluster.Client.List(t.Context(), &all, client.InNamespace(g.namespace)))
		for _, resource := range all.Items {
			ready := meta.FindStatusCondition(resource.Status.Conditions, "Ready")
			if ready != nil && ready.Reason == "IssuerFailed" && strings.Contains(ready.Message, "none within 10s") {
				return nil
			}
		}
		return errors.New("no resource says that the vendor is slow")
	})
}
