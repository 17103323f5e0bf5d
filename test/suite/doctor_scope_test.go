package suite

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestATeamSeesTheTokenThatItReceives(t *testing.T) {
	identity := parallelTest(t)
	web := identity.newNamespace(nil, identity.ns)
	templates := map[string]string{"config.json": "{{ .Token }}"}
	resource := identity.issue(0, v1alpha1.Target{Namespace: web.ns, Name: "shared", Templates: templates})
	web.create(
		web.envPod("env", "shared", "token"),
		web.envPod("template", "shared", "config.json"),
		web.pod("mounts", secretVolume("shared")),
		web.pod("not-shared", secretVolume("video")),
	)
	team := web.readerFlag("team", "*")
	// in runs a subtest in the namespace web.
	in := func(name string, part func(web sandbox)) {
		t.Run(name, func(t *testing.T) { part(sandbox{t, web.ns}) })
	}

	in("status", func(web sandbox) {
		const listed = `%s +SottToken +signup +yes +%s +(9m\S*|10m) .* %s/shared\n`
		out, diagnostics := web.sott(0, "status", team)
		web.wantText(out, fmt.Sprintf(listed, identity.ns, "Received", web.ns), "unknown")
		web.wantText(diagnostics, `Not checked: the SottTokens in namespace "`+identity.ns)
		out, _ = web.sott(0, "status")
		web.wantText(out, fmt.Sprintf(listed, identity.ns, "Issued", web.ns))
		out, _ = web.sott(0, "status", "shared", "-o", "json", team)
		web.wantText(out, `"received": true`, `"safeToMount": null`)
	})
	in("doctor for the team", func(web sandbox) {
		report := web.runDoctor(team)
		web.wantRows(report,
			row{name: "env", problems: "Env"},
			row{name: "template", warnings: "Env", says: "if that template holds the token"},
			row{name: "not-shared", warnings: "MissingSecret"},
		)
		web.wantText(fmt.Sprint(report.Unchecked), `SottTokens in namespace "`+identity.ns, "lease")
		if len(report.Findings) != 1 || report.Checked.Tokens != 1 || report.Checked.Workloads != 4 {
			web.Errorf("got %+v", report)
		}
	})
	in("doctor for an administrator reads no Secret's content", func(web sandbox) {
		watched := web.proxyFlag(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
			if strings.Contains(r.URL.Path, "/secrets") && !strings.Contains(r.Header.Get("Accept"), "PartialObject") {
				web.Errorf("doctor read %s", r.URL.Path)
			}
			next.ServeHTTP(w, r)
		})
		report := web.runDoctor("signup", watched)
		web.wantRows(report, row{name: "env", problems: "Env"}, row{name: "template", problems: "Env"})
	})
	in("no right to Secrets", func(web sandbox) {
		out, _ := web.sott(0, "doctor", web.readerFlag("viewer", "sotttokens"))
		web.wantText(out, "Not checked: what you may not read, .*deployments.*opentoktokens.*secrets",
			"There may be problems")
	})
	in("no right to resources", func(web sandbox) {
		report := web.runDoctor(web.readerFlag("reader", "secrets"))
		web.wantRows(report, row{name: "env", problems: "Env"})
		web.wantText(fmt.Sprint(report.Unchecked), `SottTokens in namespace "`+web.ns)
	})

	// The credentials are deleted so that the operator cannot repair the changes that are made to the target below.
	identity.delete(identity.secretRef("loginradius"))
	identity.wantFailure(resource, "CredentialsNotFound")
	shared := web.secretRef("shared")
	in("not Ready", func(web sandbox) {
		web.wantRows(web.runDoctor(), row{name: "signup", warnings: "CredentialsNotFound"}, row{name: "shared"})
	})
	web.edit(shared, func() {
		earlier := fmt.Sprint(`"issuedAt":`, time.Now().Add(-7*time.Minute).Unix())
		record := shared.Annotations[v1alpha1.RecordAnnotation]
		record = regexp.MustCompile(`"issuedAt":\d+`).ReplaceAllString(record, earlier)
		shared.Annotations[v1alpha1.RecordAnnotation] = record
	})
	in("overdue", func(web sandbox) { web.wantRows(web.runDoctor(), row{name: "shared", problems: "RenewalOverdue"}) })
	web.edit(shared, func() {
		shared.Data["expiresAt"] = []byte(time.Now().Add(-time.Minute).UTC().Format(time.RFC3339))
	})
	in("expired", func(web sandbox) {
		web.wantRows(web.runDoctor(team), row{name: "shared", problems: "Expired", says: "ask the team"})
		out, _ := web.sott(0, "status", team)
		web.wantText(out, `signup +no +Expired +expired`)
	})
}

