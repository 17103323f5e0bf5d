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
	_ "k8s.io/client-go/plugin/pkg/client/auth" // Supports a kubeconfig's auth-provider, such as oidc, as kubectl does.
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/clientcmd"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
)

// clusterOptions holds the flags that say which cluster a command works on, and which resources in it.
type clusterOptions struct {
	kubectlFlags  *genericclioptions.ConfigFlags
	allNamespaces bool
	labelSelector string
}

// addKubectlFlags adds those of kubectl's connection flags that are named, or all of them if none is named. It never
// adds --token, which would put a secret in an argument, nor --cache-dir.
func addKubectlFlags(command *cobra.Command, names ...string) *clusterOptions {
	c := &clusterOptions{kubectlFlags: genericclioptions.NewConfigFlags(true)}
	// AddFlags leaves out a flag whose field is nil.
	c.kubectlFlags.BearerToken = nil
	c.kubectlFlags.CacheDir = nil
	available := pflag.NewFlagSet("", pflag.ContinueOnError)
	c.kubectlFlags.AddFlags(available)
	available.VisitAll(func(flag *pflag.Flag) {
		if len(names) == 0 || slices.Contains(names, flag.Name) {
			command.Flags().AddFlag(flag)
		}
	})
	return c
}

// addResourceFlags sets up a command that works on resources. It adds kubectl's connection flags, --all-namespaces and
// --selector, and lets the command take the names of resources as arguments.
func addResourceFlags(command *cobra.Command) *clusterOptions {
	c := addKubectlFlags(command)
	command.Flags().BoolVarP(&c.allNamespaces, "all-namespaces", "A", false, "Look in every namespace")
	command.Flags().StringVarP(&c.labelSelector, "selector", "l", "",
		"Include only the resources that match this label selector")
	command.Args = cobra.ArbitraryArgs
	command.ValidArgsFunction = c.completeResourceNames
	return c
}

// completeResourceNames offers the names of the cluster's resources for shell completion.
func (c *clusterOptions) completeResourceNames(
	command *cobra.Command, _ []string, _ string,
) ([]string, cobra.ShellCompDirective) {
	_, tokens, err := c.findTokens(command.Context(), nil, inventory.CollectResources)
	if err != nil {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}
	var names []string
	for _, resource := range tokens.Resources {
		names = append(names, resource.GetName())
	}
	for _, source := range tokens.Sources {
		names = append(names, "toksrc/"+source.Name)
	}
	return names, cobra.ShellCompDirectiveNoFileComp
}

// restConfig loads the kubeconfig. It also returns the namespace to work in, which is empty with --all-namespaces.
func (c *clusterOptions) restConfig() (config *rest.Config, namespace string, err error) {
	loader := c.kubectlFlags.ToRawKubeConfigLoader()
	config, err = loader.ClientConfig()
	if err == nil && !c.allNamespaces {
		namespace, _, err = loader.Namespace()
	}
	if clientcmd.IsEmptyConfig(err) {
		return nil, "", errors.New("there is no cluster to talk to; set KUBECONFIG or --kubeconfig")
	}
	if err != nil {
		return nil, "", fmt.Errorf("finding the cluster: %w", err)
	}
	config.QPS = -1 // A negative value turns off client-go's rate limiter.
	if config.Timeout == 0 {
		config.Timeout = time.Minute
	}
	return config, namespace, nil
}

// discoveryClient returns a client that lists the kinds that the cluster serves.
func (c *clusterOptions) discoveryClient() (*discovery.DiscoveryClient, error) {
	config, _, err := c.restConfig()
	if err != nil {
		return nil, err
	}
	return discovery.NewDiscoveryClientForConfig(config)
}

// connect returns a client for the cluster, and the namespace to work in, which is empty with --all-namespaces.
func (c *clusterOptions) connect() (api client.Client, namespace string, err error) {
	config, namespace, err := c.restConfig()
	if err != nil {
		return nil, "", err
	}
	clientScheme := runtime.NewScheme()
	if err := errors.Join(scheme.AddToScheme(clientScheme), v1alpha1.AddToScheme(clientScheme)); err != nil {
		return nil, "", err
	}
	api, err = client.New(config, client.Options{Scheme: clientScheme})
	return api, namespace, err
}

// A collectFunc builds an inventory, as [inventory.Collect] and [inventory.CollectResources] do.
type collectFunc func(context.Context, client.Reader, inventory.Scope) (*inventory.Inventory, error)

// findTokens connects to the cluster and collects the tokens that the flags and the names select. With no names, only
// the flags narrow the selection. It also returns the client, for further requests.
func (c *clusterOptions) findTokens(
	ctx context.Context, names []string, collect collectFunc,
) (client.Client, *inventory.Inventory, error) {
	api, namespace, err := c.connect()
	if err != nil {
		return nil, nil, err
	}
	selector, err := labels.Parse(c.labelSelector)
	if err != nil {
		return nil, nil, usageErrorf("--selector: %w", err)
	}
	tokens, err := collect(ctx, api, inventory.Scope{Namespace: namespace, Names: names, Selector: selector})
	return api, tokens, err
}
