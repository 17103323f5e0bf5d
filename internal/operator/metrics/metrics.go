// Package metrics shows one kind of resource to Prometheus.
package metrics

import (
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
)

// A Collector reads each resource's series from the cache at every scrape. So
// they vanish with their resource, and a standby shows them when the leader is down.
type Collector struct {
	resources func() []v1alpha1.Resource

	expiry, renewal, reserve, ready, refreshFailing, verified *prometheus.Desc
	successes, failures                                       prometheus.Counter
	lateness                                                  prometheus.Histogram
}

// New returns the collector for a kind.
func New(kind issuer.Kind, resources func() []v1alpha1.Resource) *Collector {
	labels := prometheus.Labels{"kind": kind.Name()}
	perResource := func(name, help string) *prometheus.Desc {
		return prometheus.NewDesc(name, help, []string{"namespace", "name"}, labels)
	}
	renewals := func(result string) prometheus.Counter {
		return prometheus.NewCounter(prometheus.CounterOpts{
			Name: "sott_renewals_total", Help: "Attempts to put a new token into a target.",
			ConstLabels: prometheus.Labels{"kind": kind.Name(), "result": result},
		})
	}
	return &Collector{
		resources:      resources,
		expiry:         perResource("sott_token_expiry_timestamp_seconds", "When the first of the resource's tokens ends."),
		renewal:        perResource("sott_token_renewal_timestamp_seconds", "When the resource's next renewal is due."),
		reserve:        perResource("sott_token_reserve_end_timestamp_seconds", "When the first of the resource's reserves ends."),
		refreshFailing: perResource("sott_token_pod_refresh_failing", "1 if pods that mount a target cannot be annotated, else 0. Only with spec.refreshPods."),
		verified:       perResource("sott_token_credentials_verified", "1 if the vendor takes the stored credentials, else 0. Only with spec.verifyCredentials."),
		ready:          perResource("sott_token_ready", "1 if the resource is Ready, else 0."),
		successes:      renewals("success"),
		failures:       renewals("failure"),
		lateness: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name: "sott_renewal_lateness_seconds", Help: "How long after it was due a target's token was replaced.",
			ConstLabels: labels, Buckets: []float64{.01, .025, .05, .1, .25, .5, 1, 2.5, 5, 15, 30, 60, 300},
		}),
	}
}

// Keys returns the series on a kind's derived keys, if it has any.
func Keys(kind issuer.Kind) []prometheus.Collector {
	deriver, derives := kind.(interface{ Keys() (held, derived int) })
	if !derives {
		return nil
	}
	labels := prometheus.Labels{"kind": kind.Name()}
	return []prometheus.Collector{
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "sott_derived_keys", Help: "Keys in memory, one for each pair of credentials in use.", ConstLabels: labels},
			func() float64 { held, _ := deriver.Keys(); return float64(held) }),
		prometheus.NewCounterFunc(prometheus.CounterOpts{Name: "sott_key_derivations_total", Help: "Keys derived from credentials.", ConstLabels: labels},
			func() float64 { _, derived := deriver.Keys(); return float64(derived) }),
	}
}

// Requests returns the series on the requests to the API server.
func Requests(scheduler *fairqueue.Scheduler) []prometheus.Collector {
	return []prometheus.Collector{
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "sott_requests_waiting", Help: "Requests that wait for their turn."},
			func() float64 { waiting, _ := scheduler.Load(); return float64(waiting) }),
		prometheus.NewGaugeFunc(prometheus.GaugeOpts{Name: "sott_requests_in_flight", Help: "Requests that wait for their answer."},
			func() float64 { _, inFlight := scheduler.Load(); return float64(inFlight) }),
	}
}

// CountRenewal records that a target got a new token.
func (c *Collector) CountRenewal() { c.successes.Inc() }

// CountFailure records an attempt at a target that failed.
func (c *Collector) CountFailure() { c.failures.Inc() }

// ObserveLateness records how long after it was due a token was replaced.
func (c *Collector) ObserveLateness(late time.Duration) { c.lateness.Observe(late.Seconds()) }

// Describe implements [prometheus.Collector].
func (c *Collector) Describe(out chan<- *prometheus.Desc) {
	for _, desc := range []*prometheus.Desc{c.expiry, c.renewal, c.reserve, c.ready, c.refreshFailing, c.verified, c.successes.Desc(), c.failures.Desc(), c.lateness.Desc()} {
		out <- desc
	}
}

// Collect implements [prometheus.Collector].
func (c *Collector) Collect(out chan<- prometheus.Metric) {
	out <- c.successes
	out <- c.failures
	out <- c.lateness
	for _, resource := range c.resources() {
		c.collectResource(out, resource)
	}
}

func (c *Collector) collectResource(out chan<- prometheus.Metric, resource v1alpha1.Resource) {
	labels := prometheus.MakeLabelPairs(c.ready, []string{resource.GetNamespace(), resource.GetName()})
	gauge := func(desc *prometheus.Desc, value float64) { out <- &series{desc, labels, value} }
	timestamp := func(desc *prometheus.Desc, t *metav1.Time) {
		if t != nil {
			gauge(desc, float64(t.Unix()))
		}
	}
	status := resource.TokenStatus()
	timestamp(c.expiry, status.ExpiresAt)
	timestamp(c.renewal, status.RenewsAt)
	timestamp(c.reserve, status.ReserveEndsAt)
	gauge(c.ready, number(meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionReady)))
	if verified := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionCredentialsVerified); verified != nil {
		gauge(c.verified, number(verified.Status == metav1.ConditionTrue))
	}
	if resource.Common().RefreshPods {
		safe := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionSafeToMount)
		gauge(c.refreshFailing, number(safe != nil && safe.Reason == v1alpha1.ReasonRefreshFailed))
	}
}

func number(yes bool) float64 {
	if yes {
		return 1
	}
	return 0
}
