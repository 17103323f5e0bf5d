package cli

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"
	"k8s.io/apimachinery/pkg/api/meta"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/inventory"
	"github.com/sott-operator/sott-operator/internal/core/decode"
)

const renewPoll = 200 * time.Millisecond

func renewCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "renew ([KIND/]NAME... | --all | --selector LABELS)",
		Short: "Have the operator renew tokens now, and wait for the new ones",
		Example: `
  sott renew signup -n identity
  sott renew --all --all-namespaces --timeout 5m`,
	}
	cluster, out := listingFlags(command), outputFlag(command)
	all := command.Flags().Bool("all", false, "Renew every token in the namespace")
	timeout := durationFlag(command, "timeout", time.Minute, "How long to wait for the new tokens")

	return does(command, func(names []string) error {
		if *all == (len(names) > 0 || cluster.selector != "") {
			return usage("name the tokens to renew, or else give --all")
		}
		ctx := command.Context()
		api, found, err := cluster.find(ctx, names, inventory.TakeResources)
		if err != nil {
			return err
		}
		printUnchecked(command, found)
		resources := found.Resources
		// One resource's failure does not keep the others from being renewed.
		request, failures := time.Now().UTC().Format(time.RFC3339Nano), make([]error, len(resources))
		for i, resource := range resources {
			failures[i] = requestRenewal(ctx, api, resource.Resource, request)
		}
		var renewed []summary
		deadline := time.Now().Add(*timeout)
		for i, resource := range resources {
			if failures[i] == nil {
				failures[i] = awaitRenewal(ctx, api, &resource, deadline)
			}
			if failures[i] == nil {
				renewed = append(renewed, summarize(resource, time.Now()))
			} else {
				failures[i] = fmt.Errorf("%s: %w", resource, failures[i])
			}
		}
		if len(renewed) > 0 || len(resources) == 0 {
			err = printSummaries(out, renewed, time.Now())
		}
		return errors.Join(append(failures, err)...)
	})
}

func requestRenewal(ctx context.Context, api client.Client, resource v1alpha1.Resource, request string) error {
	if unreadable := decode.Problem(resource); unreadable != nil {
		return fmt.Errorf("%s: %s", unreadable.Reason, printable(unreadable.Message))
	}
	if resource.Common().Suspend {
		return errors.New("renewal is suspended; set spec.suspend to false")
	}
	patch := fmt.Appendf(nil, `{"metadata":{"annotations":{%q:%q}}}`, v1alpha1.RenewRequestedAnnotation, request)
	return api.Patch(ctx, resource, client.RawPatch(types.MergePatchType, patch))
}

// awaitRenewal needs no right to read Secrets. It also takes someone else's later request for its own.
func awaitRenewal(ctx context.Context, api client.Client, resource *inventory.Resource, deadline time.Time) error {
	for ; ; time.Sleep(renewPoll) {
		current := resource.Kind.New()
		if err := api.Get(ctx, client.ObjectKeyFromObject(resource.Resource), current); err != nil {
			return err
		}
		resource.Resource = current
		status, now := current.TokenStatus(), time.Now()
		handled := status.LastHandledRenewRequest == current.GetAnnotations()[v1alpha1.RenewRequestedAnnotation]
		state, late := summarize(*resource, now), now.After(deadline)
		switch {
		case handled && state.Ready:
			return nil
		case handled && (late || meta.IsStatusConditionTrue(status.Conditions, v1alpha1.ConditionStalled)):
			return fmt.Errorf("%s: %s", state.Reason, printable(state.Message))
		case late:
			return errors.New("the operator has not taken up the request yet; run `sott doctor`, or raise --timeout")
		}
	}
}
