package main

import (
	"crypto/tls"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/go-logr/logr"
	uberzap "go.uber.org/zap"
	"go.uber.org/zap/zapcore"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/validation"
	"k8s.io/client-go/tools/leaderelection"
	"sigs.k8s.io/controller-runtime/pkg/client/config"
	"sigs.k8s.io/controller-runtime/pkg/log/zap"

	"github.com/sott-operator/sott-operator/internal/core/lease"
	"github.com/sott-operator/sott-operator/internal/operator/election"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

type settings struct {
	metricsAddress  string
	metricsSecure   bool
	metricsCertPath string
	probeAddress    string
	leaderElect     bool
	election        election.Options
	scope           watchcache.Scope
	refreshPods     bool
	loginRadiusURL  string
	loginRadius     *loginradius.API
	version         bool
	concurrency     int
	log             zap.Options
}

// parseFlags explains any error on out.
func parseFlags(args []string, out io.Writer) (*settings, error) {
	s := &settings{}
	flags := flag.NewFlagSet("sott-operator", flag.ContinueOnError)
	flags.SetOutput(out)
	flags.StringVar(&s.metricsAddress, "metrics-bind-address", "0", "Where to serve metrics, such as :8443; 0 for nowhere.")
	flags.BoolVar(&s.metricsSecure, "metrics-secure", true, "Serve metrics over HTTPS, to clients that the API server authorises for /metrics.")
	flags.StringVar(&s.metricsCertPath, "metrics-cert-path", "", "A folder with tls.crt and tls.key for the metrics. The default is a self-signed certificate.")
	flags.BoolVar(&s.leaderElect, "leader-elect", false, "Elect one of several replicas to do the work, by a lease.")
	flags.StringVar(&s.election.Namespace, "leader-election-namespace", "", "The namespace of the lease. The default is the pod's own.")
	flags.DurationVar(&s.election.LeaseDuration, "leader-elect-lease-duration", lease.Duration,
		"How long a standby waits after the last renewal of the lease before it takes over.")
	flags.DurationVar(&s.election.RenewDeadline, "leader-elect-renew-deadline", lease.RenewDeadline,
		"How long the leader tries one renewal of the lease. It then starts over, and goes on renewing tokens meanwhile.")
	flags.DurationVar(&s.election.RetryPeriod, "leader-elect-retry-period", lease.RetryPeriod,
		"How long a replica waits between attempts to renew or to take the lease.")
	flags.Func("watch-namespaces", "Watch only these `namespaces`, comma-separated. Roles in them are then enough, but targets cannot cross namespaces.", s.addNamespaces)
	flags.Func("watch-label-selector", "Serve only the resources that match this `selector`, under a lease of their own.", s.setSelector)
	flags.BoolVar(&s.refreshPods, "refresh-pods", false, "Serve spec.refreshPods, by annotating pods. Needs the right to list, watch and patch them.")
	flags.StringVar(&s.loginRadiusURL, "loginradius-api-url", loginradius.DefaultURL, "Where the issuers ServerTime and API send their requests, and so credentials.")
	flags.BoolVar(&s.version, "version", false, "Print the version and exit.")
	flags.StringVar(&s.probeAddress, "health-probe-bind-address", ":8081", "Where to serve /healthz and /readyz; 0 for nowhere.")
	flags.IntVar(&s.concurrency, "concurrency", 16,
		"How many requests to send at a time. When none is answered for 2s, each namespace may send one more.")
	s.log.BindFlags(flags)
	config.RegisterFlags(flags)
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	err := s.check(flags.Args())
	if err != nil {
		_, _ = fmt.Fprintln(out, err)
	}
	return s, err
}

func (s *settings) check(args []string) (err error) {
	if s.loginRadius, err = loginradius.NewAPI(s.loginRadiusURL, nil); err != nil {
		return fmt.Errorf("--loginradius-api-url: %w", err)
	}
	switch {
	case len(args) > 0:
		return fmt.Errorf("unexpected argument %q: write a flag as --name=value", args[0])
	case s.concurrency < 1:
		return errors.New("--concurrency must be at least 1")
	case s.election.LeaseDuration < time.Second || s.election.LeaseDuration%time.Second != 0:
		return errors.New("--leader-elect-lease-duration must be a whole number of seconds, such as 14s")
	case s.election.RenewDeadline >= s.election.LeaseDuration:
		return errors.New("--leader-elect-renew-deadline must be less than --leader-elect-lease-duration")
	case s.election.RetryPeriod <= 0,
		s.election.RenewDeadline.Seconds() <= leaderelection.JitterFactor*s.election.RetryPeriod.Seconds():
		return errors.New("--leader-elect-retry-period must be above zero, and --leader-elect-renew-deadline over 1.2 times as long")
	case s.leaderElect && s.election.Namespace == "" && os.Getenv("KUBERNETES_SERVICE_HOST") == "":
		return errors.New("outside a pod, --leader-elect needs --leader-election-namespace")
	case s.metricsCertPath != "":
		// The metrics server would fall back to a self-signed certificate without a word.
		if _, err := tls.LoadX509KeyPair(filepath.Join(s.metricsCertPath, "tls.crt"), filepath.Join(s.metricsCertPath, "tls.key")); err != nil {
			return fmt.Errorf("--metrics-cert-path must be a folder with tls.crt and tls.key: %w", err)
		}
	}
	return nil
}

func (s *settings) addNamespaces(list string) error {
	for _, name := range strings.FieldsFunc(list, func(r rune) bool { return r == ',' || unicode.IsSpace(r) }) {
		if len(validation.IsDNS1123Label(name)) > 0 {
			return fmt.Errorf("%q is not a namespace's name: write a list such as web,mobile, or leave the flag out for all", name)
		}
		s.scope.Namespaces = append(s.scope.Namespaces, name)
	}
	s.scope.Namespaces = slices.Compact(slices.Sorted(slices.Values(s.scope.Namespaces)))
	return nil
}

func (s *settings) setSelector(text string) (err error) {
	if s.scope.Selector, err = labels.Parse(text); err != nil {
		return fmt.Errorf("%w; write a label selector, such as shard=a or !shard", err)
	}
	return nil
}

// maxVerbosity stays below the levels at which client-go logs the bodies of requests, and so Secrets.
const maxVerbosity = 5

func (s *settings) logger() logr.Logger {
	if asked := s.log.Level; asked != nil {
		s.log.Level = uberzap.LevelEnablerFunc(func(level zapcore.Level) bool { return level >= -maxVerbosity && asked.Enabled(level) })
	}
	return zap.New(zap.UseFlagOptions(&s.log))
}
