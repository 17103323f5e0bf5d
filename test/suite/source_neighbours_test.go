package suite

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/test/standin"
)

// Anyone can write a Secret that claims to be a former target of another team's resource.
func TestAForgedTargetShowsNowhereInTheNamespaceThatItNames(t *testing.T) {
	identity, web := newTeams(parallelTest(t))
	identity.offer("loginRadius: {}, grants: [{namespaces: [%s]}]", web.ns)
	stranger := web.newNamespace(nil, "").asTeam()
	const forged = `
apiVersion: v1
kind: Secret
metadata:
  name: %[1]s
  labels: {app.kubernetes.io/managed-by: sott-operator}
  annotations:
    tokens.sott.dev/owner: SottToken/%[2]s/signup
    tokens.sott.dev/record: '{"v": 2, "secret": "%[3]s/%[1]s", "key": "token", "managedBy": "%[4]s"}'
stringData: {token: made-up}`

	consumer := web.ask("signup", identity, "")
	identity.apply("SottToken", "signup", "credentialsRef: {name: loginradius}")
	web.wantReady(consumer)
	for _, victim := range []team{web, identity} {
		for name, managedBy := range map[string]string{"released": "Helm", "stuck": "not a label!"} {
			name += "-" + victim.ns
			manifest := fmt.Sprintf(forged, name, victim.ns, stranger.ns, managedBy)
			_, err := stranger.kubectl(manifest, "create", "-f", "-", stranger.as)
			stranger.must(err)
		}
		victim.eventually(func() error {
			errs := victim.logLines("cannot be released")
			return expect(len(errs) > 0 && len(victim.logLines("TargetReleased")) > 0, "the errors are %q", errs)
		})

		// Events are sent in order, so this one comes after any about the forged Secrets.
		victim.sott(0, "renew", "signup", victim.as)
		victim.wantEvent("TokenWritten", "signup")
		if visible := victim.everythingVisible(); strings.Contains(visible, stranger.ns) {
			t.Errorf("%s can see the stranger: %s", victim.ns, visible)
		}
	}
	stranger.delete(stranger.secretRef("stuck-" + web.ns))
	stranger.delete(stranger.secretRef("stuck-" + identity.ns))
}

func TestAnAPIKeyThatTheVendorRefusesIsTheSourcesToCorrect(t *testing.T) {
	s := parallelTest(t)
	tenant := s.addTenant(standin.Behaviour{})
	credentials := s.secretRef("loginradius")
	storeAPIKey := func(key string) { s.edit(credentials, func() { credentials.Data["apiKey"] = []byte(key) }) }
	storeAPIKey("unknown-" + s.ns)
	identity := s.asTeam()
	web := s.newNamespace(nil, "").asTeam()
	source := identity.offer("loginRadius: {issuer: ServerTime}, grants: [{namespaces: [%s]}]", web.ns)
	resource := web.ask("signup", identity, "")

	identity.wantSource(source, "Ready", "False", "CredentialsRejected")
	web.wantFailure(resource, "SourceNotReady", "CredentialsRejected")
	web.eventually(func() error {
		out, err := web.kubectl("", "get", "sott", "-o", "wide", web.as)
		return expect(err == nil && !strings.Contains(out, "asking LoginRadius"), "web is told %s (%v)", out, err)
	})

	storeAPIKey(tenant.APIKey)
	web.wantReady(resource)
	identity.wantSource(source, "Ready", "True", "Available")
}

func TestEachConsumerJudgesTheVendorsClockByItsOwnTiming(t *testing.T) {
	s := parallelTest(t)
	s.addTenant(standin.Behaviour{Skew: -30 * time.Second})
	identity := s.asTeam()
	web := s.newNamespace(nil, "").asTeam()
	source := identity.offer("loginRadius: {verifyCredentials: true}, grants: [{namespaces: [%s]}]", web.ns)
	identity.wantSource(source, "CredentialsVerified", "True", "Valid")
	web.wantReady(web.ask("tolerant", identity, ""))
	web.wantFailure(web.ask("strict", identity, "backdate: 0s"), "CredentialsRejected", "raise spec.backdate")
	identity.wantSource(source, "Ready", "True", "Available")
}