func TestANamespaceThatDoesNotExistIsAnError(t *testing.T) {
	s := parallelTest(t)
	for _, args := range [][]string{{"doctor"}, {"status"}, {"status", "signup"}, {"renew", "--all"}} {
		t.Run(strings.Join(args, " "), func(t *testing.T) {
			misspelt := sandbox{t, "wbe"}
			_, diagnostics := misspelt.sott(1, args...)
			misspelt.wantText(diagnostics, `namespace "wbe" does not exist`)
		})
	}
	out, _ := s.sott(0, "doctor")
	s.wantText(out, `No tokens found in namespace "`+s.ns)
}

func TestStatusShowsThatATokenIsNotSafeToMount(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(time.Minute)
	defer s.delete(resource)
	out, diagnostics := s.sott(0, "status")
	s.wantText(out, `SAFE TO MOUNT`, `signup +yes +Issued .* no +`+s.ns)
	s.wantText(diagnostics, `signup is not safe to mount: .*raise spec.validity`)
	out, _ = s.sott(0, "status", "-o", "json")
	s.wantText(out, `"safeToMount": false`, `"safeToMountReason": "MarginTooSmall"`)

	s.edit(resource, func() { resource.Spec.Reserve = durationOf(time.Hour) })
	s.wantCondition(resource, "SafeToMount", "True", "ReserveHeld")
	out, _ = s.sott(0, "status")
	s.wantText(out, `reserve only`)
}

func TestInspectReadsATokenAsKubectlPrintsIt(t *testing.T) {
	s := parallelTest(t)
	s.issue(0)
	s.applyOpenTokSample()
	stored := func(secret string) string {
		encoded, err := s.kubectl("", "get", "secret", secret, "-o", "jsonpath={.data.token}")
		s.must(err)
		return encoded
	}
	t.Run("a name", func(t *testing.T) {
		out, _ := sandbox{t, s.ns}.sott(1, "inspect", "signup")
		sandbox{t, s.ns}.wantText(out, "looks like the name of a resource")
	})
	t.Run("base64", func(t *testing.T) {
		sandbox{t, s.ns}.sott(0, "inspect", stored("signup"), "--from-secret", "loginradius")
		out, _ := sandbox{t, s.ns}.sott(1, "opentok", "inspect", stored("lobby"))
		sandbox{t, s.ns}.wantText(out, "Session:", "Unverified")
	})
}

func TestDoctorsRequestsDoNotGrowWithThePods(t *testing.T) {
	s := parallelTest(t)
	s.issue(0)
	var requests atomic.Int64
	// Whether doctor asks for the operator's pods depends on the leases of other tests.
	varies := regexp.MustCompile(`^/api/v1/pods\?labelSelector`)
	counting := s.proxyFlag(func(w http.ResponseWriter, r *http.Request, next http.Handler) {
		if !varies.MatchString(r.URL.RequestURI()) {
			requests.Add(1)
		}
		next.ServeHTTP(w, r)
	})
	made := 0
	count := func(pods int) int64 {
		for ; made < pods; made++ {
			name := fmt.Sprint("own-", made)
			resource := testbed.SottToken(s.ns, name, 0)
			pod := s.pod(name, projectedVolume(name))
			settings := &corev1.ConfigMapProjection{LocalObjectReference: corev1.LocalObjectReference{Name: name}}
			sources := &pod.Spec.Volumes[0].Projected.Sources
			*sources = append(*sources, corev1.VolumeProjection{ConfigMap: settings})
			s.create(resource)
			s.createAndLabel(pod, "v")
			s.wantReady(resource)
		}
		requests.Store(0)
		s.runDoctor(counting)
		return requests.Load()
	}
	few := count(2)
	many := count(8)
	t.Logf("%d requests for 2 pods, and %d for 8", few, many)
	if many != few {
		t.Error("the number of requests grows")
	}
}
