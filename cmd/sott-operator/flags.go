package main

import (
	"cmp"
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
	"github.com/sott-operator/sott-operator/internal/operator/fairqueue"
	"github.com/sott-operator/sott-operator/internal/operator/watchcache"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// settings are the values of the command-line flags.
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
	// loginRadius is the client for loginRadiusURL.
	loginRadius  *loginradius.API
	printVersion bool
	limits       fairqueue.Limits
	log          zap.Options
}

// parseFlags parses and validates the command line. It prints any error to out, so the caller does not need to.
func parseFlags(args []string, out io.Writer) (*settings, error) {
	s := &settings{}
	flags := flag.NewFlagSet("sott-operator", flag.ContinueOnError)
	flags.SetOutput(out)
	s.registerFlags(flags)
	if err := flags.Parse(args); err != nil {
		return nil, err
	}
	err := s.completeAndValidate(flags.Args())
	if err != nil {
		_, _ = fmt.Fprintln(out, err)
	}
	return s, err
}

func (s *settings) registerFlags(flags *flag.FlagSet) {
	flags.StringVar(&s.metricsAddress, "metrics-bind-address", "0",
		"The address to serve metrics on, such as :8443. The value 0 turns metrics off.")
	flags.BoolVar(&s.metricsSecure, "metrics-secure", true,
		"Serve metrics over HTTPS, and only to clients that the API server authorises for /metrics.")
	flags.StringVar(&s.metricsCertPath, "metrics-cert-path", "",
		"A folder with the tls.crt and tls.key for serving metrics. The default is a self-signed certificate.")
	flags.StringVar(&s.probeAddress, "health-probe-bind-address", ":8081",
		"The address to serve /healthz and /readyz on. The value 0 turns them off.")

	flags.BoolVar(&s.leaderElect, "leader-elect", false,
		"Use a Lease to elect one replica as the leader. Only the leader renews tokens.")
	flags.StringVar(&s.election.Namespace, "leader-election-namespace", "",
		"The namespace of the Lease. The default is the namespace of the operator's pod.")
	flags.DurationVar(&s.election.LeaseDuration, "leader-elect-lease-duration", lease.Duration,
		"How long a standby replica waits after the last renewal of the Lease before it takes over.")
	flags.DurationVar(&s.election.RenewDeadline, "leader-elect-renew-deadline", lease.RenewDeadline,
		"How long the leader tries to renew the Lease before it starts a new attempt. "+
			"It keeps renewing tokens in the meantime.")
	flags.DurationVar(&s.election.RetryPeriod, "leader-elect-retry-period", lease.RetryPeriod,
		"How long a replica waits between attempts to renew or acquire the Lease.")

	flags.Func("watch-namespaces",
		"Watch only these `namespaces`, separated by commas. The operator then needs only a Role in each of them, "+
			"but a target Secret must be in the same namespace as its resource.",
		s.addNamespaces)
	flags.Func("watch-label-selector",
		"Manage only the resources whose labels match this `selector`. Each selector has its own Lease.",
		s.setSelector)
	flags.BoolVar(&s.refreshPods, "refresh-pods", false,
		"Enable spec.refreshPods, which annotates pods so that kubelet updates their mounted token at once. "+
			"The operator then needs permission to list, watch and patch pods.")
	flags.StringVar(&s.loginRadiusURL, "loginradius-api-url", loginradius.DefaultURL,
		"The URL of the LoginRadius API, for the issuers ServerTime and API and for spec.verifyCredentials. "+
			"Credentials are sent to this URL.")
	flags.IntVar(&s.limits.Shared, "concurrency", 16,
		"How many requests to send at a time. If all of them have waited 2s for a response, "+
			"each namespace may send one more for each kind of work, such as tokens and statuses.")
	flags.IntVar(&s.limits.Own, "extra-concurrency", 0,
		"How many of those further requests all namespaces together may send. 0 means 8 times --concurrency. "+
			"Pod refresh has both limits again, for its own requests.")
	flags.BoolVar(&s.printVersion, "version", false, "Print the version and exit.")

	s.log.BindFlags(flags)      // This adds the --zap-* flags.
	config.RegisterFlags(flags) // This adds --kubeconfig.
}

