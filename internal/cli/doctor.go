package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/internal/cli/doctor"
)

func doctorCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "doctor [[KIND/]NAME...]",
		Short: "Find what will make a pod read a bad token, and say how to fix it",
		Long: `Find what will make a pod read a bad token, and say how to fix it: workloads that
take a target through env, envFrom or subPath, volumes that will freeze, margins
that are too small for kubelet or for a grace period, emptied templates, missing
consent, tokens that are not Ready, and an operator that is not running.

It changes nothing, and reads only the metadata of Secrets.`,
		Example: `
  sott doctor --all-namespaces
  sott doctor signup -n identity -o json`,
	}
	cluster, out := listingFlags(command), outputFlag(command)
	return does(command, func(names []string) error {
		api, resources, err := cluster.find(command.Context(), names)
		if err != nil {
			return err
		}
		patients := make([]doctor.Patient, len(resources))
		for i, resource := range resources {
			patients[i] = doctor.Patient{Resource: resource.Resource, Kind: resource.kind}
		}
		report := doctor.Examine(command.Context(), api, patients)

		var text strings.Builder
		for _, finding := range report.Findings {
			fmt.Fprintf(&text, "%s (%s)\n  %s\n  Fix: %s\n\n", finding.Object, finding.Check, printable(finding.Problem), printable(finding.Fix))
		}
		for _, gap := range report.Unchecked {
			fmt.Fprintf(&text, "Not checked: %s\n", printable(gap))
		}
		fmt.Fprintf(&text, "Tokens checked: %d. Problems found: %d.\n", len(resources), len(report.Findings))
		return judge(out, report, text.String(), len(report.Findings) == 0)
	})
}
