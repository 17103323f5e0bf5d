package cli

import (
	"cmp"
	"context"
	"errors"
	"math"
	"time"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/pkg/orange"
)

var orangeSecretField = credentialField{envVar: "ORANGE_CLIENT_SECRET", secretKey: "clientSecret"}

func loadOrangeMinter(ctx context.Context, source *credentialSource) (*orange.Minter, error) {
	values, err := source.read(ctx)
	if err != nil {
		return nil, err
	}
	clientSecret := values[0]
	return orange.NewMinter(clientSecret)
}

func loginHintCommand() *cobra.Command {
	const short = "Mint and inspect the login_hint (an encrypted phone number) for Orange's SMS OTP consent"
	const example = `
  sott login-hint generate +33 6 12 34 56 78 | sott login-hint inspect`
	command := newParentCommand("login-hint", short, example)
	command.AddCommand(loginHintGenerateCommand(), loginHintInspectCommand())
	return command
}

// A loginHintResult is the JSON result of "sott login-hint generate".
type loginHintResult struct {
	LoginHint string `json:"loginHint"`
}

func loginHintGenerateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "generate [NUMBER|-]",
		Short: "Mint a login hint for an international phone number",
		Example: `
  sott login-hint generate +33 6 12 34 56 78
  echo 0033612345678 | sott login-hint generate -o url`,
		Args: argsBetween(0, math.MaxInt),
	}
	source := addCredentialFlags(command, orangeSecretField)
	out := addOutputFlag(command, "url")
	at := addTimeFlag(command, "at", "Put this time in the hint instead of the current time")

	return withRun(command, func(args []string) error {
		minter, err := loadOrangeMinter(command.Context(), source)
		if err != nil {
			return err
		}
		number, err := readInput(command, args, "number")
		if err != nil {
			return err
		}
		hint, err := minter.Mint(credentials.Trim(number), at.orNow())
		if err != nil {
			return usageError{err}
		}
		return printResult(out, loginHintResult{LoginHint: hint}, formatToken(out, hint))
	})
}

// A loginHintInspection is the JSON result of "sott login-hint inspect".
type loginHintInspection struct {
	Number   string    `json:"number,omitempty"`
	IssuedAt time.Time `json:"issuedAt,omitzero"`
	verdict
}

func loginHintInspectCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "inspect [HINT|-]",
		Short: "Decrypt a login hint, whether or not it is percent-encoded",
		Example: `
  sott login-hint inspect --env-file .env < hint.txt`,
		Args: argsBetween(0, math.MaxInt),
	}
	source := addCredentialFlags(command, orangeSecretField)
	out := addOutputFlag(command)

	return withRun(command, func(args []string) error {
		minter, credentialsErr := loadOrangeMinter(command.Context(), source)
		if credentialsErr != nil && !errors.Is(credentialsErr, errNoCredentials) {
			return credentialsErr
		}
		input, err := readInput(command, args, "hint")
		if err != nil {
			return err
		}
		hint := credentials.Trim(input)

		var claims orange.Claims
		var hintErr error
		if minter == nil {
			// Without credentials, a hint that shows no damage gets the verdict Unverified.
			hintErr = cmp.Or(orange.CheckForm(hint), credentialsErr)
		} else {
			claims, hintErr = minter.Read(hint)
		}

		result := loginHintInspection{Number: claims.Number, IssuedAt: claims.IssuedAt, verdict: verdictFor(hintErr)}
		text := formatValues([]labelledValue{
			{"Number", claims.Number},
			{"Issued at", formatRelativeTime(claims.IssuedAt, time.Now())},
			{"Verdict", result.String()},
		})
		return printVerdict(out, result, text, result.isPositive())
	})
}
