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

var orangeVariable = variable{"ORANGE_CLIENT_SECRET", "clientSecret"}

func orangeMinter(ctx context.Context, from *source) (*orange.Minter, error) {
	values, err := from.read(ctx)
	if err != nil {
		return nil, err
	}
	return orange.NewMinter(values[0])
}

func loginHintCommand() *cobra.Command {
	return group("login-hint", "Mint and inspect the login_hint of Orange's SMS OTP consent", `
  sott login-hint generate +33 6 12 34 56 78 | sott login-hint inspect`,
		loginHintGenerateCommand(), loginHintInspectCommand())
}

func loginHintGenerateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "generate [NUMBER|-]",
		Short: "Mint a hint for an international phone number",
		Example: `
  sott login-hint generate +33 6 12 34 56 78
  echo 0033612345678 | sott login-hint generate -o url`,
		Args: arguments(0, math.MaxInt),
	}
	from, out, at := sourceFlags(command, orangeVariable), outputFlag(command, "url"), timeFlag(command, "at", "The time in the hint, if not now")

	return does(command, func(args []string) error {
		minter, err := orangeMinter(command.Context(), from)
		if err != nil {
			return err
		}
		number, err := subject(command, args, "number")
		if err != nil {
			return err
		}
		hint, err := minter.Mint(credentials.Trim(number), at.orNow())
		if err != nil {
			return usageError{err}
		}
		return emit(out, struct {
			LoginHint string `json:"loginHint"`
		}{hint}, tokenText(out, hint))
	})
}

type inspectedHint struct {
	Number   string    `json:"number,omitempty"`
	IssuedAt time.Time `json:"issuedAt,omitzero"`
	verdict
}

func loginHintInspectCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "inspect [HINT|-]",
		Short: "Decrypt a hint, percent-encoded or not",
		Example: `
  sott login-hint inspect --env-file .env < hint.txt`,
		Args: arguments(0, math.MaxInt),
	}
	from, out := sourceFlags(command, orangeVariable), outputFlag(command)

	return does(command, func(args []string) error {
		minter, fault := orangeMinter(command.Context(), from)
		if fault != nil && !errors.Is(fault, errNoCredentials) {
			return fault
		}
		text, err := subject(command, args, "hint")
		if err != nil {
			return err
		}
		var claims orange.Claims
		if hint := credentials.Trim(text); minter == nil {
			fault = cmp.Or(orange.CheckForm(hint), fault)
		} else {
			claims, fault = minter.Read(hint)
		}
		result := inspectedHint{claims.Number, claims.IssuedAt, verdictOn(fault)}
		return judge(out, result, facts("Number", claims.Number, "Issued at", relative(claims.IssuedAt, time.Now()), "Verdict", result.String()), result.positive())
	})
}
