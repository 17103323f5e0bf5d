package main

import (
	"context"
	"fmt"
	"strings"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// showSource applies the sample source in the namespace identity, and the sample that uses it in the namespace web.
// It then shows that web has a token that the stand-in accepts, and no credentials.
func showSource(ctx context.Context, cluster *testbed.Cluster, vendor *standin.LoginRadius) error {
	fmt.Println("\nServing a second namespace. The team of identity keeps the credentials, and grants web tokens.")
	for _, step := range []struct {
		args  string
		shown bool
	}{
		{"create namespace identity", false},
		{"create namespace web", false},
		{"apply -f config/samples/tokensource.yaml", true},
		{"apply -f config/samples/sotttoken-from-source.yaml", true},
		{"wait sott/signup -n web --for=condition=Ready", false},
		{"wait toksrc/loginradius -n identity --for=jsonpath={.status.resources}=1", false},
		{"get toksrc -n identity", true},
		{"get sott,secrets -n web", true},
	} {
		out, err := cluster.Kubectl(ctx, "", strings.Fields(step.args)...)
		if err != nil {
			return err
		}
		if step.shown {
			fmt.Printf("\n$ kubectl %s\n%s", step.args, out)
		}
	}
	var secret corev1.Secret
	if err := cluster.Client.Get(ctx, types.NamespacedName{Namespace: "web", Name: "signup"}, &secret); err != nil {
		return err
	}
	if err := vendor.Register(ctx, testbed.APIKey, string(secret.Data["token"])); err != nil {
		return fmt.Errorf("the stand-in refused web's token: %w", err)
	}
	fmt.Println("\nThe stand-in accepts the token in web, whose only Secret is that token's.")
	return nil
}
