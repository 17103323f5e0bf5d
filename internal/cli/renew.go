package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/decode"
)

// renewPollInterval is how often "sott renew" reads a resource while it waits for the renewal.
const renewPollInterval = 200 * time.Millisecond

func renewCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "renew ([KIND/]NAME... | --all | --selector LABELS)",
		Short: "Ask the operator to renew tokens now, and wait for the new ones",
		Long: `Ask the operator to renew tokens now, and wait for the new ones. The name of a
TokenSource stands for all the resources that use it.`,
		Example: `
  sott renew signup -n web
  sott renew toksrc/loginradius -n identity
  sott renew --all --all-namespaces --timeout 5m`,
	}
	cluster := addResourceFlags(command)
	out := addOutputFlag(command)
	all := command.Flags().Bool("all", false, "Renew every token in the namespace")
	timeout := addDurationFlag(command, "timeout", time.Minute, "How long to wait for the new tokens")

	return withRun(command, func(names []string) error {
		hasSelection := len(names) > 0 || cluster.labelSelector != ""
		if *all == hasSelection { // Exactly one of the two is required.
			return usageErrorf("name the tokens to renew, or else give --all")
		}
		ctx := command.Context()
		api, tokens, err := cluster.findTokens(ctx, names, collectForRenewal)
		if err != nil {
			return err
		}
		printUnchecked(command, tokens)
		consumers, consumerErrs := findConsumers(ctx, tokens)
		renewed, renewErrs := renewAll(ctx, api, slices.Concat(tokens.Resources, consumers), *timeout)
		renewErrs = append(renewErrs, consumerErrs...)
		for _, secret := range tokens.Secrets {
			renewErrs = append(renewErrs, whyNotRenewable(secret))
		}
		var printErr error
		// If every renewal failed, printSummaries would wrongly say that no tokens were found.
		if len(renewed) > 0 || errors.Join(renewErrs...) == nil {
			printErr = printSummaries(out, renewed, nil, time.Now())
		}
		return errors.Join(append(renewErrs, printErr)...)
	})
}

// collectForRenewal finds the resources to renew. It looks for Secrets too if that explains a name that is no
// resource's, or a scope that has no resource at all.
func collectForRenewal(ctx context.Context, api client.Reader, scope inventory.Scope) (*inventory.Inventory, error) {
	tokens, err := inventory.CollectResources(ctx, api, scope)
	if err == nil && len(tokens.Resources)+len(tokens.NamedSources()) > 0 {
		return tokens, nil
	}
	return inventory.Collect(ctx, api, scope)
}

// findConsumers returns the resources of the sources that were named, and errors for those that cannot be reached.
func findConsumers(ctx context.Context, tokens *inventory.Inventory) (consumers []inventory.Resource, errs []error) {
	for _, source := range tokens.NamedSources() {
		found, forbidden, err := tokens.Consumers(ctx, source)
		consumers = append(consumers, found...)
		if err != nil {
			errs = append(errs, fmt.Errorf("listing the resources of %s: %w", source, err))
		}
		if forbidden != nil {
			errs = append(errs, fmt.Errorf("%s has resources where you have no rights; "+
				"ask the teams of these namespaces to run `sott "+
				"renew --all`: %s", source, strings.Join(forbidden, ", ")))
		}
	}
	return consumers, errs
}

// whyNotRenewable returns the error for a Secret that holds a token, but has no resource in the scope.
func whyNotRenewable(secret inventory.Secret) error {
	owner := secret.Owner
	if secret.Origin != inventory.OriginReceived {
		return fmt.Errorf("no resource renews the token in Secret %q; `sott doctor` says why", secret.NamespacedName)
	}
	return fmt.Errorf("the token in Secret %q belongs to %s %s; "+
		"ask the team of namespace %q to run `sott renew %s -n %s`",
		secret.NamespacedName, owner.Kind, owner.NamespacedName, owner.Namespace, owner.Name, owner.Namespace)
}

// renewAll requests the renewal of all resources first, and then waits for each. One resource's failure does not keep
// the others from being renewed. It returns a summary of each renewed token, and an error for each other one.
func renewAll(
	ctx context.Context, api client.Client, resources []inventory.Resource, timeout time.Duration,
) (renewed []tokenSummary, errs []error) {
	requestID := time.Now().UTC().Format(time.RFC3339Nano)
	requestErrs := make([]error, len(resources))
	for i, resource := range resources {
		requestErrs[i] = requestRenewal(ctx, api, resource.Resource, requestID)
	}
	deadline := time.Now().Add(timeout)
	for i, resource := range resources {
		err := requestErrs[i]
		if err == nil {
			err = awaitRenewal(ctx, api, &resource, deadline)
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("%s: %w", resource, err))
			continue
		}
		renewed = append(renewed, summarizeResource(resource, time.Now()))
	}
	return renewed, errs
}

// requestRenewal sets the annotation that asks the operator for a new token. The operator acts on each new value of the
// annotation, and then copies that value to status.lastHandledRenewRequest.
func requestRenewal(ctx context.Context, api client.Client, resource v1alpha1.Resource, requestID string) error {
	if unreadable := decode.Problem(resource); unreadable != nil {
		return fmt.Errorf("%s: %s", unreadable.Reason, printable(unreadable.Message))
	}
	if resource.Common().Suspend {
		return errors.New("renewal is suspended; set spec.suspend to false")
	}
	patch := fmt.Appendf(nil, `{"metadata":{"annotations":{%q:%q}}}`, v1alpha1.RenewRequestedAnnotation, requestID)
	return api.Patch(ctx, resource, client.RawPatch(types.MergePatchType, patch))
}

// awaitRenewal polls a resource until its status shows that the renewal is done, and updates *resource as it goes. It
// reads only the resource, so the user needs no right to read Secrets. If someone else requests another renewal in the
// meantime, it waits for that one instead.
func awaitRenewal(ctx context.Context, api client.Client, resource *inventory.Resource, deadline time.Time) error {
	for {
		current := resource.Kind.New()
		if err := api.Get(ctx, client.ObjectKeyFromObject(resource.Resource), current); err != nil {
			return err
		}
		resource.Resource = current
		now := time.Now()
		status := current.TokenStatus()
		summary := summarizeResource(*resource, now)
		handled := status.LastHandledRenewRequest == current.GetAnnotations()[v1alpha1.RenewRequestedAnnotation]
		stalled := meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionStalled)
		timedOut := now.After(deadline)
		// A token that is cut to the limits of its grant is still renewed. Without a grant, waiting would not help.
		wasCut := summary.Reason == v1alpha1.ReasonExceedsGrant && status.Limits != nil
		refused := summary.Reason == v1alpha1.ReasonExceedsGrant || summary.Reason == v1alpha1.ReasonSourceUnavailable
		switch {
		case handled && (summary.Ready || wasCut):
			return nil
		case handled && (timedOut || stalled || refused):
			return fmt.Errorf("%s: %s", summary.Reason, printable(summary.Message))
		case timedOut:
			return errors.New("the operator has not taken up the request yet; run `sott doctor`, or raise --timeout")
		}
		time.Sleep(renewPollInterval)
	}
}
