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

	"k8s.io/client-go/rest"
	"k8s.io/klog/v2"
	"sigs.k8s.io/controller-runtime/pkg/client/config"
	"sigs.k8s.io/controller-runtime/pkg/leaderelection"
	"sigs.k8s.io/controller-runtime/pkg/log"
	"sigs.k8s.io/controller-runtime/pkg/manager"
	"sigs.k8s.io/controller-runtime/pkg/manager/signals"
	metricsserver "sigs.k8s.io/controller-runtime/pkg/metrics/server"

	"github.com/sott-operator/sott-operator/controllers"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/lease"
	"github.com/sott-operator/sott-operator/internal/operator/leaseguard"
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
	logger := settings.logger()
	log.SetLogger(logger)
	klog.SetLogger(logger)
	if err := run(signals.SetupSignalHandler(), settings); err != nil {
		logger.Error(err, "The operator stops")
		os.Exit(1)
	}
}

// tuneRuntime gives way to the environment.
func tuneRuntime() {
	// The heap is mostly long-lived caches, so collecting sooner than Go's default saves a third of it for little CPU.
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(40)
	}
	// The work is short steps between waits. A second thread would spend more on being woken than on its share.
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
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
	cluster.Wrap(new(leaseguard.Guard).Wrap)
	reconciling := controllers.Options{
		Kinds:       issuer.Kinds(settings.loginRadius),
		Concurrency: settings.concurrency,
		Scope:       settings.scope,
	}
	if settings.refreshPods {
		if reconciling.Pods, err = podrefresh.New(cluster, settings.scope.Namespaces); err != nil {
			return err
		}
	}
	lock := &leaseguard.Lock{}
	options := manager.Options{
		HealthProbeBindAddress: settings.probeAddress,
		Metrics:                metricsserver.Options{BindAddress: settings.metricsAddress, CertDir: settings.metricsCertPath},

		LeaderElection: settings.leaderElect, LeaderElectionReleaseOnCancel: true,
		LeaderElectionResourceLockInterface: lock, LeaderElectionID: lease.Name(settings.scope.String()),
		LeaseDuration: new(lease.Duration), RenewDeadline: new(lease.RenewDeadline), RetryPeriod: new(lease.RetryPeriod),
	}
	if settings.metricsSecure {
		options.Metrics.SecureServing, options.Metrics.FilterProvider = true, metrics.Guard
	}
	mgr, err := manager.New(cluster, options)
	if err != nil {
		return err
	}
	if lock.Interface, err = leaderelection.NewResourceLock(rest.CopyConfig(cluster), mgr, leaderelection.Options{
		LeaderElection: settings.leaderElect, LeaderElectionNamespace: settings.leaderNamespace, LeaderElectionID: options.LeaderElectionID, RenewDeadline: lease.RenewDeadline,
	}); err != nil {
		return err
	}
	if err := controllers.Setup(ctx, mgr, reconciling); err != nil {
		return err
	}
	return mgr.Start(ctx)
}
