package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/internal/cli/doctor"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
)

// operatorReaction is how long a running operator is given to take up a changed spec.
const operatorReaction = 3 * time.Second

func doctorCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "doctor [[KIND/]NAME...]",
		Short: "Find what will make a pod read a bad token, and say how to fix it",
		Long: `Find what will make a pod read a bad token, and say how to fix it: workloads that
take a target through env, envFrom or subPath, volumes that will freeze, labelled
pods that got no agent, agents that are set up wrongly, margins that are too small
for kubelet or for a grace period, emptied templates, missing consent, tokens that
are not Ready, an operator that is not running, and another project's resource
that the category "tokens" hides from kubectl.

The exit status is 1 for a problem, which harms a token now. A warning, or something
that could not be read, is printed and leaves the status at 0.

It changes nothing. Of Secrets it reads the metadata, and the key expiresAt only
where no resource that you may read tells when a token ends.`,
		Example: `
  sott doctor --all-namespaces
  sott doctor signup -n identity -o json`,
	}
	cluster, out := listingFlags(command), outputFlag(command)
	return does(command, func(names []string) error {
		api, found, err := cluster.find(command.Context(), names, takeSettled)
		if err != nil {
			return err
		}
		kinds, err := cluster.discovery()
		if err != nil {
			return err
		}
		report := doctor.Examine(command.Context(), api, kinds, found)
		return judge(out, report, reportText(report, found.Scope), len(report.Findings) == 0)
	})
}

// takeSettled takes the inventory a second time if the operator has yet to act on a spec.
func takeSettled(ctx context.Context, api client.Reader, scope inventory.Scope) (*inventory.Inventory, error) {
	found, err := inventory.Take(ctx, api, scope)
	if err != nil || !slices.ContainsFunc(found.Resources, func(r inventory.Resource) bool { return !r.Observed() }) {
		return found, err
	}
	time.Sleep(operatorReaction)
	return inventory.Take(ctx, api, scope)
}

func reportText(report doctor.Report, scope inventory.Scope) string {
	var text strings.Builder
	list := func(prefix string, findings []doctor.Finding) {
		for _, f := range findings {
			const format = "%s%s (%s)\n  %s\n  Fix: %s\n\n"
			fmt.Fprintf(&text, format, prefix, f.Object, f.Check, printable(f.Problem), printable(f.Fix))
		}
	}
	list("", report.Findings)
	list("Warning: ", report.Warnings)
	for _, gap := range report.Unchecked {
		fmt.Fprintf(&text, "Not checked: %s\n", printable(gap))
	}
	if report.Checked.Tokens == 0 {
		fmt.Fprintf(&text, "No tokens found in %s.\n", inventory.Place(scope.Namespace))
	}
	fmt.Fprintf(&text, "Tokens checked: %d. Problems found: %d. Warnings: %d. Workloads and pods checked: %d.\n",
		report.Checked.Tokens, len(report.Findings), len(report.Warnings), report.Checked.Workloads)
	if len(report.Unchecked) > 0 {
		text.WriteString("There may be problems in what was not checked.\n")
	}
	return text.String()
}
