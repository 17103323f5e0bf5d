package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/internal/core/credcheck"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// The fields of LoginRadius credentials. An env file may use their Secret keys, which is how derive-key prints them.
var (
	apiKeyField    = credentialField{envVar: "LOGINRADIUS_API_KEY", secretKey: "apiKey", secretKeyIsAlias: true}
	apiSecretField = credentialField{envVar: "LOGINRADIUS_API_SECRET", secretKey: "apiSecret", secretKeyIsAlias: true}
	sottKeyField   = credentialField{envVar: "LOGINRADIUS_SOTT_KEY", secretKey: "sottKey", secretKeyIsAlias: true}

	loginRadiusFields = []credentialField{apiKeyField, apiSecretField, sottKeyField}
)

// loginRadiusCredentials are a tenant's credentials, and the minter that they give.
type loginRadiusCredentials struct {
	credentials.Pair
	minter *loginradius.Minter
}

// readLoginRadius reads the API key, together with the API secret, the SOTT key or both.
// It reads no SOTT key for a command that does not have that field.
func (s *credentialSource) readLoginRadius(ctx context.Context) (creds loginRadiusCredentials, _ error) {
	lookup, err := s.open(ctx)
	if err != nil {
		return creds, err
	}
	stored := map[credentialField]credentials.Stored{}
	missing := map[credentialField]error{}
	for _, field := range s.fields {
		raw, location, err := lookup(field)
		if _, isMissing := errors.AsType[missingValueError](err); isMissing {
			missing[field] = err
		} else if err != nil {
			return creds, err
		} else {
			stored[field] = credentials.Stored{Raw: raw, Location: location}
		}
	}
	if _, hasSottKey := stored[sottKeyField]; hasSottKey {
		delete(missing, apiSecretField)
	}
	if err := cmp.Or(missing[apiKeyField], missing[apiSecretField]); err != nil {
		return creds, err
	}
	creds.Pair, err = credentials.NewPair(stored[apiKeyField], stored[apiSecretField], stored[sottKeyField])
	if err != nil {
		return creds, err
	}
	creds.minter, err = creds.NewMinter()
	return creds, err
}

// loadLoginRadiusMinter returns the minter of a command's credentials. It notes if they have a SOTT key that is not
// their API secret's.
func loadLoginRadiusMinter(command *cobra.Command, source *credentialSource) (*loginradius.Minter, error) {
	creds, err := source.readLoginRadius(command.Context())
	if err == nil && !creds.OtherSecretsKey().IsZero() {
		command.PrintErrln("Note: the SOTT key is used, and it was not derived from the API secret beside it; " +
			"`sott check` says whether it is the tenant's.")
	}
	return creds.minter, err
}

// vendorFlags are the flags that say how a command reaches LoginRadius.
type vendorFlags struct {
	apiURL  string
	options loginradius.Options
}

func addVendorFlags(command *cobra.Command) *vendorFlags {
	v := &vendorFlags{}
	flags := command.Flags()
	flags.StringVar(&v.apiURL, "loginradius-api-url", loginradius.DefaultURL,
		"The URL of the LoginRadius API, to which the credentials are sent")
	flags.BoolVar(&v.options.SignRequests, "sign-requests", false,
		"Sign the request with the API secret instead of sending the secret")
	flags.StringVar(&v.options.Region, "region", "", "The region of the LoginRadius account, if it has one")
	return v
}

func (v *vendorFlags) newAPI() (*loginradius.API, error) {
	api, err := loginradius.NewAPI(v.apiURL, nil)
	if err != nil {
		return nil, usageError{fmt.Errorf("--loginradius-api-url: %w", err)}
	}
	return api, nil
}

// check asks the vendor about credentials.
func (v *vendorFlags) check(ctx context.Context, api *loginradius.API, creds loginRadiusCredentials) credcheck.Result {
	return credcheck.Check{API: api, Options: v.options, Credentials: creds.Pair, Minter: creds.minter}.Run(ctx)
}
