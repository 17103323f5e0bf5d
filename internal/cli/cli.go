// Package cli implements the commands of the sott program. Its entry point is [Run], which cmd/sott calls.
//
// Some commands mint or inspect a token on this machine, and others (status, renew and doctor) work on a cluster.
// All of them follow three rules:
//
//   - Only the result goes to standard output, so that a script can capture it. Notes and errors go to standard error.
//   - A secret is never taken as an argument. Credentials come from the environment, an env file or a Secret.
//   - A command that checks something ends in a verdict, which is its answer. A negative verdict, such as "this token
//     has expired", is printed as a result like any other, and makes the exit status 1.
package cli

import (
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/version"
)

// The exit statuses of the program.
const (
	exitSuccess = 0
	exitFailure = 1
	exitUsage   = 2
)

// errNegativeVerdict is returned by a command that has already printed a negative verdict. It makes the exit status 1,
// and is not printed itself.
var errNegativeVerdict = errors.New("the verdict is negative")

// A runError wraps an error that occurred while a correctly called command did its work. [Run] treats every other
// error as bad usage, because cobra's errors about flags and arguments have no type that it could test for.
type runError struct{ error }

// A usageError is a mistake in the command line that cobra cannot detect, and that the command finds while it runs.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

func usageErrorf(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// Run runs a command line, in which args[0] is the program's name. It returns the exit status: 0 on success, 1 on a
// negative verdict or a failure, and 2 on bad usage.
func Run(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	isKubectlPlugin := strings.HasPrefix(filepath.Base(args[0]), "kubectl-sott")
	root := newRootCommand(isKubectlPlugin)
	root.SetArgs(args[1:])
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	root.InitDefaultCompletionCmd()
	customizeCompletionCommand(root)

	command, err := root.ExecuteC()
	if err == nil {
		return exitSuccess
	}
	message := problem.HideSottKeys(err.Error()) // An error may quote an argument, which may be a key by mistake.
	runErr, isRunError := errors.AsType[runError](err)
	if !isRunError {
		root.PrintErrf("%s: %s\nSee '%s --help'.\n", root.DisplayName(), message, command.CommandPath())
		return exitUsage
	}
	if !errors.Is(runErr.error, errNegativeVerdict) {
		root.PrintErrf("%s: %s\n", root.DisplayName(), message)
	}
	return exitFailure
}

func newRootCommand(isKubectlPlugin bool) *cobra.Command {
	const example = `
  sott generate --env-file .env
  sott inspect - < token.txt
  sott doctor --all-namespaces`
	root := newParentCommand("sott", "Mint, inspect and diagnose short-lived tokens", example)
	root.AddCommand(
		generateCommand(), inspectCommand(), checkCommand(), deriveKeyCommand(),
		openTokCommand(), loginHintCommand(), soFurryCommand(),
		statusCommand(), renewCommand(), doctorCommand(), validateCommand(),
	)
	root.Long = root.Short + `.

Credentials come from the environment, --env-file or --from-secret, never from an argument.
The exit status is 0 on success, 1 if a command fails or finds a fault in what it checks,
and 2 on bad usage.`
	root.Version = version.String()
	// Run prints errors itself.
	root.SilenceErrors = true
	root.SilenceUsage = true
	if isKubectlPlugin {
		root.Annotations = map[string]string{cobra.CommandDisplayNameAnnotation: "kubectl sott"}
	}
	return root
}

// customizeCompletionCommand makes the "completion" command that cobra generates behave like all other commands: it
// and its subcommands get examples, and calling it without a subcommand is bad usage.
func customizeCompletionCommand(root *cobra.Command) {
	completion, _, _ := root.Find([]string{"completion"})
	completion.Example = "  source <(sott completion bash)"
	completion.Args = nil
	completion.RunE = requireSubcommand
	for _, shell := range completion.Commands() {
		shell.Example = "  sott completion " + shell.Name() + " > sott." + shell.Name()
	}
}

// newParentCommand returns a command that only holds subcommands. The example's leading line break is dropped.
func newParentCommand(name, short, example string) *cobra.Command {
	return &cobra.Command{
		Use:                        name,
		Short:                      short,
		Example:                    strings.TrimPrefix(example, "\n"),
		Args:                       cobra.ArbitraryArgs,
		RunE:                       requireSubcommand,
		SuggestionsMinimumDistance: 2,
	}
}

// requireSubcommand runs when a parent command is called without a known subcommand. Its error suggests similar
// commands, or else lists all of them. Unlike cobra's own error it does not quote the argument, which may be a secret
// that was put there by mistake.
func requireSubcommand(command *cobra.Command, args []string) error {
	if len(args) > 0 {
		if suggestions := command.SuggestionsFor(args[0]); len(suggestions) > 0 {
			return fmt.Errorf("unknown command; did you mean %s?", strings.Join(suggestions, " or "))
		}
	}
	var names []string
	for _, subcommand := range command.Commands() {
		if subcommand.IsAvailableCommand() {
			names = append(names, subcommand.Name())
		}
	}
	return fmt.Errorf("give one of the commands %s", strings.Join(names, ", "))
}

// argsBetween checks the number of positional arguments. Like [requireSubcommand], it quotes none of them in its error.
func argsBetween(minCount, maxCount int) cobra.PositionalArgs {
	return func(command *cobra.Command, args []string) error {
		if len(args) < minCount || len(args) > maxCount {
			return fmt.Errorf("wrong number of arguments; write it as: %s", command.UseLine())
		}
		return nil
	}
}

// withRun sets the function that a command runs, and returns the command. Every error from that function other than a
// [usageError] is wrapped in a [runError]. withRun also drops the example's leading line break, and makes a command
// that declares no Args accept none.
func withRun(command *cobra.Command, run func(args []string) error) *cobra.Command {
	command.Example = strings.TrimPrefix(command.Example, "\n")
	if command.Args == nil {
		command.Args = argsBetween(0, 0)
		command.ValidArgsFunction = cobra.NoFileCompletions
	}
	command.RunE = func(_ *cobra.Command, args []string) error {
		err := run(args)
		if err == nil {
			return nil
		}
		if _, isUsageError := errors.AsType[usageError](err); isUsageError {
			return err
		}
		return runError{err}
	}
	return command
}
