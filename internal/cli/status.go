package cli

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/util/duration"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
)

func statusCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "status [[KIND/]NAME...]",
		Short: "List a cluster's tokens, with the time that each has left, and its sources, with who uses them",
		Example: `
  sott status --all-namespaces
  sott status signup -n web -o json
  sott status toksrc/loginradius -n identity`,
	}
	cluster := addResourceFlags(command)
	out := addOutputFlag(command)

	return withRun(command, func(names []string) error {
		collect := inventory.Collect
		if cluster.allNamespaces {
			// A shared token is then listed under its resource, so there is no need to find it through Secrets.
			collect = inventory.CollectResources
		}
		_, tokens, err := cluster.findTokens(command.Context(), names, collect)
		if err != nil {
			return err
		}
		var summaries []tokenSummary
		for _, resource := range tokens.Resources {
			summaries = append(summaries, summarizeResource(resource, tokens.CollectedAt))
		}
		for _, secret := range tokens.Received() {
			summaries = append(summaries, summarizeReceived(secret, tokens.CollectedAt))
		}
		var sources []sourceSummary
		for _, source := range tokens.Sources {
			sources = append(sources, summarizeSource(source))
		}
		err = printSummaries(out, summaries, sources, tokens.CollectedAt)
		printUnchecked(command, tokens)
		return err
	})
}

// printUnchecked lists on standard error what could not be read while the inventory was collected.
func printUnchecked(command *cobra.Command, tokens *inventory.Inventory) {
	for _, note := range tokens.Unchecked {
		command.PrintErrln("Not checked:", printable(note.Text))
	}
}

// printSummaries prints a table of the tokens and one of the sources, or one JSON list of both. After the tables, it
// explains on standard error each token that its source does not serve as asked, or that is not safe to mount.
func printSummaries(out output, tokens []tokenSummary, sources []sourceSummary, now time.Time) error {
	all := []summary{}
	var tables []string
	if len(tokens) > 0 {
		rows := [][]string{slices.Clone(tokenHeadings)}
		for _, token := range tokens {
			all = append(all, token)
			rows = append(rows, token.tableRow(now))
		}
		dropColumnIfAll(rows, "RESERVE", "-")
		dropColumnIfAll(rows, "SAFE TO MOUNT", "yes")
		dropColumnIfAll(rows, "SOURCE", "-")
		tables = append(tables, formatTable(rows))
	}
	if len(sources) > 0 {
		rows := [][]string{slices.Clone(sourceHeadings)}
		for _, source := range sources {
			all = append(all, source)
			rows = append(rows, source.tableRow(now))
		}
		dropColumnIfAll(rows, "VERIFIED", "-")
		tables = append(tables, formatTable(rows))
	}
	if len(all) == 0 {
		out.command.PrintErrln("No tokens found.")
	}
	err := printResult(out, all, strings.Join(tables, "\n"))
	if out.hasFormat("json") {
		return err
	}
	for _, s := range tokens {
		if s.Source != "" && !s.Ready {
			out.command.PrintErrf("%s %s/%s is not Ready: %s\n", s.Kind, s.Namespace, s.Name, printable(s.Message))
		} else if s.SafeToMount != nil && !*s.SafeToMount {
			const format = "%s %s/%s is not safe to mount: %s\n"
			out.command.PrintErrf(format, s.Kind, s.Namespace, s.Name, printable(s.SafeToMountMessage))
		}
	}
	return err
}

// dropColumnIfAll removes the column with this heading if all of its cells have this value. Row 0 has the headings.
func dropColumnIfAll(rows [][]string, heading, value string) {
	column := slices.Index(rows[0], heading)
	if slices.ContainsFunc(rows[1:], func(row []string) bool { return row[column] != value }) {
		return
	}
	for i := range rows {
		rows[i] = slices.Delete(rows[i], column, column+1)
	}
}

// tokenHeadings are the headings of the cells that [tokenSummary.tableRow] returns.
var tokenHeadings = []string{
	"NAMESPACE",
	"KIND",
	"NAME",
	"READY",
	"REASON",
	"LEFT",
	"RENEWS IN",
	"RESERVE",
	"SAFE TO MOUNT",
	"SOURCE",
	"TARGETS",
}

func (s tokenSummary) tableRow(now time.Time) []string {
	renewsIn := formatTimeUntil(s.RenewsAt, now, "due")
	if s.Suspended {
		renewsIn = "suspended"
	}
	return []string{
		s.Namespace,
		s.Kind,
		s.Name,
		formatYesNo(&s.Ready),
		cmp.Or(s.Reason, "-"),
		formatTimeUntil(s.ExpiresAt, now, "expired"),
		renewsIn,
		formatTimeUntil(s.ReserveEndsAt, now, "ended"),
		s.safeToMountCell(),
		cmp.Or(s.Source, "-"),
		s.targetsCell(),
	}
}

func (s tokenSummary) safeToMountCell() string {
	switch {
	case s.SafeToMount == nil:
		return "unknown"
	case *s.SafeToMount && s.SafeToMountReason == v1alpha1.ReasonReserveHeld:
		return "reserve only"
	default:
		return formatYesNo(s.SafeToMount)
	}
}

// targetsCell names the first few targets, and counts the rest.
func (s tokenSummary) targetsCell() string {
	const maxShown = 3
	if len(s.Targets) <= maxShown {
		return strings.Join(s.Targets, ",")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(s.Targets[:maxShown], ","), len(s.Targets)-maxShown)
}

// formatTimeUntil returns the time from now until t, such as "4m30s". It returns "-" if t is nil, and the text ifPast
// if t has been reached.
func formatTimeUntil(t *metav1.Time, now time.Time, ifPast string) string {
	if t == nil {
		return "-"
	}
	if !t.After(now) {
		return ifPast
	}
	return duration.HumanDuration(t.Sub(now))
}
