package metrics

import (
	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// A SourceCollector provides the gauges of each TokenSource. Like a [Collector], it computes them at every scrape.
type SourceCollector struct {
	listSources func() []*v1alpha1.TokenSource

	ready               *prometheus.Desc
	resources           *prometheus.Desc
	credentialsVerified *prometheus.Desc
}

// NewSourceCollector returns a collector that calls listSources at every scrape.
func NewSourceCollector(listSources func() []*v1alpha1.TokenSource) *SourceCollector {
	gauge := func(name, help string) *prometheus.Desc {
		kindLabel := prometheus.Labels{"kind": v1alpha1.TokenSourceKind}
		return prometheus.NewDesc(name, help, []string{"namespace", "name"}, kindLabel)
	}
	return &SourceCollector{
		listSources: listSources,
		ready:       gauge("sott_source_ready", "1 if the source is Ready, else 0."),
		resources:   gauge("sott_source_resources", "Resources that name the source and are granted a token."),
		// A source shares this metric with the resources, so that one alert covers both.
		credentialsVerified: gauge(credentialsVerifiedName, credentialsVerifiedHelp),
	}
}

// Describe implements [prometheus.Collector].
func (c *SourceCollector) Describe(out chan<- *prometheus.Desc) {
	out <- c.ready
	out <- c.resources
	out <- c.credentialsVerified
}

// Collect implements [prometheus.Collector].
func (c *SourceCollector) Collect(out chan<- prometheus.Metric) {
	for _, source := range c.listSources() {
		send := func(desc *prometheus.Desc, value float64) {
			out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, source.Namespace, source.Name)
		}
		conditions := source.Status.Conditions
		send(c.ready, boolToFloat(meta.IsStatusConditionTrue(conditions, v1alpha1.ConditionReady)))
		send(c.resources, float64(source.Status.Resources))
		if verified := meta.FindStatusCondition(conditions, v1alpha1.ConditionCredentialsVerified); verified != nil {
			send(c.credentialsVerified, boolToFloat(verified.Status == metav1.ConditionTrue))
		}
	}
}
