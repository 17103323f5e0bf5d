package cli

import (
	"cmp"
	"errors"
	"math"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

type inspectedSott struct {
	APIKey    string `json:"apiKey,omitempty"`
	NotBefore string `json:"notBefore,omitempty"`
	ExpiresAt string `json:"expiresAt,omitempty"`
	verdict
}

func inspectCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "inspect [TOKEN|-]",
		Short: "Decrypt a SOTT, and say why it would be refused",
		Long: `Decrypt a SOTT, and say why it would be refused. LoginRadius answers every bad
token with error 1049. Without credentials, only damage on the way can be found.`,
		Example: `
  sott inspect --env-file .env < token.txt
  sott inspect "$TOKEN" --at 2026-01-31T15:04:05Z -o json
  kubectl get secret signup -o jsonpath='{.data.token}' | sott inspect --from-secret loginradius`,
		Args: arguments(0, math.MaxInt),
	}
	from, out, at := sourceFlags(command, loginRadiusVariables...), outputFlag(command), timeFlag(command, "at", "When to judge it, if not now")

	return does(command, func(args []string) error {
		minter, fault := loginRadiusMinter(command.Context(), from)
		if fault != nil && !errors.Is(fault, errNoCredentials) {
			return fault
		}
		text, err := subject(command, args, "token")
		if err != nil {
			return err
		}
		token, now := trimSott(unwrapBase64(command, text, resemblesSott)), at.orNow()
		var claims loginradius.Claims
		if minter == nil {
			fault = cmp.Or(loginradius.CheckForm(token), fault)
		} else {
			claims, fault = minter.Verify(token, now)
		}
		fault = explainMistake(command, token, fault, loginradius.ErrMalformed)
		result := inspectedSott{claims.APIKey, stamp(claims.NotBefore), stamp(claims.ExpiresAt), verdictOn(fault)}
		return judge(out, result, facts(
			"API key", claims.APIKey, "Not before", relative(claims.NotBefore, now), "Expires at", relative(claims.ExpiresAt, now), "Verdict", result.String(),
		), result.positive())
	})
}

// resemblesSott is also true of a token that was damaged.
func resemblesSott(text string) bool {
	return !errors.Is(loginradius.CheckForm(text), loginradius.ErrMalformed)
}

// trimSott keeps a leading space that was a "+".
func trimSott(text string) string {
	if spaced := strings.TrimRight(text, " \t\r\n"); errors.Is(loginradius.CheckForm(spaced), loginradius.ErrPlusAsSpace) &&
		loginradius.CheckForm(strings.ReplaceAll(spaced, " ", "+")) == nil {
		return spaced
	}
	return credentials.Trim(text)
}
