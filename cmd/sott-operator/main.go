// Command sott-operator keeps short-lived tokens fresh in Secrets.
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
	case settings.version:
		fmt.Println("sott-operator", version.String())
		return
	}
	tuneRuntime()
	tunePings()
	logger := settings.logger()
	log.SetLogger(logger)
	klog.SetLogger(logger)
	if err := run(signals.SetupSignalHandler(), settings); err != nil {
		logger.Error(err, "The operator stops")
		os.Exit(1)
	}
}

// tuneRuntime sets GOGC and GOMAXPROCS, unless the environment already does.
func tuneRuntime() {
	// The heap is mostly long-lived caches, so collecting sooner than Go's default saves a third of it for little CPU.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(30)
	}
	// The work is short steps between waits. A second thread would spend more on being woken than on its share.
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
}

// tunePings has client-go find a dead connection in about 10 seconds rather than 45: it sends a ping after
// 5 seconds of silence, and waits 5 more for the answer. client-go takes these settings only from the environment.
func tunePings() {
	for _, name := range []string{"HTTP2_READ_IDLE_TIMEOUT_SECONDS", "HTTP2_PING_TIMEOUT_SECONDS"} {
		if os.Getenv(name) == "" {
			_ = os.Setenv(name, "5") // It fails only for a name that is not valid.
		}
	}
}

func run(ctx context.Context, settings *settings) error {
	log.Log.Info("Starting", "version", version.String(), "scope", settings.scope.String())
	if len(settings.scope.Namespaces) > 0 {
		log.Log.Info("Watching some namespaces only: a target must be in its resource's own namespace, and namespaceSelector is unavailable", "namespaces", settings.scope.Namespaces)
	}
	cluster, err := config.GetConfig()
	if err != nil {
		return fmt.Errorf("finding the cluster (outside a pod, pass --kubeconfig): %w", err)
	}
	cluster.DisableCompression = true // Compressing each watch event costs the API server more than it saves.
	if host := os.Getenv("KUBERNETES_SERVICE_HOST"); host != "" && cluster.Proxy == nil && strings.Contains(cluster.Host, host) {
		cluster.Proxy = func(*http.Request) (*url.URL, error) { return nil, nil } // HTTPS_PROXY is for the way out to a vendor.
	}
	reconciling := controllers.Options{
		Kinds:       issuer.Kinds(settings.loginRadius),
		Concurrency: settings.concurrency,
		Scope:       settings.scope,
	}
	if settings.refreshPods {
		reconciling.Pods, err = podrefresh.New(cluster, settings.scope.Namespaces, settings.concurrency)
		if err != nil {
			return err
		}
	}
	if settings.leaderElect {
		settings.election.Name = lease.Name(settings.scope.String())
		reconciling.Election, err = election.New(cluster, settings.election)
		if err != nil {
			return fmt.Errorf("setting up the election: %w", err)
		}
	}
	options := manager.Options{
		HealthProbeBindAddress: settings.probeAddress,
		Metrics:                metricsserver.Options{BindAddress: settings.metricsAddress, CertDir: settings.metricsCertPath},
	}
	if settings.metricsSecure {
		options.Metrics.SecureServing, options.Metrics.FilterProvider = true, metrics.Guard
	}
	mgr, err := manager.New(cluster, options)
	if err != nil {
		return err
	}
	err = controllers.Setup(mgr, reconciling)
	if err != nil {
		return err
	}
	return mgr.Start(ctx)
}
