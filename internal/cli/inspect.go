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

// A sottInspection is the JSON result of "sott inspect".
type sottInspection struct {
	APIKey    string `json:"apiKey,omitempty"`
	NotBefore string `json:"notBefore,omitempty"`
	ExpiresAt string `json:"expiresAt,omitempty"`
	// Fingerprint finds the token in the operator's log. It is left out for a token that is damaged.
	Fingerprint string `json:"fingerprint,omitempty"`
	verdict
}

func inspectCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "inspect [TOKEN|-]",
		Short: "Decrypt a SOTT, and say why it would be refused",
		Long: `Decrypt a SOTT, and say why it would be refused. LoginRadius itself answers every
bad token with the same error, 1049. Without credentials the token cannot be
decrypted, and this command only checks whether it was damaged in transit.`,
		Example: `
  sott inspect --env-file .env < token.txt
  sott inspect "$TOKEN" --at 2026-01-31T15:04:05Z -o json
  kubectl get secret signup -o jsonpath='{.data.token}' | sott inspect --from-secret loginradius`,
		Args: argsBetween(0, math.MaxInt),
	}
	source := addCredentialFlags(command, loginRadiusFields...)
	out := addOutputFlag(command)
	at := addTimeFlag(command, "at", "Check the token as of this time instead of now")

	return withRun(command, func(args []string) error {
		minter, credentialsErr := loadLoginRadiusMinter(command, source)
		if credentialsErr != nil && !errors.Is(credentialsErr, errNoCredentials) {
			return credentialsErr
		}
		input, err := readInput(command, args, "token")
		if err != nil {
			return err
		}
		token := trimSott(unwrapBase64(command, input, resemblesSott))
		now := at.orNow()

		var claims loginradius.Claims
		var tokenErr error
		if minter == nil {
			// Without credentials, a token that shows no damage gets the verdict Unverified.
			tokenErr = cmp.Or(loginradius.CheckForm(token), credentialsErr)
		} else {
			claims, tokenErr = minter.Verify(token, now)
		}
		tokenErr = explainIfNotAToken(command, token, tokenErr, loginradius.ErrMalformed)

		result := sottInspection{
			APIKey:    claims.APIKey,
			NotBefore: formatTime(claims.NotBefore),
			ExpiresAt: formatTime(claims.ExpiresAt),
			verdict:   verdictFor(tokenErr),
		}
		if loginradius.CheckForm(token) == nil {
			result.Fingerprint = fingerprintOf(token)
		}
		text := formatValues([]labelledValue{
			{"API key", claims.APIKey},
			{"Not before", formatRelativeTime(claims.NotBefore, now)},
			{"Expires at", formatRelativeTime(claims.ExpiresAt, now)},
			{"Verdict", result.String()},
		})
		if result.Fingerprint != "" {
			text = "Fingerprint: " + result.Fingerprint + "\n" + text
		}
		return printVerdict(out, result, text, result.isPositive())
	})
}

// resemblesSott reports whether a text is a SOTT, either intact or damaged in a recognisable way.
func resemblesSott(text string) bool {
	return !errors.Is(loginradius.CheckForm(text), loginradius.ErrMalformed)
}

// trimSott removes the white space and quotes around a token. It keeps a leading space that was a "+" before URL
// decoding, so that the verdict can name that mistake.
func trimSott(text string) string {
	withLeadingSpace := strings.TrimRight(text, " \t\r\n")
	hasPlusAsSpace := errors.Is(loginradius.CheckForm(withLeadingSpace), loginradius.ErrPlusAsSpace)
	repaired := strings.ReplaceAll(withLeadingSpace, " ", "+")
	if hasPlusAsSpace && loginradius.CheckForm(repaired) == nil {
		return withLeadingSpace
	}
	return credentials.Trim(text)
}
