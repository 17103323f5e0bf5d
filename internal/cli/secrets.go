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

// A variable is one value of a scheme's credentials.
type variable struct {
	// env names it in the environment and in a file, and key in a Secret.
	env, key string
}

// errNoCredentials is a call that gives none at all, with which an inspection can still say something.
var errNoCredentials = errors.New("there are no credentials")

// A source is where a command's credentials come from. Sources never mix, so neither do two tenants' values.
type source struct {
	variables       []variable
	envFile, secret string
	keys            map[string]string
	cluster         *cluster
}

func sourceFlags(command *cobra.Command, variables ...variable) *source {
	s := &source{variables: variables, cluster: clusterFlags(command, "kubeconfig", "context", "namespace")}
	command.Long = cmp.Or(command.Long, command.Short+".") + "\n\nIt reads " + s.names() + " from the environment or --env-file,\nor else a Secret with --from-secret."
	command.Flags().StringVar(&s.envFile, "env-file", "", "A dotenv `file` with the credentials")
	command.Flags().StringVar(&s.secret, "from-secret", "", "A Secret with the credentials, as `[NAMESPACE/]NAME`")
	command.Flags().StringToStringVar(&s.keys, "secret-keys", nil, "Other `keys` of that Secret, such as "+variables[0].key+"=other")
	command.MarkFlagsMutuallyExclusive("env-file", "from-secret")
	return s
}

func (s *source) names() string {
	var names []string
	for _, v := range s.variables {
		names = append(names, v.env)
	}
	return strings.Join(names, " and ")
}

// A lookup returns a variable's raw value, and what to call it in an error.
type lookup func(variable) (raw []byte, place string, err error)

// read returns the variables' values in order, cleaned as the operator cleans them.
func (s *source) read(ctx context.Context) ([]string, error) {
	find, err := s.open(ctx)
	if err != nil {
		return nil, err
	}
	var values []string
	for _, v := range s.variables {
		raw, place, err := find(v)
		if err != nil {
			return nil, err
		}
		clean := credentials.Clean
		if v == soFurryVariable {
			clean = credentials.CleanPassword
		}
		value, err := clean(raw)
		if err != nil {
			return nil, fmt.Errorf("%s %w", place, err)
		}
		if slices.Contains(values, value.Reveal()) { // The first is public, and gets printed.
			return nil, fmt.Errorf("%s is the same as the API key; give the key and the secret each its own value", place)
		}
		values = append(values, value.Reveal())
	}
	return values, nil
}

func (s *source) open(ctx context.Context) (lookup, error) {
	for key := range s.keys {
		if s.secret == "" || !slices.ContainsFunc(s.variables, func(v variable) bool { return v.key == key }) {
			return nil, usage("--secret-keys goes with --from-secret, and is written as %s=other", s.variables[0].key)
		}
	}
	switch {
	case s.envFile != "":
		return s.openFile()
	case s.secret != "":
		return s.openSecret(ctx)
	case !slices.ContainsFunc(s.variables, func(v variable) bool { return os.Getenv(v.env) != "" }):
		return nil, usage("%w; set %s, or use --env-file or --from-secret", errNoCredentials, s.names())
	}
	return func(v variable) ([]byte, string, error) {
		if os.Getenv(v.env) == "" {
			return nil, "", usage("%s is not set; set %s together", v.env, s.names())
		}
		return []byte(os.Getenv(v.env)), v.env, nil
	}, nil
}

func (s *source) openFile() (lookup, error) {
	file, err := os.Open(s.envFile)
	if err != nil {
		return nil, fmt.Errorf("--env-file: %w", err)
	}
	defer file.Close()
	text, err := readText(file)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", s.envFile, err)
	}
	return func(v variable) ([]byte, string, error) {
		switch value, found, err := envfile.Lookup(text, v.env); {
		case err != nil:
			return nil, "", fmt.Errorf("%s: %w", s.envFile, err)
		case !found:
			return nil, "", fmt.Errorf("%s does not set %s; add a line %[2]s=<value>", s.envFile, v.env)
		default:
			return []byte(value), v.env + " in " + s.envFile, nil
		}
	}, nil
}

func (s *source) openSecret(ctx context.Context) (lookup, error) {
	api, namespace, err := s.cluster.connect()
	if err != nil {
		return nil, err
	}
	name := types.NamespacedName{Namespace: namespace, Name: s.secret}
	if before, after, qualified := strings.Cut(s.secret, "/"); qualified {
		name = types.NamespacedName{Namespace: before, Name: after}
	}
	var secret corev1.Secret
	if err := api.Get(ctx, name, &secret); err != nil {
		return nil, fmt.Errorf("reading Secret %q: %w", name, err)
	}
	return func(v variable) ([]byte, string, error) {
		// A Secret made from a dotenv file has the variables' names as its keys.
		for _, key := range []string{cmp.Or(s.keys[v.key], v.key), cmp.Or(s.keys[v.key], v.env)} {
			if raw, present := secret.Data[key]; present {
				return raw, fmt.Sprintf("key %q of Secret %q", key, name), nil
			}
		}
		return nil, "", fmt.Errorf("there is no key %q in Secret %q (it has: %s); name the right one with --secret-keys %s=<key>",
			cmp.Or(s.keys[v.key], v.key), name, strings.Join(slices.Sorted(maps.Keys(secret.Data)), ", "), v.key)
	}, nil
}
