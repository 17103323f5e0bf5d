package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/internal/cli/envfile"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
)

// A credentialField is one value of a vendor's credentials, such as the API key or the API secret.
type credentialField struct {
	// envVar is the value's name in the environment and in an env file.
	envVar string
	// secretKey is the value's default key in a Secret.
	secretKey string
	// secretKeyIsAlias lets the environment and an env file use secretKey as the value's name too.
	secretKeyIsAlias bool
}

// envName returns the name under which to read the value from the environment or an env file. The function valueOf
// gives the value of any name there, or "" if it is not set.
func (f credentialField) envName(valueOf func(name string) string) (string, error) {
	has := func(name string) bool { return credentials.Trim(valueOf(name)) != "" }
	hasTwoValues := func(field credentialField) bool {
		first := credentials.Trim(valueOf(field.envVar))
		second := credentials.Trim(valueOf(field.secretKey))
		return first != "" && second != "" && !strings.EqualFold(first, second)
	}
	switch {
	case !f.secretKeyIsAlias, hasTwoValues(apiKeyField):
		return f.envVar, nil // With a second API key, the aliases are another tenant's or another program's.
	case f == sottKeyField && hasTwoValues(f):
		return "", fmt.Errorf("%s and %s are two different keys; remove the old one", f.envVar, f.secretKey)
	case !has(f.envVar) && has(f.secretKey):
		return f.secretKey, nil
	}
	return f.envVar, nil
}

// A missingValueError says that a source of credentials does not have one of the fields.
type missingValueError struct{ error }

func (e missingValueError) Unwrap() error { return e.error }

// errNoCredentials means that no credentials were given at all, as opposed to incomplete or unreadable ones. The
// inspect commands carry on after this error, and make the checks that need no credentials.
var errNoCredentials = errors.New("there are no credentials")

// A credentialSource reads a command's credentials from the environment, an env file or a Secret, as its flags select.
// All values come from the same one of these, so that one tenant's API key is never paired with another's API secret.
type credentialSource struct {
	fields []credentialField
	// envFile is the value of --env-file.
	envFile string
	// secretName is the value of --from-secret.
	secretName string
	// keyOverrides is the value of --secret-keys. It maps a field's default key to the key to read instead.
	keyOverrides map[string]string
	cluster      *clusterOptions
}

// addCredentialFlags adds the flags that select where the fields are read from, and names the fields in the command's
// help.
func addCredentialFlags(command *cobra.Command, fields ...credentialField) *credentialSource {
	s := &credentialSource{
		fields:  fields,
		cluster: addKubectlFlags(command, "kubeconfig", "context", "namespace", "as", "as-group"),
	}
	description := cmp.Or(command.Long, command.Short+".")
	command.Long = description + "\n\nThis command reads " + s.envVarNames() + " from the environment\n" +
		"or from --env-file. With --from-secret, it reads a Kubernetes Secret instead."
	flags := command.Flags()
	flags.StringVar(&s.envFile, "env-file", "", "Read the credentials from this dotenv `file`")
	flags.StringVar(&s.secretName, "from-secret", "", "Read the credentials from the Secret `[NAMESPACE/]NAME`")
	flags.StringToStringVar(&s.keyOverrides, "secret-keys", nil,
		"The `keys` to read from that Secret instead of the default ones, such as "+fields[0].secretKey+"=other")
	command.MarkFlagsMutuallyExclusive("env-file", "from-secret")
	return s
}

// envVarNames returns the fields' environment variables as a phrase, such as "A and B".
func (s *credentialSource) envVarNames() string {
	var names []string
	for _, field := range s.fields {
		names = append(names, field.envVar)
	}
	if slices.Contains(s.fields, sottKeyField) {
		return fmt.Sprintf("%s and %s (or %s)", names[0], names[1], names[2])
	}
	return strings.Join(names, " and ")
}

// A lookupFunc returns a field's raw value. The location says where the value was found, for use in an error.
type lookupFunc func(credentialField) (raw []byte, location string, err error)

