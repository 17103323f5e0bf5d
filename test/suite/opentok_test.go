package suite

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	kstatus "sigs.k8s.io/cli-utils/pkg/kstatus/status"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/opentok"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// These are the made-up credentials of config/samples/opentoktoken.yaml.
const (
	openTokKey    = "12345678"
	openTokSecret = "0123456789abcdef0123456789abcdef01234567"
)

// applyOpenTokSample applies the sample OpenTokToken "lobby" with its credentials, and waits until it is Ready.
func (s sandbox) applyOpenTokSample() *v1alpha1.OpenTokToken {
	s.Helper()
	_, err := s.kubectl("", "apply", "-f", "config/samples/opentoktoken.yaml")
	s.must(err)
	resource := &v1alpha1.OpenTokToken{ObjectMeta: metav1.ObjectMeta{Namespace: s.ns, Name: "lobby"}}
	s.wantReady(resource)
	return resource
}

// matchesSpec returns a check that a Secret holds a valid OpenTok token with everything that the spec asks for.
func matchesSpec(spec v1alpha1.OpenTokTokenSpec) func(*corev1.Secret) error {
	return func(secret *corev1.Secret) error {
		project, _ := opentok.NewProject(openTokKey, openTokSecret)
		got, err := project.Verify(string(secret.Data["token"]), time.Now())
		matches := err == nil &&
			string(got.Format) == string(spec.Format) &&
			got.SessionID == spec.SessionID &&
			string(got.Role) == string(spec.Role) &&
			got.ConnectionData == spec.ConnectionData &&
			slices.Equal(got.LayoutClasses, spec.InitialLayoutClassList) &&
			got.ExpiresAt.Sub(got.IssuedAt) == spec.Validity.Duration &&
			got.ExpiresAt.Format(time.RFC3339) == string(secret.Data["expiresAt"])
		return expect(matches, "got %+v, %v", got, err)
	}
}

func TestAnOpenTokTokenFollowsEachFieldAndIsRenewed(t *testing.T) {
	s := parallelTest(t)
	resource := s.applyOpenTokSample()
	spec := &resource.Spec
	if spec.Format != "JWT" || spec.Validity.Duration != 24*time.Hour {
		t.Errorf("the defaults are %+v", spec)
	}
	s.wantSecret("lobby", matchesSpec(*spec))
	s.wantHealth(resource, kstatus.CurrentStatus, "Healthy")
	s.wantMetrics(func(m map[string]float64) bool {
		return m[fmt.Sprintf(`sott_token_ready{kind="OpenTokToken",name="lobby",namespace=%q}`, s.ns)] == 1
	})
	for _, change := range []func(){
		func() { spec.Role = "moderator" },
		func() { spec.ConnectionData = strings.Repeat("🎥", 1000) },
		func() { spec.InitialLayoutClassList = []string{strings.Repeat("🎥", 994), "focus"} },
		func() { spec.Format = "T1" },
		func() { spec.SessionID = standin.SessionID(openTokKey, "another") },
	} {
		s.edit(resource, change)
		s.wantSecret("lobby", matchesSpec(*spec))
	}
	s.waitForQuiet() // The operator would keep rewriting the largest token if it could not read it back whole.

	s.edit(resource, func() {
		spec.Validity.Duration = 10 * time.Second
		spec.Targets = []v1alpha1.Target{{Templates: map[string]string{"join": "{{ .APIKey }} {{ .SessionID }}"}}}
	})
	first := s.wantSecret("lobby", matchesSpec(*spec))
	next := s.wantSecret("lobby", renewedSince(first), matchesSpec(*spec))
	if string(next.Data["join"]) != openTokKey+" "+spec.SessionID {
		t.Errorf("the template gives %s", next.Data["join"])
	}
	s.edit(resource, func() { spec.Targets = []v1alpha1.Target{{Name: "moved"}} })
	s.wantGone(s.secretRef("lobby"))
	s.delete(resource)
}

func TestASessionOfAnotherProjectIsReportedNotSigned(t *testing.T) {
	s := parallelTest(t)
	resource := s.applyOpenTokSample()
	before := s.getSecret("lobby")
	s.edit(resource, func() { resource.Spec.SessionID = standin.SessionID("87654321", "theirs") })
	s.wantFailure(resource, "CredentialsInvalid", "spec.sessionId", "another project", "87654321")
	s.edit(resource, func() { resource.Spec.SessionID = "not-a-session" })
	s.wantStalled(resource, "IssuerFailed", "spec.sessionId", "copy all of it")
	s.wantHealth(resource, kstatus.FailedStatus, "Degraded")
	s.wantUnchanged(before)
}

func TestTwoKindsWithOneNameDoNotShareASecret(t *testing.T) {
	s := parallelTest(t)
	s.applyOpenTokSample()
	before := s.getSecret("lobby")
	namesake := testbed.SottToken(s.ns, "lobby", 0)
	s.create(testbed.Credentials(s.ns), namesake)
	s.wantFailure(namesake, "TargetConflict", "OpenTokToken/"+s.ns+"/lobby")
	s.delete(namesake)
	s.waitForQuiet()
	s.wantUnchanged(before)
}

func TestAnOpenTokTokenPastTheVendorsLimitsIsRefused(t *testing.T) {
	refusals := map[string]string{
		`role: publisher`:          "sessionId: Required",
		`sessionId: "1_MX4x MjM0"`: "must be a session ID",
	}
	for fields, want := range map[string]string{
		`validity: 720h, format: T1, initialLayoutClassList: [` + strings.Repeat("é", 998) + `, a]`: "",
		`validity: 721h`:   "from 10s to 720h",
		`validity: 30d`:    "write 10m",
		`renewBefore: 24h`: "at least 5s less",
		`role: admin`:      "Unsupported value",
		`format: jwt`:      "Unsupported value",
		`connectionData: ` + strings.Repeat("x", 1001):                  "1000",
		`initialLayoutClassList: ["a b"]`:                               "item of its own",
		`initialLayoutClassList: [""]`:                                  "item of its own",
		`initialLayoutClassList: [` + strings.Repeat("x", 999) + `, a]`: "at most 1,000",
	} {
		refusals["sessionId: 1_MX4xMjM0, "+fields] = want
	}
	parallelTest(t).wantAdmission("OpenTokToken", refusals)
}
