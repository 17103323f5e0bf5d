package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/types"
	"sigs.k8s.io/controller-runtime/pkg/client"
	"sigs.k8s.io/controller-runtime/pkg/client/config"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// runBareClient is the baseline that the operator is compared with. For each SottToken it does the least that a token
// needs: one write of the Secret and one of the status, with no watch, cache or Event. It prints the CPU time that
// those writes took, and then waits until it is stopped.
func runBareClient(ctx context.Context, renew bool) error {
	cluster, err := config.GetConfig()
	scheme := runtime.NewScheme()
	if err := errors.Join(err, corev1.AddToScheme(scheme), v1alpha1.AddToScheme(scheme)); err != nil {
		return err
	}
	cluster.QPS = -1
	api, err := client.New(cluster, client.Options{Scheme: scheme})
	if err != nil {
		return err
	}
	var resources v1alpha1.SottTokenList
	if err := api.List(ctx, &resources); err != nil {
		return err
	}
	testbed.Minter() // Derive the key now, so that its cost is not measured.

	before := ownCPU()
	var group errgroup.Group
	group.SetLimit(workers)
	for i := range resources.Items {
		group.Go(func() error { return bareWrite(ctx, api, &resources.Items[i], renew) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	fmt.Println(ownCPU() - before)
	<-ctx.Done()
	return nil
}

// ownCPU returns the user and system time that this process has used.
func ownCPU() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage)
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// bareWrite mints one token, writes it to the resource's Secret, and updates the resource's status. It patches the
// Secret if renew is true, and otherwise creates it.
func bareWrite(ctx context.Context, api client.Client, resource *v1alpha1.SottToken, renew bool) error {
	now := time.Now().UTC()
	start := now.Add(-resource.Backdate())
	end := now.Add(resource.Validity())
	token, err := testbed.Minter().Mint(start, end)
	if err != nil {
		return err
	}
	secret := &corev1.Secret{
		ObjectMeta: metav1.ObjectMeta{
			Namespace: resource.Namespace,
			Name:      resource.Name,
			Labels:    map[string]string{v1alpha1.ManagedByLabel: "bench"},
		},
		Data: map[string][]byte{
			"token":     []byte(token),
			"notBefore": []byte(start.Format(time.RFC3339)),
			"expiresAt": []byte(end.Format(time.RFC3339)),
		},
	}
	if renew {
		patch, _ := json.Marshal(struct {
			Data map[string][]byte `json:"data"`
		}{secret.Data})
		err = api.Patch(ctx, secret, client.RawPatch(types.MergePatchType, patch))
	} else {
		err = api.Create(ctx, secret)
	}
	if err != nil {
		return err
	}
	resource.Status = v1alpha1.TokenStatus{
		ObservedGeneration: resource.Generation,
		NotBefore:          &metav1.Time{Time: start},
		ExpiresAt:          &metav1.Time{Time: end},
		RenewsAt:           &metav1.Time{Time: now.Add(resource.Validity() / 2)},
		Conditions: []metav1.Condition{{
			Type:               v1alpha1.ConditionReady,
			Status:             metav1.ConditionTrue,
			Reason:             v1alpha1.ReasonIssued,
			LastTransitionTime: resource.CreationTimestamp,
		}},
	}
	return api.Status().Update(ctx, resource)
}
