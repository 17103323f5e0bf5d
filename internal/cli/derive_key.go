package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

const uncheckedNote = "Note: LoginRadius was not asked; only --check finds a mistyped or an additional secret, " +
	"whose tokens are all refused, or a secret in the API key's place, which pods may see."

func deriveKeyCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "derive-key",
		Short: "Derive the SOTT key, which a cluster can hold instead of the API secret",
		Long: `Print the API key and the SOTT key as two lines of an env file. The SOTT key mints
tokens as the API secret does, but opens no user's account. Keep it secret.`,
		Example: `
  sott derive-key --check --env-file .env > key.env
  sott derive-key --env-file .env | kubectl create secret generic loginradius --from-env-file=/dev/stdin`,
	}
	source := addCredentialFlags(command, apiKeyField, apiSecretField)
	check := command.Flags().Bool("check", false,
		"First ask LoginRadius whether the API secret is the primary one, and print nothing unless it is")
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
		key, err := loginradius.DeriveKey(creds.APISecret.Reveal())
		if err != nil {
			return err
		}
		if *check {
			const mintsLocally = true
			valid, reason, message := vendor.check(command.Context(), api, creds).Verdict(mintsLocally)
			if valid == nil || !*valid {
				return errors.New("no key was derived: " + reason + ": " + message)
			}
		} else {
			command.PrintErrln(uncheckedNote)
		}
		_, err = fmt.Fprintf(command.OutOrStdout(), "%s=%s\n%s=%s\n",
			apiKeyField.secretKey, creds.APIKey.Reveal(), sottKeyField.secretKey, key.Reveal())
		return err
	})
}
