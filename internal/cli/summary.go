package cli

import (
	"fmt"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/permission"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// These describe an object whose status is not for its present spec.
const (
	pendingReason  = "Pending"
	pendingMessage = "The operator has not seen this spec yet"
)

// A summary is an item of the result of "sott status": a [tokenSummary] or a [sourceSummary].
type summary interface{ tableRow(now time.Time) []string }

// A tokenSummary describes one token in the result of "sott status" or "sott renew".
type tokenSummary struct {
	Kind          string       `json:"kind"`
	Namespace     string       `json:"namespace"`
	Name          string       `json:"name"`
	Ready         bool         `json:"ready"`
	Reason        string       `json:"reason"`
	Message       string       `json:"message"`
	Suspended     bool         `json:"suspended"`
	ExpiresAt     *metav1.Time `json:"expiresAt"`
	RenewsAt      *metav1.Time `json:"renewsAt"`
	ReserveEndsAt *metav1.Time `json:"reserveEndsAt,omitempty"`
	// Fingerprint is that of the token that expires at ExpiresAt.
	Fingerprint string `json:"fingerprint,omitempty"`
	// SecondsLeft is negative once the token has expired.
	SecondsLeft *int64 `json:"secondsLeft"`
	// Targets are written as NAMESPACE/NAME, or as [SELECTOR]/NAME for an entry that has a namespace selector.
	Targets []string `json:"targets"`
	// SafeToMount is the status of the SafeToMount condition. It is null if that condition is missing or Unknown.
	SafeToMount        *bool  `json:"safeToMount"`
	SafeToMountReason  string `json:"safeToMountReason,omitempty"`
	SafeToMountMessage string `json:"safeToMountMessage,omitempty"`
	// Source is the NAMESPACE/NAME of the TokenSource that the resource names.
	Source string `json:"source,omitempty"`
	// Received marks a token that another namespace shares with this one. Targets then lists only the Secret that
	// this namespace receives.
	Received bool `json:"received,omitempty"`
}

// summarizeResource describes a token from its resource's spec and status.
func summarizeResource(resource inventory.Resource, now time.Time) tokenSummary {
	status := resource.TokenStatus()
	s := tokenSummary{
		Kind:          resource.Kind.Name(),
		Namespace:     resource.GetNamespace(),
		Name:          resource.GetName(),
		Reason:        pendingReason,
		Message:       pendingMessage,
		Suspended:     resource.Common().Suspend,
		ExpiresAt:     status.ExpiresAt,
		RenewsAt:      status.RenewsAt,
		ReserveEndsAt: status.ReserveEndsAt,
		Fingerprint:   status.Fingerprint,
	}
	if source, hasSource := permission.SourceOf(resource); hasSource {
		s.Source = source.String()
	}
	if ready := resource.Condition(v1alpha1.ConditionReady); ready != nil {
		s.Ready = ready.Status == metav1.ConditionTrue
		s.Reason = ready.Reason
		s.Message = ready.Message
	}
	safe := resource.Condition(v1alpha1.ConditionSafeToMount)
	if safe != nil && safe.Status != metav1.ConditionUnknown {
		s.SafeToMount = new(safe.Status == metav1.ConditionTrue)
		s.SafeToMountReason = safe.Reason
		s.SafeToMountMessage = safe.Message
	}
	if status.ExpiresAt != nil {
		s.SecondsLeft = new(status.ExpiresAt.Unix() - now.Unix())
		// expiresAt may be measured on the vendor's clock, while renewsAt is always on the operator's. So a token
		// counts as expired only if its renewal is not still ahead.
		renewalIsAhead := s.RenewsAt != nil && !s.RenewsAt.Time.Before(now)
		if s.Ready && *s.SecondsLeft <= 0 && !renewalIsAhead {
			s.Ready = false
			s.Reason = v1alpha1.ReasonExpired
			s.Message = "The token has expired and the status is out of date; run `sott doctor`"
		}
	}
	if decode.Problem(resource) != nil {
		return s // The spec could not be decoded, so its targets are not known.
	}
	for _, entry := range targets.Entries(resource.Resource) {
		namespace := entry.Namespace
		if entry.NamespaceSelector != nil {
			// An empty selector matches every namespace, but FormatLabelSelector writes it as "<none>".
			selector := metav1.FormatLabelSelector(entry.NamespaceSelector)
			namespace = "[" + strings.Replace(selector, "<none>", "*", 1) + "]"
		}
		s.Targets = append(s.Targets, namespace+"/"+entry.Name)
	}
	return s
}

// summarizeReceived describes a token that another namespace shares. It uses the token's resource if that could be
// read, and otherwise only the Secret.
func summarizeReceived(secret inventory.Secret, now time.Time) tokenSummary {
	var s tokenSummary
	if secret.Resource != nil {
		s = summarizeResource(*secret.Resource, now)
	} else {
		s = summarizeSecret(secret, now)
	}
	s.Received = true
	s.Targets = []string{secret.String()}
	if stale := secret.DescribeStaleTemplates(); stale != "" {
		message := fmt.Sprintf("%s; ask the team of namespace %q to run `sott doctor`", stale, secret.Owner.Namespace)
		s.SafeToMount = new(false)
		s.SafeToMountReason = v1alpha1.ReasonNotRenewed
		s.SafeToMountMessage = message
		if s.Ready {
			s.Ready = false
			s.Reason = v1alpha1.ReasonTemplateInvalid
			s.Message = message
		}
	}
	return s
}

// summarizeSecret describes a received token whose resource could not be read.
func summarizeSecret(secret inventory.Secret, now time.Time) tokenSummary {
	s := tokenSummary{Kind: secret.Owner.Kind, Namespace: secret.Owner.Namespace, Name: secret.Owner.Name}
	if secret.Record.ReserveEndsAt != 0 {
		s.ReserveEndsAt = new(metav1.Unix(secret.Record.ReserveEndsAt, 0))
	}
	if secret.ExpiresAt.IsZero() {
		s.Reason = "Unknown"
		s.Message = "Neither the resource nor the end of the token could be read"
		return s
	}
	s.ExpiresAt = new(metav1.NewTime(secret.ExpiresAt))
	s.Fingerprint = secret.Fingerprint
	s.SecondsLeft = new(secret.ExpiresAt.Unix() - now.Unix())
	s.Ready = *s.SecondsLeft > 0
	if s.Ready {
		s.Reason = "Received"
		s.Message = "The token has not ended. Its resource could not be read"
	} else {
		s.Reason = v1alpha1.ReasonExpired
		s.Message = fmt.Sprintf("The token has expired; ask the team of namespace %q to run `sott doctor`", s.Namespace)
	}
	return s
}
