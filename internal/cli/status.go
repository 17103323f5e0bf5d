package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	humanize "k8s.io/apimachinery/pkg/util/duration"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
)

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
		take := inventory.Take
		if cluster.all {
			take = inventory.TakeResources // Every shared token is listed with its resource.
		}
		_, found, err := cluster.find(command.Context(), names, take)
		if err != nil {
			return err
		}
		var summaries []summary
		for _, resource := range found.Resources {
			summaries = append(summaries, summarize(resource, found.TakenAt))
		}
		for _, secret := range found.Received() {
			summaries = append(summaries, summarizeReceived(secret, found.TakenAt))
		}
		err = printSummaries(out, summaries, found.TakenAt)
		printUnchecked(command, found)
		return err
	})
}

func printUnchecked(command *cobra.Command, found *inventory.Inventory) {
	for _, gap := range found.Unchecked {
		command.PrintErrln("Not checked:", printable(gap))
	}
}

func printSummaries(out output, summaries []summary, now time.Time) error {
	if len(summaries) == 0 {
		out.command.PrintErrln("No tokens found.")
		return emit(out, []summary{}, "")
	}
	rows := [][]string{
		{"NAMESPACE", "KIND", "NAME", "READY", "REASON", "LEFT", "RENEWS IN", "RESERVE", "SAFE TO MOUNT", "TARGETS"},
	}
	for _, s := range summaries {
		rows = append(rows, s.row(now))
	}
	dropColumn(rows, "RESERVE", "-")
	dropColumn(rows, "SAFE TO MOUNT", "yes")
	err := emit(out, summaries, table(rows...))
	for _, s := range summaries {
		if s.SafeToMount != nil && !*s.SafeToMount && !out.is("json") {
			const format = "%s %s/%s is not safe to mount: %s\n"
			out.command.PrintErrf(format, s.Kind, s.Namespace, s.Name, printable(s.SafeToMountMessage))
		}
	}
	return err
}

// dropColumn removes a column if every row below its heading has the usual value.
func dropColumn(rows [][]string, heading, usual string) {
	column := slices.Index(rows[0], heading)
	if slices.ContainsFunc(rows[1:], func(row []string) bool { return row[column] != usual }) {
		return
	}
	for i := range rows {
		rows[i] = slices.Delete(rows[i], column, column+1)
	}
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
	safe := "unknown"
	if s.SafeToMount != nil {
		safe = yesNo(s.SafeToMount)
	}
	if safe == "yes" && s.SafeToMountReason == v1alpha1.ReasonReserveHeld {
		safe = "reserve only"
	}
	const shown = 3
	names := strings.Join(s.Targets[:min(len(s.Targets), shown)], ",")
	if len(s.Targets) > shown {
		names += fmt.Sprintf(" and %d more", len(s.Targets)-shown)
	}
	reason := cmp.Or(s.Reason, "-")
	return []string{s.Namespace, s.Kind, s.Name, yesNo(&s.Ready), reason, left, renews, reserve, safe, names}
}

func until(t, now time.Time, past string) string {
	if !t.After(now) {
		return past
	}
	return humanize.HumanDuration(t.Sub(now))
}
