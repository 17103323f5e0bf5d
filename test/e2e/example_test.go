//go:build e2e && example

package e2e

import (
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"sigs.k8s.io/controller-runtime/pkg/client"

	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// markup is the name of the user who signs up. The page must show it as text, and not as HTML.
const markup = `<img src=x onerror=alert(1)><b>Zoë & "Co"</b>`

// A signupPage is a running pod of examples/signup, and the stand-in that it registers users with.
type signupPage struct {
	pod    corev1.Pod
	vendor *standin.LoginRadius
	tenant *standin.Tenant
	// certificate is the file that makes Node trust the vendor.
	certificate string

	mu sync.Mutex
	// users are the users whose registration the stand-in accepted.
	users []string
}

func TestTheExample(t *testing.T) {
	p := &signupPage{}
	p.startVendor(t)
	p.deploy(t)

	t.Run("serves the token uncached, and nothing else", p.checkWhatIsServed)
	t.Run("signs up after the first token has expired", func(t *testing.T) { p.wantSignUp(t, "signed-up") })
	t.Run("signs up with the operator stopped", func(t *testing.T) {
		stopOperator(t)
		p.wantSignUp(t, "without-operator")
		var target corev1.Secret
		key := client.ObjectKey{Namespace: p.pod.Namespace, Name: "signup-page"}
		must(t, cluster.Client.Get(t.Context(), key, &target))
		if err := p.vendor.Register(t.Context(), testbed.APIKey, string(target.Data["token"])); err == nil {
			t.Error("the Secret's own token still works, so this shows nothing")
		}
	})
	t.Run("shows a refusal, and keeps the form", func(t *testing.T) {
		p.tenant.Behave(standin.Behaviour{Secrets: []string{"another secret"}})
		if seen := p.visit(t, "refused"); seen.Status != "The stand-in refuses this" || seen.NameLeft != markup {
			t.Errorf("the page says %q, and its name is %q", seen.Status, seen.NameLeft)
		}
	})
}

// startVendor serves the stand-in so that the unchanged example can reach it: with TLS on port 443, and with CORS
// headers that allow any origin.
func (p *signupPage) startVendor(t *testing.T) {
	p.vendor = standin.NewLoginRadius()
	t.Cleanup(p.vendor.Close)
	p.tenant = p.vendor.AddTenant(testbed.APIKey, testbed.APISecret)
	front := httptest.NewUnstartedServer(http.HandlerFunc(p.serveVendor))
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:443")
	must(t, errors.Join(err, front.Listener.Close()))
	front.Listener = listener
	front.StartTLS()
	t.Cleanup(front.Close)
	p.certificate = filepath.Join(t.TempDir(), "vendor.pem")
	encoded := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: front.Certificate().Raw})
	must(t, os.WriteFile(p.certificate, encoded, 0o600))
}

func (p *signupPage) serveVendor(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Access-Control-Allow-Origin", "*")
	w.Header().Set("Access-Control-Allow-Headers", "Content-Type, X-LoginRadius-Sott")
	if r.Method == http.MethodOptions {
		return
	}
	var user struct {
		FirstName, Password string
		Email               []struct{ Value string }
	}
	if err := json.NewDecoder(r.Body).Decode(&user); err != nil || len(user.Email) != 1 || user.Password == "" {
		http.Error(w, "that is not a user", http.StatusBadRequest)
		return
	}
	verdict := httptest.NewRecorder()
	p.vendor.Config.Handler.ServeHTTP(verdict, r)
	if verdict.Code == http.StatusOK {
		p.mu.Lock()
		p.users = append(p.users, strings.TrimSpace(user.Email[0].Value+" "+user.FirstName))
		p.mu.Unlock()
	}
	w.WriteHeader(verdict.Code)
	_, _ = verdict.Body.WriteTo(w)
}

// deploy applies the example unchanged. It shortens the validity before it creates the credentials Secret, so that
// the first token is already short. That Secret has the SOTT key, and no API secret.
func (p *signupPage) deploy(t *testing.T) {
	namespace := newNamespace(t)
	restrict(t, namespace)
	kubectl(t, "apply", "-n", namespace, "-k", "examples/signup")
	kubectl(t, "patch", "-n", namespace, "sott/signup-page", "--type=merge",
		"-p", `{"spec": {"validity": "10s", "reserve": "1h"}}`)
	must(t, cluster.Client.Create(t.Context(), testbed.KeyOnlyCredentials(namespace)))
	_, err := cluster.Kubectl(t.Context(), "",
		"rollout", "status", "-n", namespace, "deployment/signup-page", "--timeout=3m")
	if err != nil {
		t.Fatal(err, kubectl(t, "describe", "-n", namespace, "pods"))
	}
	var pods corev1.PodList
	must(t, cluster.Client.List(t.Context(), &pods, client.InNamespace(namespace)))
	p.pod = pods.Items[0]
}

