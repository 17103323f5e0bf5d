package cli

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/util/validation"

	"github.com/sott-operator/sott-operator/internal/cli/doctor"
	"github.com/sott-operator/sott-operator/internal/cli/manifest"
	"github.com/sott-operator/sott-operator/internal/cli/validate"
)

func validateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "validate [FILE | FOLDER | -]...",
		Short: "Check manifests before they are applied, with no cluster and no credentials",
		Long: `Check manifests before they are applied, with no cluster and no credentials.

It finds what the API server would refuse, what the operator would complain of, such as
a template that does not render, and what doctor would find in the workloads. An object
that is not in the input is no problem, since it may live elsewhere.

A folder is read at any depth. With no argument, standard input is read. The input may
have 256 MiB, and 10,000 levels of nesting. The exit status is 1 if there is a problem.`,
		Example: `
  sott validate deploy/
  helm template chart/ | sott validate -n web -
  sott validate --render token.yaml`,
		Args: cobra.ArbitraryArgs,
	}
	var options validate.Options
	flags := command.Flags()
	flags.StringVarP(&options.Namespace, "namespace", "n", "default", "The namespace of objects that name none")
	flags.BoolVar(&options.Render, "render", false,
		"Also print the files of each target, minted from made-up credentials")
	out := addOutputFlag(command)

	return withRun(command, func(paths []string) error {
		if len(validation.IsDNS1123Label(options.Namespace)) > 0 {
			return usageErrorf("--namespace must be a namespace's name, such as web")
		}
		if len(paths) == 0 {
			paths = []string{manifest.Stdin}
		}
		input, err := manifest.Read(paths, command.InOrStdin())
		if err != nil {
			return err
		}
		result, err := validate.Run(command.Context(), input, options)
		if err != nil {
			return err
		}
		text := formatRendered(result.Rendered) + formatReport(result.Report, "the input that could be checked")
		return printVerdict(out, result, text, len(result.Findings) == 0)
	})
}

// formatRendered returns the files of targets as plain text, each under a heading.
func formatRendered(targets []doctor.RenderedTarget) string {
	var text strings.Builder
	for _, target := range targets {
		fmt.Fprintf(&text, "# Secret %s, of %s. %s\n", printable(target.Secret), target.Resource, target.Note)
		for _, name := range slices.Sorted(maps.Keys(target.Files)) {
			fmt.Fprintf(&text, "==> %s <==\n", name)
			for line := range strings.Lines(target.Files[name]) {
				cells := strings.Split(strings.TrimRight(line, "\r\n"), "\t")
				for i := range cells {
					cells[i] = printable(cells[i])
				}
				fmt.Fprintln(&text, strings.Join(cells, "\t"))
			}
		}
		text.WriteString("\n")
	}
	return text.String()
}
