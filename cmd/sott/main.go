// Command sott mints and inspects tokens, and diagnoses the tokens in a cluster. If the binary is named kubectl-sott,
// it also works as the kubectl plugin "kubectl sott". The commands themselves are in package cli.
package main

import (
	"os"

	"github.com/go-logr/logr"
	"k8s.io/klog/v2"
	"sigs.k8s.io/controller-runtime/pkg/log"

	"github.com/sott-operator/sott-operator/internal/cli"
)

func main() {
	log.SetLogger(logr.Discard())
	klog.SetLogger(logr.Discard())
	os.Exit(cli.Run(os.Args, os.Stdin, os.Stdout, os.Stderr))
}
