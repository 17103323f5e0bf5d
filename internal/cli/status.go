package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/api/meta"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	humanize "k8s.io/apimachinery/pkg/util/duration"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/targets"
)

// A summary is one resource in the result of status or renew.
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
}

func summarize(resource listed, now time.Time) summary {
	status := resource.TokenStatus()
	s := summary{
		Kind: resource.kind.Name(), Namespace: resource.GetNamespace(), Name: resource.GetName(),
		Reason: "Pending", Message: "The operator has not seen this spec yet",
		Suspended: resource.Common().Suspend, ExpiresAt: status.ExpiresAt, RenewsAt: status.RenewsAt, ReserveEndsAt: status.ReserveEndsAt,
	}
	if ready := meta.FindStatusCondition(status.Conditions, v1alpha1.ConditionReady); ready != nil && status.ObservedGeneration == resource.GetGeneration() {
		s.Ready, s.Reason, s.Message = ready.Status == metav1.ConditionTrue, ready.Reason, ready.Message
	}
	if status.ExpiresAt != nil {
		s.SecondsLeft = new(status.ExpiresAt.Unix() - now.Unix())
		// The end may be on the vendor's clock, but the renewal is on the operator's.
		if s.Ready && *s.SecondsLeft <= 0 && (s.RenewsAt == nil || s.RenewsAt.Time.Before(now)) {
			s.Ready, s.Reason, s.Message = false, v1alpha1.ReasonExpired, "The token has expired and the status is out of date; run `sott doctor`"
		}
	}
	if decode.Problem(resource) != nil {
		return s
	}
	for _, entry := range targets.Entries(resource.Resource) {
		if entry.NamespaceSelector != nil {
			entry.Namespace = "[" + strings.Replace(metav1.FormatLabelSelector(entry.NamespaceSelector), "<none>", "*", 1) + "]"
		}
		s.Targets = append(s.Targets, entry.Namespace+"/"+entry.Name)
	}
	return s
}

func (s summary) row(now time.Time) []string {
	left, renews, reserve := "-", "-", "-"
	if s.ReserveEndsAt != nil {
		reserve = until(s.ReserveEndsAt.Time, now, "ended")
	}
	if s.ExpiresAt != nil {
		left = until(s.ExpiresAt.Time, now, "expired")
	}
	if s.Suspended {
		renews = "suspended"
	} else if s.RenewsAt != nil {
		renews = until(s.RenewsAt.Time, now, "due")
	}
	const shown = 3
	names := strings.Join(s.Targets[:min(len(s.Targets), shown)], ",")
	if len(s.Targets) > shown {
		names += fmt.Sprintf(" and %d more", len(s.Targets)-shown)
	}
	return []string{s.Namespace, s.Kind, s.Name, yesNo(&s.Ready), cmp.Or(s.Reason, "-"), left, renews, reserve, names}
}

func until(t, now time.Time, past string) string {
	if !t.After(now) {
		return past
	}
	return humanize.HumanDuration(t.Sub(now))
}

func printSummaries(out output, resources []listed) error {
	now := time.Now()
	summaries, rows := []summary{}, [][]string{{"NAMESPACE", "KIND", "NAME", "READY", "REASON", "LEFT", "RENEWS IN", "RESERVE", "TARGETS"}}
	for _, resource := range resources {
		s := summarize(resource, now)
		summaries, rows = append(summaries, s), append(rows, s.row(now))
	}
	if !slices.ContainsFunc(summaries, func(s summary) bool { return s.ReserveEndsAt != nil }) {
		column := slices.Index(rows[0], "RESERVE")
		for i := range rows {
			rows[i] = slices.Delete(rows[i], column, column+1)
		}
	}
	if len(resources) == 0 {
		out.command.PrintErrln("No tokens found.")
		rows = nil
	}
	return emit(out, summaries, table(rows...))
}

func statusCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "status [[KIND/]NAME...]",
		Short: "List a cluster's tokens, with the time left and their targets",
		Example: `
  sott status --all-namespaces
  sott status signup -n identity -o json`,
	}
	cluster, out := listingFlags(command), outputFlag(command)
	return does(command, func(names []string) error {
		_, resources, err := cluster.find(command.Context(), names)
		if err != nil {
			return err
		}
		return printSummaries(out, resources)
	})
}
