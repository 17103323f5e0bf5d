package faults

import (
	"bytes"
	"encoding/base64"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// mentions reports whether a text has a value in it, as it is or in base64.
func mentions(text, value string) bool {
	return strings.Contains(text, value) ||
		strings.Contains(text, base64.RawStdEncoding.EncodeToString([]byte(value))[:40])
}

// etcdFiles returns the content of all of etcd's files, which include its log of every write.
func (w *world) etcdFiles() string {
	var all bytes.Buffer
	files := os.DirFS(w.cluster.Etcd().DataDir)
	w.must(fs.WalkDir(files, ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(files, path)
		all.Write(bytes.TrimRight(content, "\x00"))
		return err
	}))
	return all.String()
}

func TestWithTheKeyOnlyTheSecretIsNowhereAndTheKeyStaysInItsSecret(t *testing.T) {
	t.Parallel()
	w := newEmptyWorld(t)
	vendor := standin.NewLoginRadius()
	defer vendor.Close()
	vendor.AddTenant(testbed.APIKey, testbed.APISecret)
	var mu sync.Mutex
	var requests strings.Builder
	recorder := httptest.NewServer(http.HandlerFunc(func(writer http.ResponseWriter, r *http.Request) {
		dump, _ := httputil.DumpRequest(r, true)
		mu.Lock()
		requests.Write(dump)
		mu.Unlock()
		vendor.Config.Handler.ServeHTTP(writer, r)
	}))
	defer recorder.Close()

	envFile := filepath.Join(t.TempDir(), ".env")
	lines := "LOGINRADIUS_API_KEY=" + testbed.APIKey + "\nLOGINRADIUS_API_SECRET=" + testbed.APISecret
	w.must(os.WriteFile(envFile, []byte(lines), 0o600))
	var derived strings.Builder
	cli.Run([]string{"sott", "derive-key", "--env-file", envFile}, nil, &derived, t.Output())
	w.kubectl(derived.String(), "create", "secret", "generic", "loginradius", "--from-env-file=/dev/stdin")

	metrics, err := testbed.FreeAddress()
	w.must(err)
	operator := w.startOperator(w.operatorAccount(), "--loginradius-api-url="+recorder.URL, "--zap-log-level=debug",
		"--metrics-secure=false", "--metrics-bind-address="+metrics)
	source := testbed.Source("default")
	source.Spec.LoginRadius = &v1alpha1.LoginRadiusSource{Issuer: v1alpha1.IssuerServerTime, VerifyCredentials: true}
	asksVendor := testbed.SottToken("default", "asks", 0)
	asksVendor.Spec.Issuer = v1alpha1.IssuerAPI
	target := v1alpha1.Target{
		Labels:    inGroup("targets"),
		Templates: map[string]string{"all": "{{ .APIKey }} {{ .Token }}"},
	}
	w.create(source, asksVendor, testbed.Consumer(testbed.SottToken("default", "signup", 0, target), source))
	w.promptly(func() error { return w.checkReason("default", "signup", v1alpha1.ReasonIssued) })
	w.promptly(func() error { return w.checkReason("default", "asks", v1alpha1.ReasonCredentialsInvalid) })
	secret, err := w.verify(testbed.Minter(), "default", "signup")
	w.must(err)
	w.must(vendor.Register(t.Context(), testbed.APIKey, string(secret.Data["token"])))

	stored := w.etcdFiles()
	if !mentions(stored, testbed.SottKey) || mentions(stored, testbed.APISecret) {
		t.Error("etcd must have the SOTT key, and not the API secret")
	}
	page, err := testbed.Fetch(t.Context(), "http://"+metrics+"/metrics", "")
	w.must(err)
	mu.Lock()
	defer mu.Unlock()
	for place, text := range map[string]string{
		"the log":                    operator.Log(),
		"the metrics":                page,
		"the requests to the vendor": requests.String(),
		"the Events and statuses":    w.kubectl("", "get", "events,sott,toksrc", "-o", "yaml"),
		"the target":                 string(secret.Data["all"]) + secret.String(),
	} {
		if text == "" || mentions(text, testbed.SottKey) || mentions(text, testbed.SottKey[9:]) {
			t.Errorf("%s: empty, or with the key in it", place)
		}
	}
}
