package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
)

// A gaugeSample is the value of one of a resource's gauges in one scrape. It implements [prometheus.Metric].
//
// A scrape has the samples of all resources in memory at once. [prometheus.NewConstMetric] would give each sample
// its own copy of the labels, whereas the gaugeSamples of one resource share them.
type gaugeSample struct {
	desc   *prometheus.Desc
	labels []*dto.LabelPair
	value  float64
}

func (s *gaugeSample) Desc() *prometheus.Desc { return s.desc }

func (s *gaugeSample) Write(out *dto.Metric) error {
	out.Label = s.labels
	out.Gauge = &dto.Gauge{Value: new(s.value)}
	return nil
}
