package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/cli-runtime/pkg/genericclioptions"
	"k8s.io/client-go/discovery"
	"k8s.io/client-go/kubernetes/scheme"
	_ "k8s.io/client-go/plugin/pkg/client/auth" // A kubeconfig's auth-provider, such as oidc, works as in kubectl.
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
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
	command.ValidArgsFunction = c.completeNames
	return c
}

func (c *cluster) completeNames(command *cobra.Command, _ []string, _ string) ([]string, cobra.ShellCompDirective) {
	_, found, err := c.find(command.Context(), nil, inventory.TakeResources)
	if err != nil {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	var names []string
	for _, resource := range found.Resources {
		names = append(names, resource.GetName())
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// config also returns the namespace to work in, which is empty for all.
func (c *cluster) config() (config *rest.Config, namespace string, err error) {
	loader := c.flags.ToRawKubeConfigLoader()
	config, err = loader.ClientConfig()
	if err == nil && !c.all {
		namespace, _, err = loader.Namespace()
	}
	if clientcmd.IsEmptyConfig(err) {
		return nil, "", errors.New("there is no cluster to talk to; set KUBECONFIG or --kubeconfig")
	} else if err != nil {
		return nil, "", fmt.Errorf("finding the cluster: %w", err)
	}
	config.QPS = -1
	if config.Timeout == 0 {
		config.Timeout = time.Minute
	}
	return config, namespace, nil
}

// discovery returns a client for the list of the cluster's kinds.
func (c *cluster) discovery() (*discovery.DiscoveryClient, error) {
	config, _, err := c.config()
	if err != nil {
		return nil, err
	}
	return discovery.NewDiscoveryClientForConfig(config)
}

// connect also returns the namespace to work in, which is empty for all.
func (c *cluster) connect() (api client.Client, namespace string, err error) {
	config, namespace, err := c.config()
	if err != nil {
		return nil, "", err
	}
	kinds := runtime.NewScheme()
	if err := errors.Join(scheme.AddToScheme(kinds), v1alpha1.AddToScheme(kinds)); err != nil {
		return nil, "", err
	}
	api, err = client.New(config, client.Options{Scheme: kinds})
	return api, namespace, err
}

// A takeFunc is [inventory.Take] or [inventory.TakeResources].
type takeFunc func(context.Context, client.Reader, inventory.Scope) (*inventory.Inventory, error)

// find returns the named tokens, or all if none is named.
func (c *cluster) find(
	ctx context.Context, names []string, take takeFunc,
) (client.Client, *inventory.Inventory, error) {
	api, namespace, err := c.connect()
	if err != nil {
		return nil, nil, err
	}
	selector, err := labels.Parse(c.selector)
	if err != nil {
		return nil, nil, usage("--selector: %w", err)
	}
	found, err := take(ctx, api, inventory.Scope{Namespace: namespace, Names: names, Selector: selector})
	return api, found, err
}
