package cli

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credcheck"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
)

// maxClockSkew is the largest difference from the vendor's clock that "sott check" accepts. It is half of the default
// backdate.
const maxClockSkew = 30 * time.Second

// A checkResult is the JSON result of "sott check". A field is null if the check ended before it had that answer.
type checkResult struct {
	KeyAccepted    *bool `json:"keyAccepted"`
	SecretAccepted *bool `json:"secretAccepted"`
	PrimarySecret  *bool `json:"primarySecret"`
	// SottKeyAccepted is left out unless a SOTT key was tested.
	SottKeyAccepted *bool `json:"sottKeyAccepted,omitempty"`
	// ClockOffset is how many seconds the vendor's clock is ahead of this machine's.
	ClockOffset *int64 `json:"clockOffsetSeconds"`
	verdict
}

func checkCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "check",
		Short: "Ask LoginRadius whether tokens minted here would be accepted",
		Long: `Ask LoginRadius whether the API key and the API secret are right, whether the
secret is the primary one, and how far off this machine's clock is. A SOTT key
is tested if an API secret comes with it, which may be an additional one.`,
		Example: `
  sott check --env-file .env
  sott check --from-secret identity/loginradius -o json`,
	}
	source := addCredentialFlags(command, loginRadiusFields...)
	out := addOutputFlag(command)
	vendor := addVendorFlags(command)

	return withRun(command, func([]string) error {
		api, err := vendor.newAPI()
		if err != nil {
			return err
		}
		creds, err := source.readLoginRadius(command.Context())
		if err != nil {
			return err
		}
		answers := vendor.check(command.Context(), api, creds)
		if answers.KeyAccepted == nil {
			return answers.Err // Even the first question went unanswered, so there is no result to print.
		}
		result := newCheckResult(answers, creds.Pair)
		text := formatValues([]labelledValue{
			{"API key accepted", formatYesNo(result.KeyAccepted)},
			{"API secret accepted", formatYesNo(result.SecretAccepted)},
			{"Primary secret", formatYesNo(result.PrimarySecret)},
			{"SOTT key accepted", formatYesNo(result.SottKeyAccepted)},
			{"This clock", answers.DescribeClock()},
			{"Verdict", result.String()},
		})
		return printVerdict(out, result, text, result.isPositive())
	})
}

// newCheckResult decides from the vendor's answers whether tokens that are minted on this machine would be accepted.
func newCheckResult(answers credcheck.Result, pair credentials.Pair) checkResult {
	result := checkResult{
		KeyAccepted:    answers.KeyAccepted,
		SecretAccepted: answers.SecretAccepted,
	}
	if !pair.SottKey.IsZero() {
		result.SottKeyAccepted = answers.MintsLocally
	}
	if pair.OtherSecretsKey().IsZero() {
		result.PrimarySecret = answers.MintsLocally
	}
	if answers.Offset != nil {
		result.ClockOffset = new(int64(*answers.Offset / time.Second))
	}
	const mintsLocally = true
	result.Valid, result.Reason, result.Message = answers.Verdict(mintsLocally)
	switch {
	case errors.Is(answers.Err, credcheck.ErrNoAPISecret):
		result.Message = "the SOTT key could not be tested, since " + result.Message
	case result.Valid == nil:
		result.Message = "the API secret could not be tested, since " + result.Message
	case *result.Valid && answers.Offset.Abs() > maxClockSkew:
		result.verdict = verdict{
			Valid:   new(false),
			Reason:  v1alpha1.ReasonClockSkew,
			Message: "this clock is " + answers.DescribeClock() + "; set it right, or use issuer: ServerTime",
		}
	case *result.Valid:
		result.Message = "these credentials and this clock can mint locally"
	}
	return result
}
