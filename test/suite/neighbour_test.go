package suite

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/test/standin"
)

// logLines returns the lines of the operator's log that are about the sandbox's namespace and match a pattern.
func (s sandbox) logLines(pattern string) (lines []string) {
	matches := regexp.MustCompile(pattern).MatchString
	for line := range strings.Lines(operator.current.Log()) {
		if strings.Contains(line, `"namespace":"`+s.ns+`"`) && matches(line) {
			lines = append(lines, line)
		}
	}
	return lines
}

func TestATokenCanBeTracedByItsFingerprint(t *testing.T) {
	s := parallelTest(t)
	s.issue(0)
	var inspected struct{ Fingerprint string }
	token := string(s.getSecret("signup").Data["token"])
	out, _ := s.sott(0, "inspect", token, "--from-secret=loginradius", "-o", "json")
	s.must(json.Unmarshal([]byte(out), &inspected))
	status, _ := s.sott(0, "status", "-o", "json")
	logged := s.logLines("got a new token.*" + inspected.Fingerprint)
	if len(inspected.Fingerprint) != 12 || !strings.Contains(status, inspected.Fingerprint) || len(logged) != 1 {
		t.Errorf("inspect gives %q, the log has %q, and the status is %s", inspected.Fingerprint, logged, status)
	}
}

func TestATokenThatCannotBeRenewedIsOneErrorAndDoctorSaysWhenItHasExpired(t *testing.T) {
	s := parallelTest(t)
	resource := s.issue(10 * time.Second)
	target := s.secretRef("signup")
	s.edit(target, func() { target.Immutable = new(true) })
	s.wantFailure(resource, "TargetConflict")
	s.eventually(func() error {
		_, text := checksOf(s.runDoctor().Findings, "signup")
		return expect(strings.Contains(text, "The token expired"), "doctor says %q", text)
	})
	s.delete(s.secretRef("loginradius"))
	s.eventually(func() error {
		errs := s.logLines(`"level":"error"`)
		isRight := len(errs) == 2 && strings.Contains(errs[0], "immutable") && strings.Contains(errs[1], "not exist")
		return expect(isRight, "the errors are %q", errs)
	})
}

func TestAHoldHasAnEventAtEachEndAndItsOwnerCanEndIt(t *testing.T) {
	s := parallelTest(t)
	tenant, resource := s.setUpForReset(0)
	s.setAPISecret(newAPISecret)
	s.wantEvent("HoldStarted", "previous API secret")
	s.annotate(s.secretRef("loginradius"), v1alpha1.EndHoldAnnotation, "leak")
	s.wantEvent("HoldEnded", "no longer")
	s.wantTokenFromNewSecret(tenant)
	s.wantFailure(resource, "CredentialsRejected")
	if lines := s.logLines(`"reason":"Hold`); len(lines) != 2 {
		t.Errorf("the log has %q", lines)
	}
}

func TestUnderFIPSOnlyWhatCanWorkDoesAndTheRestSaysWhy(t *testing.T) {
	s := serialTest(t)
	s.must(operator.stop())
	wrapper := filepath.Join(t.TempDir(), "fips-only")
	script := "#!/bin/sh\nGODEBUG=fips140=only exec " + operator.binary + ` "$@"`
	s.must(os.WriteFile(wrapper, []byte(script), 0o700))
	process, err := cluster.StartOperator(wrapper, "--watch-namespaces="+s.ns, "--loginradius-api-url="+vendor.URL)
	s.must(err)
	operator.checkLogOf(process)
	defer process.Kill()

	tenant := s.addTenant(standin.Behaviour{})
	local := s.createVerifying("local", 0, keepSpec)
	s.wantFailure(local, "IssuerFailed", "not FIPS-approved", "issuer API")
	s.wantReady(s.createVerifying("asks", 0, func(spec *v1alpha1.SottTokenSpec) { spec.Issuer = v1alpha1.IssuerAPI }))
	s.wantSecret("asks", s.acceptedBy(tenant))

	_, err = s.kubectl("", "apply", "-f", "config/samples/opentoktoken.yaml")
	s.must(err)
	video := &v1alpha1.OpenTokToken{}
	video.Namespace = s.ns
	video.Name = "lobby"
	s.wantReady(video)
	s.edit(video, func() { video.Spec.Format = "T1" })
	s.wantFailure(video, "IssuerFailed", "not FIPS-approved")

	sott, err := cluster.Build(t.Context(), "sott")
	s.must(err)
	_, err = cluster.Run(t.Context(), "", "env", "GODEBUG=fips140=only",
		sott, "generate", "--from-secret", s.ns+"/loginradius")
	if err == nil || !strings.Contains(err.Error(), "not FIPS-approved") || strings.Contains(err.Error(), "panic") {
		t.Errorf("sott generate: %v", err)
	}
}
