package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	apierrors "k8s.io/apimachinery/pkg/api/errors"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/apis/meta/v1/unstructured"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/cli-runtime/pkg/genericclioptions"
	"k8s.io/client-go/kubernetes/scheme"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/decode"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
)

// A cluster is where kubectl's flags point.
type cluster struct {
	flags    *genericclioptions.ConfigFlags
	all      bool
	selector string
}

// clusterFlags adds the named flags of kubectl's, or all of them but --token, which would be a secret in an argument.
func clusterFlags(command *cobra.Command, only ...string) *cluster {
	c := &cluster{flags: genericclioptions.NewConfigFlags(true)}
	c.flags.BearerToken, c.flags.CacheDir = nil, nil
	all := pflag.NewFlagSet("", pflag.ContinueOnError)
	c.flags.AddFlags(all)
	all.VisitAll(func(flag *pflag.Flag) {
		if len(only) == 0 || slices.Contains(only, flag.Name) {
			command.Flags().AddFlag(flag)
		}
	})
	return c
}

// listingFlags are those of a command that takes the names of resources.
func listingFlags(command *cobra.Command) *cluster {
	c := clusterFlags(command)
	command.Flags().BoolVarP(&c.all, "all-namespaces", "A", false, "Look in every namespace")
	command.Flags().StringVarP(&c.selector, "selector", "l", "", "Only resources with these labels")
	command.Args = cobra.ArbitraryArgs
	command.ValidArgsFunction = func(command *cobra.Command, _ []string, _ string) (names []string, _ cobra.ShellCompDirective) {
		_, found, _ := c.find(command.Context(), nil)
		for _, resource := range found {
			names = append(names, resource.GetName())
		}
		return names, cobra.ShellCompDirectiveNoFileComp
	}
	return c
}

// connect also returns the namespace to work in, which is empty for all.
func (c *cluster) connect() (api client.Client, namespace string, err error) {
	loader := c.flags.ToRawKubeConfigLoader()
	config, err := loader.ClientConfig()
	if err == nil && !c.all {
		namespace, _, err = loader.Namespace()
	}
	if clientcmd.IsEmptyConfig(err) {
		return nil, "", errors.New("there is no cluster to talk to; set KUBECONFIG or --kubeconfig")
	} else if err != nil {
		return nil, "", fmt.Errorf("finding the cluster: %w", err)
	}
	if config.QPS = -1; config.Timeout == 0 {
		config.Timeout = time.Minute
	}
	kinds := runtime.NewScheme()
	if err := errors.Join(scheme.AddToScheme(kinds), v1alpha1.AddToScheme(kinds)); err != nil {
		return nil, "", err
	}
	api, err = client.New(config, client.Options{Scheme: kinds})
	return api, namespace, err
}

// A listed resource knows its kind, which a typed client leaves out.
type listed struct {
	v1alpha1.Resource
	kind issuer.Kind
}

func (l listed) String() string { return l.kind.Name() + " " + l.GetNamespace() + "/" + l.GetName() }

// is takes NAME, or KIND/NAME with the kind in any of kubectl's spellings.
func (l listed) is(argument string) bool {
	kind, name, qualified := strings.Cut(argument, "/")
	if !qualified {
		return argument == l.GetName()
	}
	kind, _, _ = strings.Cut(strings.ToLower(kind), ".")
	singular := strings.ToLower(l.kind.Name())
	return name == l.GetName() && slices.Contains([]string{singular, singular + "s", strings.TrimSuffix(singular, "token")}, kind)
}

// find returns the named resources, or all if none is named.
func (c *cluster) find(ctx context.Context, names []string) (client.Client, []listed, error) {
	api, namespace, err := c.connect()
	if err != nil {
		return nil, nil, err
	}
	found, err := c.list(ctx, api, namespace)
	if err != nil || len(names) == 0 {
		return api, found, err
	}
	for _, name := range names {
		if !slices.ContainsFunc(found, func(l listed) bool { return l.is(name) }) {
			return nil, nil, fmt.Errorf("there is no token %q in %s; see `sott status --all-namespaces`", name, scope(namespace))
		}
	}
	return api, slices.DeleteFunc(found, func(l listed) bool { return !slices.ContainsFunc(names, l.is) }), nil
}

// list passes over a kind that is not installed or that the user may not see, as long as there is another.
func (c *cluster) list(ctx context.Context, api client.Client, namespace string) (found []listed, _ error) {
	selector, err := labels.Parse(c.selector)
	if err != nil {
		return nil, usage("--selector: %w", err)
	}
	kinds, skipped := issuer.Kinds(nil), 0
	var forbidden error
	for _, kind := range kinds {
		list := &unstructured.UnstructuredList{} // A typed one would fail whole for one odd spec.
		list.SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(kind.Name() + "List"))
		err := api.List(ctx, list, client.InNamespace(namespace), client.MatchingLabelsSelector{Selector: selector})
		if apierrors.IsForbidden(err) || meta.IsNoMatchError(err) || apierrors.IsNotFound(err) {
			if apierrors.IsForbidden(err) {
				forbidden = err
			}
			if skipped++; skipped < len(kinds) {
				continue
			}
			if err = forbidden; err == nil {
				return nil, fmt.Errorf("this cluster has no %s kind; install the operator, or check --context", kinds[0].Name())
			}
		}
		if err != nil {
			return nil, fmt.Errorf("listing tokens: %w", err)
		}
		for _, item := range list.Items {
			raw, _ := item.MarshalJSON() // It came as JSON.
			resource, err := decode.Resource(kind, raw)
			if err != nil {
				return nil, fmt.Errorf("reading %s %s/%s: %w", kind.Name(), item.GetNamespace(), item.GetName(), err)
			}
			found = append(found, listed{resource, kind})
		}
	}
	return found, nil
}

func scope(namespace string) string {
	if namespace == "" {
		return "any namespace"
	}
	return fmt.Sprintf("namespace %q", namespace)
}
