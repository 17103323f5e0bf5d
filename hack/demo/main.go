// Command demo starts a real API server and the operator on loopback, and shows a token being renewed. It then presents
// the current token and an expired one to a stand-in for LoginRadius, and ends by serving a second namespace from a
// TokenSource. Run it with `make demo`.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// renewals is how many renewals the demo waits for. They are at least 4s apart, so after three of them the first token,
// which is valid for 10s, has expired.
const renewals = 3

func main() {
	keep := flag.Bool("keep", false, "Leave the cluster and the operator running until Ctrl-C.")
	flag.Parse()
	if err := run(*keep); err != nil {
		fmt.Fprintln(os.Stderr, "The demo failed:", err)
		os.Exit(1)
	}
}

func run(keep bool) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()

	fmt.Println("Starting etcd and kube-apiserver on loopback.")
	cluster, err := testbed.Start()
	if err != nil {
		return err
	}
	defer func() {
		fmt.Println("\nCleaning up.")
		err = errors.Join(err, cluster.Stop())
	}()

	vendor := standin.NewLoginRadius()
	defer vendor.Close()
	vendor.AddTenant(testbed.APIKey, testbed.APISecret)

	fmt.Println("Installing the CRDs and starting the operator.")
	if err := cluster.Install(ctx); err != nil {
		return err
	}
	program := filepath.Join(testbed.Root(), "bin", "sott-operator")
	operator, err := cluster.StartOperator(program, "--loginradius-api-url="+vendor.URL)
	if err != nil {
		return err
	}
	err = showRenewals(ctx, cluster, vendor)
	if err == nil {
		err = showSource(ctx, cluster, vendor)
	}
	if err != nil {
		return fmt.Errorf("%w\nThe operator's log:\n%s", err, operator.Log())
	}
	if keep {
		fmt.Printf("\nStill running, until Ctrl-C. In another terminal:\n\n  %s --kubeconfig %s get sott --watch\n",
			testbed.Tool("kubectl"), cluster.Kubeconfig)
		<-ctx.Done()
	}
	return nil
}

// showRenewals applies the sample SottToken with a short validity, and prints each token that its target gets.
func showRenewals(ctx context.Context, cluster *testbed.Cluster, vendor *standin.LoginRadius) error {
	sample, err := os.ReadFile(filepath.Join(testbed.Root(), "config", "samples", "sotttoken.yaml"))
	if err != nil {
		return err
	}
	fmt.Println("Applying config/samples/sotttoken.yaml with a validity of 10s. Its credentials are made up.")
	manifest := strings.Replace(string(sample), "validity: 10m", "validity: 10s", 1)
	if _, err := cluster.Kubectl(ctx, manifest, "apply", "-f", "-"); err != nil {
		return err
	}

	fmt.Printf("\n%-10s %-27s %s\n", "SEEN (UTC)", "TOKEN IN SECRET signup", "DECRYPTED WINDOW")
	var token, first string
	for range 1 + renewals {
		token, err = printNext(ctx, cluster, token)
		if err != nil {
			return err
		}
		first = cmp.Or(first, token)
	}
	table, err := cluster.Kubectl(ctx, "", "get", "sott")
	if err != nil {
		return err
	}
	fmt.Print("\n$ kubectl get sott\n", table)
	return register(ctx, vendor, token, first)
}

// register presents two tokens to the stand-in. It must accept the current one, and refuse the first, which has expired
// by now.
func register(ctx context.Context, vendor *standin.LoginRadius, current, first string) error {
	fmt.Println("\nRegistering at a stand-in for LoginRadius on loopback. It is not the vendor's server,")
	fmt.Println("but it decrypts each token and checks its window.")
	if err := vendor.Register(ctx, testbed.APIKey, current); err != nil {
		return fmt.Errorf("the stand-in refused the current token: %w", err)
	}
	fmt.Println("  with the Secret's current token: accepted")
	refusal := vendor.Register(ctx, testbed.APIKey, first)
	if refusal == nil {
		return errors.New("the stand-in accepted an expired token")
	}
	fmt.Println("  with the first token, now expired: refused,", refusal)
	return nil
}

// printNext waits until the target holds a token other than previous, and prints and returns that token.
func printNext(ctx context.Context, cluster *testbed.Cluster, previous string) (string, error) {
	var secret corev1.Secret
	err := testbed.Until(ctx, time.Minute, func() error {
		name := types.NamespacedName{Namespace: "default", Name: "signup"}
		if err := cluster.Client.Get(ctx, name, &secret); err != nil {
			return err
		}
		if string(secret.Data["token"]) == previous {
			return errors.New("the token was not renewed")
		}
		return nil
	})
	if err != nil {
		return "", err
	}
	now := time.Now().UTC()
	token := string(secret.Data["token"])
	claims, err := testbed.Verify(testbed.Minter(), &secret, "token", now)
	if err != nil {
		return "", err
	}
	fmt.Printf("%-10s %s...%s %s to %s\n", now.Format(time.TimeOnly), token[:16], token[len(token)-8:],
		claims.NotBefore.Format(time.TimeOnly), claims.ExpiresAt.Format(time.TimeOnly))
	return token, nil
}
