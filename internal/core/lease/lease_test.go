package lease

import (
	"testing"

	"k8s.io/apimachinery/pkg/labels"

	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
)

// If a release changed the Lease's name, the old and the new release would both be leaders during an upgrade.
func TestNamesStayAsReleased(t *testing.T) {
	selector, err := labels.Parse("shard in (b, a)")
	if err != nil {
		t.Fatal(err)
	}
	for want, scope := range map[string]watchcache.Scope{
		"sott-operator":            {},
		"sott-operator-afcc9b48e2": {Namespaces: []string{"mobile", "web"}},
		"sott-operator-20147cdf40": {Selector: selector},
	} {
		if got := Name(scope.String()); got != want || !IsName(got) {
			t.Errorf("%q has the lease %s, not %s", scope, got, want)
		}
	}
}