// completeAndValidate creates the LoginRadius client, and returns an error for the first setting that is not valid.
// args are the arguments that follow the flags, of which there must be none.
func (s *settings) completeAndValidate(args []string) error {
	var err error
	s.loginRadius, err = loginradius.NewAPI(s.loginRadiusURL, nil)
	if err != nil {
		return fmt.Errorf("--loginradius-api-url: %w", err)
	}
	if len(args) > 0 {
		return fmt.Errorf("unexpected argument %q: write a flag as --name=value", args[0])
	}
	s.limits.Own = cmp.Or(s.limits.Own, 8*s.limits.Shared)
	if s.limits.Shared < 1 || s.limits.Own < 1 {
		return errors.New("--concurrency must be at least 1, and --extra-concurrency must not be negative")
	}
	if err := s.validateElection(); err != nil {
		return err
	}
	return s.validateMetricsCertificate()
}

func (s *settings) validateElection() error {
	options := s.election
	// client-go adds jitter to the retry period, and requires the renew deadline to be longer than this.
	jitteredRetrySeconds := leaderelection.JitterFactor * options.RetryPeriod.Seconds()
	inPod := os.Getenv("KUBERNETES_SERVICE_HOST") != ""
	switch {
	case options.LeaseDuration < time.Second || options.LeaseDuration%time.Second != 0:
		return errors.New("--leader-elect-lease-duration must be a whole number of seconds, such as 14s")
	case options.RenewDeadline >= options.LeaseDuration:
		return errors.New("--leader-elect-renew-deadline must be less than --leader-elect-lease-duration")
	case options.RetryPeriod <= 0 || options.RenewDeadline.Seconds() <= jitteredRetrySeconds:
		return errors.New("--leader-elect-retry-period must be above zero, " +
			"and --leader-elect-renew-deadline over 1.2 times as long")
	case s.leaderElect && options.Namespace == "" && !inPod:
		return errors.New("outside a pod, --leader-elect needs --leader-election-namespace")
	}
	return nil
}

// validateMetricsCertificate checks that the certificate in --metrics-cert-path can be loaded.
// If the files were missing, the metrics server would silently use a self-signed certificate.
func (s *settings) validateMetricsCertificate() error {
	if s.metricsCertPath == "" {
		return nil
	}
	certFile := filepath.Join(s.metricsCertPath, "tls.crt")
	keyFile := filepath.Join(s.metricsCertPath, "tls.key")
	if _, err := tls.LoadX509KeyPair(certFile, keyFile); err != nil {
		return fmt.Errorf("--metrics-cert-path must be a folder with tls.crt and tls.key: %w", err)
	}
	return nil
}

// addNamespaces handles --watch-namespaces, which may be given more than once. It keeps the namespaces sorted and
// free of duplicates, because the name of the Lease is derived from them.
func (s *settings) addNamespaces(list string) error {
	isSeparator := func(r rune) bool { return r == ',' || unicode.IsSpace(r) }
	for _, name := range strings.FieldsFunc(list, isSeparator) {
		if len(validation.IsDNS1123Label(name)) > 0 {
			return fmt.Errorf("%q is not a namespace's name: "+
				"write a list such as web,mobile, or leave the flag out for all", name)
		}
		s.scope.Namespaces = append(s.scope.Namespaces, name)
	}
	slices.Sort(s.scope.Namespaces)
	s.scope.Namespaces = slices.Compact(s.scope.Namespaces)
	return nil
}

// setSelector handles --watch-label-selector.
func (s *settings) setSelector(text string) error {
	selector, err := labels.Parse(text)
	if err != nil {
		return fmt.Errorf("%w; write a label selector, such as shard=a or !shard", err)
	}
	s.scope.Selector = selector
	return nil
}

// maxVerbosity is the highest log level that --zap-log-level can turn on. At higher levels client-go logs
// the bodies of requests and responses, which include the contents of Secrets.
const maxVerbosity = 5

// newLogger returns the logger that the --zap-* flags describe, with its verbosity limited to maxVerbosity.
func (s *settings) newLogger() logr.Logger {
	if requested := s.log.Level; requested != nil {
		s.log.Level = uberzap.LevelEnablerFunc(func(level zapcore.Level) bool {
			// zap represents verbosity n as the level -n.
			return level >= -maxVerbosity && requested.Enabled(level)
		})
	}
	if s.log.StacktraceLevel == nil {
		s.log.StacktraceLevel = zapcore.PanicLevel // An error is about the cluster, so a stack trace would not help.
	}
	return zap.New(zap.UseFlagOptions(&s.log))
}
