package faults

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/api/meta"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// The resources want 10 tokens a second, and the vendor's rate allows 4. So some never get one.
func TestEachResourceSaysThatItWaitsForTheVendorsRate(t *testing.T) {
	t.Parallel()
	vendor := standin.NewLoginRadius()
	defer vendor.Close()
	vendor.AddTenant(testbed.APIKey, testbed.APISecret)
	g := newGroup(t, 1)
	tokens := g.tokens(byForm(150, 300), timing{validity: time.Minute, renewBefore: secondsByForm(45, 30)})
	for _, resource := range tokens {
		resource.Spec.Issuer = v1alpha1.IssuerAPI
	}
	g.createAll(tokens)
	operator := g.startOperator(g.operatorAccount(), g.watchFlag(), "--loginradius-api-url="+vendor.URL)
	g.eventually(func() error {
		time.Sleep(2 * time.Second) // Listing them more often would slow the other tests down.
		var all v1alpha1.SottTokenList
		g.must(g.cluster.Client.List(t.Context(), &all, client.InNamespace(g.namespace)))
		waiting := 0
		for _, resource := range all.Items {
			ready := meta.FindStatusCondition(resource.Status.Conditions, "Ready")
			switch {
			case isReady(&resource):
			case ready != nil && strings.Contains(ready.Message, "4 requests a second"):
				waiting++
			default:
				return fmt.Errorf("%s has %+v", resource.Name, ready)
			}
		}
		if waiting == 0 {
			t.Fatal("none has to wait, so this shows nothing")
		}
		return nil
	})
	if !regexp.MustCompile(`"level":"error".*4 requests a second`).MatchString(operator.Log()) {
		t.Error("the log has no error that says what the resources wait for")
	}
}