// read returns the values in the order of the fields. It cleans and checks them in the same way as the operator does.
func (s *credentialSource) read(ctx context.Context) ([]string, error) {
	lookup, err := s.open(ctx)
	if err != nil {
		return nil, err
	}
	var values []string
	for _, field := range s.fields {
		raw, location, err := lookup(field)
		if err != nil {
			return nil, err
		}
		clean := credentials.Clean
		if field == soFurryPasswordField {
			clean = credentials.CleanPassword
		}
		value, err := clean(raw)
		if err != nil {
			return nil, fmt.Errorf("%s %w", location, err)
		}
		// The API key is public, and commands print it. If it were equal to the API secret, they would print that.
		if slices.Contains(values, value.Reveal()) {
			const format = "%s is the same as the API key; give the key and the secret each its own value"
			return nil, fmt.Errorf(format, location)
		}
		values = append(values, value.Reveal())
	}
	return values, nil
}

// open returns a function that looks up fields in the source that the flags select.
func (s *credentialSource) open(ctx context.Context) (lookupFunc, error) {
	for key := range s.keyOverrides {
		isKnown := slices.ContainsFunc(s.fields, func(field credentialField) bool { return field.secretKey == key })
		if s.secretName == "" || !isKnown {
			const format = "--secret-keys goes with --from-secret, and is written as %s=other"
			return nil, usageErrorf(format, s.fields[0].secretKey)
		}
	}
	switch {
	case s.envFile != "":
		return s.openEnvFile()
	case s.secretName != "":
		return s.openSecret(ctx)
	default:
		return s.openEnvironment()
	}
}

func (s *credentialSource) openEnvironment() (lookupFunc, error) {
	isSet := func(field credentialField) bool {
		name, err := field.envName(os.Getenv)
		return err != nil || os.Getenv(name) != ""
	}
	if !slices.ContainsFunc(s.fields, isSet) {
		return nil, usageErrorf("%w; set %s, or use --env-file or --from-secret", errNoCredentials, s.envVarNames())
	}
	return func(field credentialField) ([]byte, string, error) {
		name, err := field.envName(os.Getenv)
		if err != nil {
			return nil, "", err
		}
		if value := os.Getenv(name); value != "" {
			return []byte(value), name, nil
		}
		return nil, "", missingValueError{usageErrorf("%s is not set; set %s together", field.envVar, s.envVarNames())}
	}, nil
}

func (s *credentialSource) openEnvFile() (lookupFunc, error) {
	file, err := os.Open(s.envFile)
	if err != nil {
		return nil, fmt.Errorf("--env-file: %w", err)
	}
	defer file.Close()
	text, err := readText(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.envFile, err)
	}
	valueOf := func(name string) string {
		value, _, _ := envfile.Lookup(text, name) // An error is reported below, if the name is read.
		return value
	}
	return func(field credentialField) ([]byte, string, error) {
		name, err := field.envName(valueOf)
		if err != nil {
			return nil, "", fmt.Errorf("%s: %w", s.envFile, err)
		}
		value, found, err := envfile.Lookup(text, name)
		if err != nil {
			return nil, "", fmt.Errorf("%s: %w", s.envFile, err)
		}
		if found {
			return []byte(value), name + " in " + s.envFile, nil
		}
		const format = "%s does not set %s; add a line %[2]s=<value>"
		return nil, "", missingValueError{fmt.Errorf(format, s.envFile, field.envVar)}
	}, nil
}

func (s *credentialSource) openSecret(ctx context.Context) (lookupFunc, error) {
	api, defaultNamespace, err := s.cluster.connect()
	if err != nil {
		return nil, err
	}
	name := types.NamespacedName{Namespace: defaultNamespace, Name: s.secretName}
	if namespace, secretName, hasNamespace := strings.Cut(s.secretName, "/"); hasNamespace {
		name = types.NamespacedName{Namespace: namespace, Name: secretName}
	}
	var secret corev1.Secret
	if err := api.Get(ctx, name, &secret); err != nil {
		return nil, fmt.Errorf("reading Secret %q: %w", name, err)
	}
	return func(field credentialField) ([]byte, string, error) {
		// A Secret that was created from a dotenv file has the environment variables' names as its keys.
		candidateKeys := []string{field.secretKey, field.envVar}
		if override := s.keyOverrides[field.secretKey]; override != "" {
			candidateKeys = []string{override}
		}
		for _, key := range candidateKeys {
			if raw, present := secret.Data[key]; present {
				return raw, fmt.Sprintf("key %q of Secret %q", key, name), nil
			}
		}
		const format = "there is no key %q in Secret %q (it has: %s); name the right one with --secret-keys %s=<key>"
		presentKeys := strings.Join(slices.Sorted(maps.Keys(secret.Data)), ", ")
		return nil, "", missingValueError{fmt.Errorf(format, candidateKeys[0], name, presentKeys, field.secretKey)}
	}, nil
}
