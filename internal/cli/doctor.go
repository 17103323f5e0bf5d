package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/doctor"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
)

// operatorReactionTime is how long "sott doctor" waits for a running operator to act on a new or changed spec.
const operatorReactionTime = 3 * time.Second

func doctorCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "doctor [[KIND/]NAME...]",
		Short: "Find what will make a pod read a bad token, and say how to fix it",
		Long: `Find what will make a pod read a bad token, and say how to fix it. A target is a
Secret that the operator writes a token to. This command looks for:

  - workloads that read a target through env, envFrom or subPath, which never
    show a renewed token
  - volumes that kubelet cannot update
  - pods that have the label for sott-agent but got no agent, and agents that
    are set up wrongly
  - tokens that are renewed too late for kubelet's delay or a pod's grace period
  - templates from which Helm has removed the token
  - targets in other namespaces that lack the consent to share a token
  - resources and TokenSources that are not Ready, and an operator that is not running
  - another project's resource that the category "tokens" hides from kubectl

The exit status is 1 if there is a problem, which is something that harms a token now.
Warnings, and anything that could not be read, are printed and leave the status at 0.

This command changes nothing. It reads the metadata of Secrets. It fetches a Secret's
data only if no resource that you may read says when the token expires, and then prints
nothing of the token.`,
		Example: `
  sott doctor --all-namespaces
  sott doctor signup -n identity -o json`,
	}
	cluster := addResourceFlags(command)
	out := addOutputFlag(command)

	return withRun(command, func(names []string) error {
		api, tokens, err := cluster.findTokens(command.Context(), names, collectAfterOperatorReacts)
		if err != nil {
			return err
		}
		discoveryClient, err := cluster.discoveryClient()
		if err != nil {
			return err
		}
		report := doctor.Examine(command.Context(), api, discoveryClient, tokens)
		isHealthy := len(report.Findings) == 0
		text := formatReport(report, inventory.DescribeNamespace(tokens.Scope.Namespace))
		return printVerdict(out, report, text, isHealthy)
	})
}

// collectAfterOperatorReacts is [inventory.Collect], except that it waits and collects once more if the operator has
// yet to act on some resource's spec. Otherwise, running doctor right after "kubectl apply" would report that the
// operator is not running.
func collectAfterOperatorReacts(
	ctx context.Context, api client.Reader, scope inventory.Scope,
) (*inventory.Inventory, error) {
	tokens, err := inventory.Collect(ctx, api, scope)
	if err != nil {
		return nil, err
	}
	isPending := func(resource inventory.Resource) bool { return !resource.StatusIsCurrent() }
	isPendingSource := func(source inventory.Source) bool { return source.Condition(v1alpha1.ConditionReady) == nil }
	if !slices.ContainsFunc(tokens.Resources, isPending) && !slices.ContainsFunc(tokens.Sources, isPendingSource) {
		return tokens, nil
	}
	time.Sleep(operatorReactionTime)
	return inventory.Collect(ctx, api, scope)
}

// formatReport returns a report in the text format: the problems, the warnings, what was not checked, and the totals.
// The place says where tokens were looked for.
func formatReport(report doctor.Report, place string) string {
	var text strings.Builder
	writeFindings := func(prefix string, findings []doctor.Finding) {
		for _, f := range findings {
			subject := prefix + f.Object
			if f.File != "" {
				subject = strings.TrimSuffix(fmt.Sprintf("%s:%d: %s, %s", f.File, f.Line, subject, f.Field), ", ")
			}
			const format = "%s (%s)\n  %s\n  Fix: %s\n\n"
			fmt.Fprintf(&text, format, printable(subject), f.Check, printable(f.Problem), printable(f.Fix))
		}
	}
	writeFindings("", report.Findings)
	writeFindings("Warning: ", report.Warnings)
	for _, note := range summarizeNotes(report.Unchecked) {
		fmt.Fprintf(&text, "Not checked: %s\n", printable(note))
	}
	if report.Checked.Sources > 0 {
		fmt.Fprintf(&text, "Sources checked: %d. ", report.Checked.Sources)
	} else if report.Checked.Tokens == 0 {
		fmt.Fprintf(&text, "No tokens found in %s.\n", place)
	}
	fmt.Fprintf(&text, "Tokens checked: %d. Problems found: %d. Warnings: %d. Workloads and pods checked: %d.\n",
		report.Checked.Tokens, len(report.Findings), len(report.Warnings), report.Checked.Workloads)
	if len(report.Unchecked) > 0 {
		text.WriteString("There may be problems in what was not checked.\n")
	}
	return text.String()
}

// summarizeNotes returns a line for each note, except that several about what the user may not read share one.
func summarizeNotes(notes inventory.Notes) (lines []string) {
	var forbidden []string
	for _, note := range notes {
		if note.Forbidden != "" {
			forbidden = append(forbidden, note.Forbidden)
		}
	}
	for _, note := range notes {
		if note.Forbidden == "" || len(forbidden) == 1 {
			lines = append(lines, note.Text)
		}
	}
	if len(forbidden) > 1 {
		slices.Sort(forbidden)
		kinds := strings.Join(slices.Compact(forbidden), ", ")
		lines = append(lines, "what you may not read, which is some "+kinds+". `-o json` has the details")
	}
	return lines
}
