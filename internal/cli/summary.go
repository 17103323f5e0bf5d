package cli

import (
	"fmt"
	"strings"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// A summary is one token in the result of status or renew.
type summary struct {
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
	// SecondsLeft is negative once the token has expired.
	SecondsLeft *int64 `json:"secondsLeft"`
	// Targets are NAMESPACE/NAME, with a selector in brackets for the namespace.
	Targets []string `json:"targets"`
	// SafeToMount is that condition's status. It is null if the condition is not known.
	SafeToMount        *bool  `json:"safeToMount"`
	SafeToMountReason  string `json:"safeToMountReason,omitempty"`
	SafeToMountMessage string `json:"safeToMountMessage,omitempty"`
	// Received marks a token that another namespace shares. Its only target here is the Secret that was received.
	Received bool `json:"received,omitempty"`
}

func summarize(resource inventory.Resource, now time.Time) summary {
	status := resource.TokenStatus()
	s := summary{
		Kind: resource.Kind.Name(), Namespace: resource.GetNamespace(), Name: resource.GetName(),
		Reason: "Pending", Message: "The operator has not seen this spec yet",
		Suspended: resource.Common().Suspend,
		ExpiresAt: status.ExpiresAt, RenewsAt: status.RenewsAt, ReserveEndsAt: status.ReserveEndsAt,
	}
	if ready := resource.Condition(v1alpha1.ConditionReady); ready != nil {
		s.Ready, s.Reason, s.Message = ready.Status == metav1.ConditionTrue, ready.Reason, ready.Message
	}
	safe := resource.Condition(v1alpha1.ConditionSafeToMount)
	if safe != nil && safe.Status != metav1.ConditionUnknown {
		s.SafeToMount = new(safe.Status == metav1.ConditionTrue)
		s.SafeToMountReason, s.SafeToMountMessage = safe.Reason, safe.Message
	}
	if status.ExpiresAt != nil {
		s.SecondsLeft = new(status.ExpiresAt.Unix() - now.Unix())
		// The end may be on the vendor's clock, but the renewal is on the operator's.
		if s.Ready && *s.SecondsLeft <= 0 && (s.RenewsAt == nil || s.RenewsAt.Time.Before(now)) {
			s.Ready, s.Reason = false, v1alpha1.ReasonExpired
			s.Message = "The token has expired and the status is out of date; run `sott doctor`"
		}
	}
	if decode.Problem(resource) != nil {
		return s
	}
	for _, entry := range targets.Entries(resource.Resource) {
		if entry.NamespaceSelector != nil {
			selector := metav1.FormatLabelSelector(entry.NamespaceSelector)
			entry.Namespace = "[" + strings.Replace(selector, "<none>", "*", 1) + "]"
		}
		s.Targets = append(s.Targets, entry.Namespace+"/"+entry.Name)
	}
	return s
}

// summarizeReceived goes by the resource if the user may read it, and otherwise by the Secret alone.
func summarizeReceived(secret inventory.Secret, now time.Time) summary {
	var s summary
	if secret.Resource != nil {
		s = summarize(*secret.Resource, now)
	} else {
		s = summarizeSecret(secret, now)
	}
	s.Received, s.Targets = true, []string{secret.String()}
	return s
}

func summarizeSecret(secret inventory.Secret, now time.Time) summary {
	s := summary{Kind: secret.Owner.Kind, Namespace: secret.Owner.Namespace, Name: secret.Owner.Name}
	if secret.Record.ReserveEndsAt != 0 {
		s.ReserveEndsAt = new(metav1.Unix(secret.Record.ReserveEndsAt, 0))
	}
	if secret.ExpiresAt.IsZero() {
		s.Reason, s.Message = "Unknown", "Neither the resource nor the end of the token could be read"
		return s
	}
	s.ExpiresAt = new(metav1.NewTime(secret.ExpiresAt))
	s.SecondsLeft = new(secret.ExpiresAt.Unix() - now.Unix())
	s.Ready = *s.SecondsLeft > 0
	s.Reason, s.Message = "Received", "The token has not ended. Its resource could not be read"
	if !s.Ready {
		s.Reason = v1alpha1.ReasonExpired
		s.Message = fmt.Sprintf("The token has expired; ask the team of namespace %q to run `sott doctor`", s.Namespace)
	}
	return s
}
