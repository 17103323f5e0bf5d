// Command sott-operator is a Kubernetes operator that writes short-lived tokens to Secrets, and renews them before
// they expire. It serves the kinds SottToken, OpenTokToken and TokenSource.
//
// This package parses the flags and starts a controller-runtime manager. The reconciler is in package controllers.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"runtime"
	"runtime/debug"
	"strings"

	"k8s.io/client-go/rest"
	"k8s.io/klog/v2"
	"sigs.k8s.io/controller-runtime/pkg/client/config"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/manager/signals"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"

	"github.com/sott-operator/sott-operator/controllers"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/lease"
	"github.com/sott-operator/sott-operator/internal/operator/election"
	"github.com/sott-operator/sott-operator/internal/operator/metrics"
	"github.com/sott-operator/sott-operator/internal/operator/podrefresh"
	"github.com/sott-operator/sott-operator/internal/version"
)

func main() {
	settings, err := parseFlags(os.Args[1:], os.Stderr)
	switch {
	case errors.Is(err, flag.ErrHelp):
		return
	case err != nil:
		os.Exit(2)
	case settings.printVersion:
		fmt.Println("sott-operator", version.String())
		return
	}
	tuneRuntime()
	tuneHTTP2Pings()
	logger := settings.newLogger()
	log.SetLogger(logger)
	klog.SetLogger(logger)
	ctx := signals.SetupSignalHandler()
	if err := run(ctx, settings); err != nil {
		logger.Error(err, "The operator stops")
		os.Exit(1)
	}
}

// tuneRuntime sets GOGC and GOMAXPROCS, unless the environment already does.
func tuneRuntime() {
	// The heap consists mostly of long-lived caches. Collecting garbage sooner than Go's default makes it
	// a third smaller, and costs little CPU.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(30)
	}
	// The operator computes only briefly between waits for the network. Waking a second thread would cost
	// more CPU than the work that the thread would take over.
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
}

// tuneHTTP2Pings makes client-go detect a dead connection in about 10 seconds instead of 45. It then sends a ping
// after 5 seconds of silence, and waits 5 more for the response. client-go reads these settings only from the
// environment. Values that are already set there are kept.
func tuneHTTP2Pings() {
	for _, name := range []string{"HTTP2_READ_IDLE_TIMEOUT_SECONDS", "HTTP2_PING_TIMEOUT_SECONDS"} {
		if os.Getenv(name) == "" {
			_ = os.Setenv(name, "5") // Setenv fails only for an invalid name.
		}
	}
}

// run sets up the manager and the controllers, and runs them until the context ends.
func run(ctx context.Context, settings *settings) error {
	log.Log.Info("Starting", "version", version.String(), "scope", settings.scope.String())
	if len(settings.scope.Namespaces) > 0 {
		const message = "Watching some namespaces only: " +
			"a target must be in its resource's own namespace, so share tokens through a TokenSource"
		log.Log.Info(message, "namespaces", settings.scope.Namespaces)
	}
	restConfig, err := loadRESTConfig()
	if err != nil {
		return err
	}
	controllerOptions, err := newControllerOptions(restConfig, settings)
	if err != nil {
		return err
	}
	mgr, err := manager.New(restConfig, newManagerOptions(settings))
	if err != nil {
		return err
	}
	err = controllers.Setup(mgr, controllerOptions)
	if err != nil {
		return err
	}
	return mgr.Start(ctx)
}

// loadRESTConfig returns the configuration for connecting to the API server.
func loadRESTConfig() (*rest.Config, error) {
	restConfig, err := config.GetConfig()
	if err != nil {
		return nil, fmt.Errorf("finding the cluster (outside a pod, pass --kubeconfig): %w", err)
	}
	// Compressing each watch event would cost the API server more than it saves.
	restConfig.DisableCompression = true

	// HTTPS_PROXY is meant for requests to a vendor. The pod's own API server is reached without a proxy.
	serviceHost := os.Getenv("KUBERNETES_SERVICE_HOST")
	isInCluster := serviceHost != "" && strings.Contains(restConfig.Host, serviceHost)
	if isInCluster && restConfig.Proxy == nil {
		restConfig.Proxy = func(*http.Request) (*url.URL, error) { return nil, nil }
	}
	return restConfig, nil
}

// newControllerOptions creates the pod refresher and the leader election, if the flags turn them on.
func newControllerOptions(restConfig *rest.Config, settings *settings) (controllers.Options, error) {
	options := controllers.Options{
		Kinds:       issuer.Kinds(),
		LoginRadius: settings.loginRadius,
		Limits:      settings.limits,
		Scope:       settings.scope,
	}
	var err error
	if settings.refreshPods {
		options.PodRefresher, err = podrefresh.New(restConfig, settings.scope.Namespaces, settings.limits)
		if err != nil {
			return controllers.Options{}, err
		}
	}
	if settings.leaderElect {
		// Operators with different scopes manage different resources, so each scope has its own Lease.
		settings.election.Name = lease.Name(settings.scope.String())
		options.Election, err = election.New(restConfig, settings.election)
		if err != nil {
			return controllers.Options{}, fmt.Errorf("setting up the election: %w", err)
		}
	}
	return options, nil
}

// newManagerOptions configures the manager's health probes and metrics server.
// The manager's own leader election stays off, for the reason that package election gives.
func newManagerOptions(settings *settings) manager.Options {
	options := manager.Options{
		HealthProbeBindAddress: settings.probeAddress,
		Metrics: metricsserver.Options{
			BindAddress: settings.metricsAddress,
			CertDir:     settings.metricsCertPath,
		},
	}
	if settings.metricsSecure {
		options.Metrics.SecureServing = true
		options.Metrics.FilterProvider = metrics.AuthFilter
	}
	return options
}
