package cli

import (
	"time"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/checkup"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// maxSkew is half of the default backdate.
const maxSkew = 30 * time.Second

// A checked is the result of `sott check`. An answer that was not reached is null.
type checked struct {
	KeyAccepted    *bool `json:"keyAccepted"`
	SecretAccepted *bool `json:"secretAccepted"`
	PrimarySecret  *bool `json:"primarySecret"`
	// ClockOffset is how many seconds the vendor's clock is ahead.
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
	from, out := sourceFlags(command, loginRadiusVariables...), outputFlag(command)
	address := command.Flags().String("loginradius-api-url", loginradius.DefaultURL, "Where to send the credentials")
	var options loginradius.Options
	command.Flags().BoolVar(&options.SignRequests, "sign-requests", false, "Sign the request, and leave the secret out of it")
	command.Flags().StringVar(&options.Region, "region", "", "The tenant's region, if it has one")

	return does(command, func([]string) error {
		api, err := loginradius.NewAPI(*address, nil)
		if err != nil {
			return usage("--loginradius-api-url: %w", err)
		}
		values, err := from.read(command.Context())
		if err != nil {
			return err
		}
		minter, err := loginradius.NewMinter(values[0], values[1])
		if err != nil {
			return err
		}
		found := checkup.Test{API: api, Options: options, APIKey: values[0], APISecret: values[1], Minter: minter}.Run(command.Context())
		if found.KeyAccepted == nil {
			return found.Err // Nothing was learnt.
		}
		result := summarizeCheck(found)
		return judge(out, result, facts(
			"API key accepted", yesNo(result.KeyAccepted), "API secret accepted", yesNo(result.SecretAccepted),
			"Primary secret", yesNo(result.PrimarySecret), "This clock", found.Clock(), "Verdict", result.String(),
		), result.positive())
	})
}

func summarizeCheck(found checkup.Result) checked {
	c := checked{KeyAccepted: found.KeyAccepted, SecretAccepted: found.SecretAccepted, PrimarySecret: found.PrimarySecret}
	if found.Offset != nil {
		c.ClockOffset = new(int64(*found.Offset / time.Second))
	}
	switch c.Valid, c.Reason, c.Message = found.Verdict(true); {
	case c.Valid == nil:
		c.Message = "the API secret could not be tested, since " + c.Message
	case *c.Valid && found.Offset.Abs() > maxSkew:
		c.verdict = verdict{new(false), v1alpha1.ReasonClockSkew, "this clock is " + found.Clock() + "; set it right, or use issuer: ServerTime"}
	case *c.Valid:
		c.Message = "these credentials and this clock can mint locally"
	}
	return c
}

func yesNo(answer *bool) string {
	switch {
	case answer == nil:
		return ""
	case *answer:
		return "yes"
	}
	return "no"
}
