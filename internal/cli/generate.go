package cli

import (
	"time"

	"github.com/spf13/cobra"
)

// A generateResult is the JSON result of "sott generate" and "sott opentok generate".
type generateResult struct {
	Token     string `json:"token"`
	NotBefore string `json:"notBefore"`
	ExpiresAt string `json:"expiresAt"`
}

func generateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "generate",
		Short: "Mint a LoginRadius SOTT",
		Example: `
  sott generate --validity 30m
  sott generate --from-secret identity/loginradius -o url
  sott generate --start 2026-01-01 --end 2027-01-01 --env-file .env`,
	}
	source := addCredentialFlags(command, loginRadiusFields...)
	out := addOutputFlag(command, "url")
	validity := addDurationFlag(command, "validity", 10*time.Minute, "How long the token is valid, counted from now")
	backdate := addDurationFlag(command, "backdate", time.Minute,
		"How long before now the token starts, in case this machine's clock is ahead of the vendor's")
	start := addTimeFlag(command, "start", "When a token with fixed dates becomes valid")
	end := addTimeFlag(command, "end", "When a token with fixed dates expires")
	command.MarkFlagsRequiredTogether("start", "end")
	command.MarkFlagsMutuallyExclusive("start", "validity")
	command.MarkFlagsMutuallyExclusive("start", "backdate")

	return withRun(command, func([]string) error {
		now := time.Now()
		notBefore := now.Add(-*backdate)
		expiresAt := now.Add(*validity)
		if start.Time != nil {
			notBefore = *start.Time
			expiresAt = *end.Time
		} else if *validity < time.Second {
			return usageErrorf("--validity must be at least 1s")
		}
		minter, err := loadLoginRadiusMinter(command, source)
		if err != nil {
			return err
		}
		token, err := minter.Mint(notBefore, expiresAt)
		if err != nil {
			return usageError{err}
		}
		if !expiresAt.After(now) {
			command.PrintErrln("Note: this token has already expired.")
		}
		result := generateResult{Token: token, NotBefore: formatTime(notBefore), ExpiresAt: formatTime(expiresAt)}
		return printResult(out, result, formatToken(out, token))
	})
}
