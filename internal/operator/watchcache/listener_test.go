package watchcache

import (
	"slices"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

func TestTheNearestExpiryIsReplayedFirst(t *testing.T) {
	expiring := func(name string, at *metav1.Time) v1alpha1.Resource {
		status := v1alpha1.TokenStatus{ExpiresAt: at}
		return &v1alpha1.SottToken{ObjectMeta: metav1.ObjectMeta{Name: name}, Status: status}
	}
	sooner := metav1.Now()
	later := metav1.NewTime(sooner.Add(time.Minute))
	resources := []v1alpha1.Resource{expiring("c", nil), expiring("b", &later), expiring("a", &sooner)}
	var order []string
	for _, resource := range sortedByExpiry(resources) {
		order = append(order, resource.GetName())
	}
	if !slices.Equal(order, []string{"a", "b", "c"}) {
		t.Errorf("the order is %s", order)
	}
}
