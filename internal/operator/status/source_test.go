package status

import (
	"fmt"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

func TestASourceCountsEveryResourceAndListsTheFirstHundredNamespaces(t *testing.T) {
	report := SourceReport{Consumers: map[string]int32{}}
	for i := range 150 {
		report.Consumers[fmt.Sprintf("team-%03d", i)] = 2
	}
	got := ForSource(&v1alpha1.TokenSource{}, report, time.Now())
	last := v1alpha1.Consumer{Namespace: "team-099", Resources: 2}
	if got.Resources != 300 || len(got.Consumers) != 100 || got.Consumers[99] != last {
		t.Errorf("got %+v", got)
	}
}
