// Package metrics defines the operator's Prometheus metrics, and protects the endpoint that serves them.
// Package controllers registers and updates the collectors. The main function of sott-operator installs [AuthFilter].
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

//nolint:gosec // These describe a metric about credentials, and are none.
const (
	credentialsVerifiedName = "sott_token_credentials_verified"
	credentialsVerifiedHelp = "1 if the vendor takes the stored credentials, else 0. Only with verifyCredentials."
)

// A Collector provides the metrics for one kind of resource.
//
// It computes the gauges of each resource from the cached status at every scrape. So the gauges disappear when the
// resource is deleted, and a standby replica still serves them while the leader is down.
type Collector struct {
	listResources func() []v1alpha1.Resource
	nextRenewal   func(v1alpha1.Resource) *metav1.Time

	// These gauges have one series for each resource.
	expiry              *prometheus.Desc
	renewal             *prometheus.Desc
	reserveEnd          *prometheus.Desc
	ready               *prometheus.Desc
	podRefreshFailing   *prometheus.Desc
	credentialsVerified *prometheus.Desc

	// These metrics cover all resources of the kind.
	successes prometheus.Counter
	failures  prometheus.Counter
	lateness  prometheus.Histogram
}

// New returns the collector for a kind. It calls listResources at every scrape, and nextRenewal for each resource.
func New(
	kind issuer.Kind, listResources func() []v1alpha1.Resource, nextRenewal func(v1alpha1.Resource) *metav1.Time,
) *Collector {
	kindLabel := prometheus.Labels{"kind": kind.Name()}
	resourceGauge := func(name, help string) *prometheus.Desc {
		return prometheus.NewDesc(name, help, []string{"namespace", "name"}, kindLabel)
	}
	renewalCounter := func(result string) prometheus.Counter {
		return prometheus.NewCounter(prometheus.CounterOpts{
			Name:        "sott_renewals_total",
			Help:        "Tokens written to targets (success), and failed attempts to read or update one (failure).",
			ConstLabels: prometheus.Labels{"kind": kind.Name(), "result": result},
		})
	}
	return &Collector{
		listResources: listResources,
		nextRenewal:   nextRenewal,
		expiry: resourceGauge("sott_token_expiry_timestamp_seconds",
			"When the first of the resource's tokens ends."),
		renewal: resourceGauge("sott_token_renewal_timestamp_seconds",
			"When the resource's next renewal is due."),
		reserveEnd: resourceGauge("sott_token_reserve_end_timestamp_seconds",
			"When the first of the resource's reserves ends."),
		ready: resourceGauge("sott_token_ready",
			"1 if the resource is Ready, else 0."),
		podRefreshFailing: resourceGauge("sott_token_pod_refresh_failing",
			"1 if pods that mount a target cannot be annotated, else 0. Only with spec.refreshPods."),
		credentialsVerified: resourceGauge(credentialsVerifiedName, credentialsVerifiedHelp),
		successes:           renewalCounter("success"),
		failures:            renewalCounter("failure"),
		lateness: prometheus.NewHistogram(prometheus.HistogramOpts{
			Name:        "sott_renewal_lateness_seconds",
			Help:        "How long after it was due a target's token was replaced.",
			ConstLabels: kindLabel,
			Buckets:     []float64{.01, .025, .05, .1, .25, .5, 1, 2.5, 5, 15, 30, 60, 300},
		}),
	}
}

// DerivedKeyCollectors returns the metrics about the encryption keys that SottTokens derive from credentials.
func DerivedKeyCollectors(count func() (held, derived int)) []prometheus.Collector {
	kindLabel := prometheus.Labels{"kind": issuer.Sott{}.Name()}
	keysInMemory := prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name:        "sott_derived_keys",
		Help:        "Keys in memory: one for each credentials Secret in use, and one more during its hold.",
		ConstLabels: kindLabel,
	}, func() float64 {
		inMemory, _ := count()
		return float64(inMemory)
	})
	derivations := prometheus.NewCounterFunc(prometheus.CounterOpts{
		Name:        "sott_key_derivations_total",
		Help:        "Keys derived from credentials.",
		ConstLabels: kindLabel,
	}, func() float64 {
		_, derived := count()
		return float64(derived)
	})
	return []prometheus.Collector{keysInMemory, derivations}
}

// RequestCollectors returns the gauges that count the scheduler's waiting and running jobs.
// Each job has at most one request in flight.
func RequestCollectors(scheduler *fairqueue.Scheduler) []prometheus.Collector {
	waitingGauge := prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "sott_requests_waiting",
		Help: "Requests that wait for their turn.",
	}, func() float64 {
		waiting, _ := scheduler.Load()
		return float64(waiting)
	})
	inFlightGauge := prometheus.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "sott_requests_in_flight",
		Help: "Requests that wait for their answer.",
	}, func() float64 {
		_, inFlight := scheduler.Load()
		return float64(inFlight)
	})
	return []prometheus.Collector{waitingGauge, inFlightGauge}
}

// CountRenewal records that a target Secret got a new token.
func (c *Collector) CountRenewal() { c.successes.Inc() }

// CountFailure records a failed attempt to read, write or release a target Secret, or to mint its token.
func (c *Collector) CountFailure() { c.failures.Inc() }

// ObserveLateness records the time between when a token was due for renewal and when it was replaced.
func (c *Collector) ObserveLateness(lateness time.Duration) { c.lateness.Observe(lateness.Seconds()) }

// Describe implements [prometheus.Collector].
func (c *Collector) Describe(out chan<- *prometheus.Desc) {
	out <- c.expiry
	out <- c.renewal
	out <- c.reserveEnd
	out <- c.ready
	out <- c.podRefreshFailing
	out <- c.credentialsVerified
	out <- c.successes.Desc()
	out <- c.failures.Desc()
	out <- c.lateness.Desc()
}

// Collect implements [prometheus.Collector].
func (c *Collector) Collect(out chan<- prometheus.Metric) {
	out <- c.successes
	out <- c.failures
	out <- c.lateness
	for _, resource := range c.listResources() {
		c.collectResource(out, resource)
	}
}

// collectResource sends the gauges of one resource. It leaves out the gauges that do not apply to the resource.
func (c *Collector) collectResource(out chan<- prometheus.Metric, resource v1alpha1.Resource) {
	// All of the gauges have the same labels, so the descriptor of any one of them can be used here.
	labels := prometheus.MakeLabelPairs(c.ready, []string{resource.GetNamespace(), resource.GetName()})
	sendGauge := func(desc *prometheus.Desc, value float64) {
		out <- &gaugeSample{desc: desc, labels: labels, value: value}
	}
	sendTimestamp := func(desc *prometheus.Desc, t *metav1.Time) {
		if t != nil {
			sendGauge(desc, float64(t.Unix()))
		}
	}

	status := resource.TokenStatus()
	sendTimestamp(c.expiry, status.ExpiresAt)
	sendTimestamp(c.renewal, c.nextRenewal(resource))
	sendTimestamp(c.reserveEnd, status.ReserveEndsAt)
	sendGauge(c.ready, boolToFloat(meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionReady)))
	verified := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionCredentialsVerified)
	if verified != nil {
		sendGauge(c.credentialsVerified, boolToFloat(verified.Status == metav1.ConditionTrue))
	}
	if resource.Common().RefreshPods {
		safeToMount := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionSafeToMount)
		failing := safeToMount != nil && safeToMount.Reason == v1alpha1.ReasonRefreshFailed
		sendGauge(c.podRefreshFailing, boolToFloat(failing))
	}
}

func boolToFloat(b bool) float64 {
	if b {
		return 1
	}
	return 0
}