func (p *signupPage) url() string { return "http://" + p.pod.Status.PodIP + ":8080" }

// volume returns where kubelet keeps one of the pod's volumes.
func (p *signupPage) volume(plugin, name string) string {
	return fmt.Sprintf("/var/lib/kubelet/pods/%s/volumes/kubernetes.io~%s/%s", p.pod.UID, plugin, name)
}

func (p *signupPage) checkWhatIsServed(t *testing.T) {
	get := func(path string) (*http.Response, string) {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, p.url()+path, nil)
		must(t, err)
		response, err := new(http.Transport).RoundTrip(request)
		must(t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		must(t, err)
		return response, string(body)
	}
	response, body := get("/sott.json") //nolint:bodyclose // get has closed it.
	var served struct{ APIKey, Sott string }
	must(t, json.Unmarshal([]byte(body), &served))
	must(t, p.vendor.Register(t.Context(), served.APIKey, served.Sott))
	if got := response.Header.Get("Cache-Control"); got != "no-store" {
		t.Errorf("Cache-Control is %q", got)
	}

	names := []string{"..data/", "..data/sott.json", "..data/token", "sott.json/", "sott.json/../token", "%74oken"}
	folders := []string{
		p.volume("empty-dir", "sott"),
		p.volume("secret", "sott-from-sott"),
		p.volume("configmap", "page"),
	}
	for _, folder := range folders {
		entries, err := os.ReadDir(folder)
		must(t, err)
		for _, entry := range entries {
			names = append(names, entry.Name())
		}
	}
	if !slices.Contains(names, "reserve.json") || !slices.Contains(names, "nginx.conf") {
		t.Fatalf("the volumes hold %v", names)
	}
	for _, name := range names {
		for _, folder := range []string{"/", "/sott/", "/target/", "/../sott/"} {
			path := folder + name
			response, _ := get(path) //nolint:bodyclose // get has closed it.
			public := slices.Contains([]string{"/sott.json", "/signup.js", "/style.css"}, path)
			succeeded := response.StatusCode < 400
			if public != succeeded {
				t.Errorf("%s: %s", path, response.Status)
			}
		}
	}
}

// A visit is the report that test/e2e/user/signup.js prints after it has used the page in a browser.
type visit struct {
	FirstToken, Status, NameLeft string
	Errors                       []string
	ElementsInStatus             int
}

func (p *signupPage) visit(t *testing.T, screenshot string) (seen visit) {
	t.Helper()
	browser, err := exec.LookPath("chromium")
	must(t, err)
	command := exec.CommandContext(t.Context(), "node", "test/e2e/user/signup.js",
		browser, p.url(), markup, "bin/example/"+screenshot+".png")
	command.Dir = testbed.Root()
	command.Stderr = t.Output()
	command.Env = append(os.Environ(),
		"SOTT_FILE="+p.volume("empty-dir", "sott")+"/sott.json",
		"LOGINRADIUS_DOMAIN=127.0.0.1",
		"NODE_EXTRA_CA_CERTS="+p.certificate)
	out, err := command.Output()
	must(t, err)
	must(t, json.Unmarshal(out, &seen))
	return seen
}

func (p *signupPage) wantSignUp(t *testing.T, screenshot string) {
	t.Helper()
	seen := p.visit(t, screenshot)
	if !strings.HasPrefix(seen.Status, "Welcome, "+markup+".") || seen.ElementsInStatus != 0 || len(seen.Errors) != 0 {
		t.Errorf("the page says %q in %d elements, with the errors %q", seen.Status, seen.ElementsInStatus, seen.Errors)
	}
	if claims, err := testbed.Minter().Read(seen.FirstToken); err != nil || time.Now().Before(claims.ExpiresAt) {
		t.Errorf("the first token has not expired: %v", err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	want := []string{"early@example.com", "late@example.com", "page@example.com " + markup}
	if !slices.Equal(p.users, want) {
		t.Errorf("the vendor took %q, want %q", p.users, want)
	}
	p.users = nil
}
