package cli

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credcheck"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// maxClockSkew is the largest difference from the vendor's clock that "sott check" accepts. It is half of the default
// backdate.
const maxClockSkew = 30 * time.Second

// A checkResult is the JSON result of "sott check". A field is null if the check ended before it had that answer.
type checkResult struct {
	KeyAccepted    *bool `json:"keyAccepted"`
	SecretAccepted *bool `json:"secretAccepted"`
	PrimarySecret  *bool `json:"primarySecret"`
	// ClockOffset is how many seconds the vendor's clock is ahead of this machine's.
	ClockOffset *int64 `json:"clockOffsetSeconds"`
	verdict
}

func checkCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "check",
		Short: "Ask LoginRadius whether tokens minted here would be accepted",
		Long: `Ask LoginRadius whether the API key and the API secret are right, whether the
secret is the primary one, and how far off this machine's clock is.`,
		Example: `
  sott check --env-file .env
  sott check --from-secret identity/loginradius -o json`,
	}
	source := addCredentialFlags(command, loginRadiusFields...)
	out := addOutputFlag(command)
	flags := command.Flags()
	apiURL := flags.String("loginradius-api-url", loginradius.DefaultURL,
		"The URL of the LoginRadius API, to which the credentials are sent")
	var options loginradius.Options
	flags.BoolVar(&options.SignRequests, "sign-requests", false,
		"Sign the request with the API secret instead of sending the secret")
	flags.StringVar(&options.Region, "region", "", "The region of the LoginRadius account, if it has one")

	return withRun(command, func([]string) error {
		api, err := loginradius.NewAPI(*apiURL, nil)
		if err != nil {
			return usageErrorf("--loginradius-api-url: %w", err)
		}
		values, err := source.read(command.Context())
		if err != nil {
			return err
		}
		apiKey, apiSecret := values[0], values[1]
		minter, err := loginradius.NewMinter(apiKey, apiSecret)
		if err != nil {
			return err
		}
		check := credcheck.Check{API: api, Options: options, APIKey: apiKey, APISecret: apiSecret, Minter: minter}
		answers := check.Run(command.Context())
		if answers.KeyAccepted == nil {
			return answers.Err // Even the first question went unanswered, so there is no result to print.
		}
		result := newCheckResult(answers)
		text := formatValues([]labelledValue{
			{"API key accepted", formatYesNo(result.KeyAccepted)},
			{"API secret accepted", formatYesNo(result.SecretAccepted)},
			{"Primary secret", formatYesNo(result.PrimarySecret)},
			{"This clock", answers.DescribeClock()},
			{"Verdict", result.String()},
		})
		return printVerdict(out, result, text, result.isPositive())
	})
}

// newCheckResult decides from the vendor's answers whether tokens that are minted on this machine would be accepted.
func newCheckResult(answers credcheck.Result) checkResult {
	result := checkResult{
		KeyAccepted:    answers.KeyAccepted,
		SecretAccepted: answers.SecretAccepted,
		PrimarySecret:  answers.PrimarySecret,
	}
	if answers.Offset != nil {
		result.ClockOffset = new(int64(*answers.Offset / time.Second))
	}
	const mintsLocally = true
	result.Valid, result.Reason, result.Message = answers.Verdict(mintsLocally)
	switch {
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
