package permission

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// minRenewalInterval is the least that the CRDs allow between spec.validity and spec.renewBefore.
const minRenewalInterval = 5 * time.Second

// Effective returns a resource as the operator serves it: with the source's settings, and cut to the limits.
// The source may be nil, and the limits zero. The result may be the resource itself, or share memory with it.
func Effective(resource v1alpha1.Resource, source *v1alpha1.TokenSource, limits v1alpha1.Limits) v1alpha1.Resource {
	if source == nil && limits == (v1alpha1.Limits{}) {
		return resource
	}
	switch original := resource.(type) {
	case *v1alpha1.SottToken:
		sott := *original
		if source != nil && source.Spec.LoginRadius != nil {
			settings := source.Spec.LoginRadius
			sott.Spec.Issuer = cmp.Or(settings.Issuer, v1alpha1.IssuerLocal)
			sott.Spec.VerifyCredentials = settings.VerifyCredentials
			sott.Spec.SignRequests = settings.SignRequests
			sott.Spec.Region = settings.Region
		}
		if exceedsValidity(resource, limits) {
			sott.Spec.Validity = new(limits.MaxValidity)
			fitRenewBefore(&sott)
		}
		if exceedsReserve(resource, limits) {
			sott.Spec.Reserve = new(limits.MaxReserve)
		}
		return &sott
	case *v1alpha1.OpenTokToken:
		video := *original
		if exceedsValidity(resource, limits) {
			video.Spec.Validity = new(limits.MaxValidity)
			fitRenewBefore(&video)
		}
		return &video
	}
	return resource
}

// fitRenewBefore gives spec.renewBefore its default if it does not fit the validity.
func fitRenewBefore(resource v1alpha1.Resource) {
	if resource.Validity()-rotation.Margin(resource) < minRenewalInterval {
		resource.Common().RenewBefore = nil
	}
}

func exceedsValidity(resource v1alpha1.Resource, limits v1alpha1.Limits) bool {
	return limits != v1alpha1.Limits{} && resource.Validity() > limits.MaxValidity.Duration
}

func exceedsReserve(resource v1alpha1.Resource, limits v1alpha1.Limits) bool {
	return limits != v1alpha1.Limits{} && rotation.Reserve(resource) > limits.MaxReserve.Duration
}

// Excess returns the problem of a resource that asks for more than the limits, or nil if it is within them.
func Excess(resource v1alpha1.Resource, limits v1alpha1.Limits) *problem.Problem {
	var excesses []string
	field := "spec.reserve"
	if exceedsValidity(resource, limits) {
		field = "spec.validity"
		excesses = append(excesses, describeExcess("validity", resource.Validity(), limits.MaxValidity))
	}
	if exceedsReserve(resource, limits) {
		excesses = append(excesses, describeExcess("reserve", rotation.Reserve(resource), limits.MaxReserve))
	}
	if excesses == nil {
		return nil
	}
	source, _ := SourceOf(resource)
	effect := "tokens are cut to that"
	if resource.Common().Suspend {
		effect = "tokens will be cut to that when renewal resumes"
	}
	if reach, fallsShort := reserveReach(Effective(resource, nil, limits)); fallsShort {
		effect += ", and a reserve of such tokens can reach at most " + formatDuration(reach)
	}
	return problem.New(v1alpha1.ReasonExceedsGrant, problem.Change,
		"%s by TokenSource %q, so %s; set the spec to what is granted, "+
			"or ask the team of namespace %q for a larger grant",
		strings.Join(excesses, ", and "), source, effect, source.Namespace).At(field)
}

// reserveReach reports whether spec.reserve needs more tokens than a reserve can hold, and if so, how far those reach.
// The CRD refuses such a spec, but cutting the validity can lead to one.
func reserveReach(resource v1alpha1.Resource) (reach time.Duration, fallsShort bool) {
	step := rotation.ReserveStep(resource.Validity(), rotation.Margin(resource))
	const steps = reserve.MaxTokens - 1
	if rotation.Reserve(resource)/steps <= step {
		return 0, false
	}
	return steps * step, true
}

func describeExcess(field string, asked time.Duration, limit metav1.Duration) string {
	if limit.Duration == 0 {
		return fmt.Sprintf("spec.%s is %s but none is granted", field, formatDuration(asked))
	}
	return fmt.Sprintf("spec.%s is %s but at most %s is granted",
		field, formatDuration(asked), formatDuration(limit.Duration))
}

// formatDuration writes a duration as a user would, such as 30m and not 30m0s.
func formatDuration(d time.Duration) string {
	text := d.String()
	if d%time.Minute == 0 {
		text = strings.TrimSuffix(text, "0s")
	}
	if d%time.Hour == 0 {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}
