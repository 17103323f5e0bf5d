package suite

import (
	"fmt"
	"maps"
	"regexp"
	"strings"
	"testing"
	"time"

	corev1 "k8s.io/api/core/v1"
	"k8s.io/apimachinery/pkg/api/meta"
	kstatus "sigs.k8s.io/cli-utils/pkg/kstatus/status"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/pkg/reserve"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

func TestATeamGetsATokenFromASourceWithOneApply(t *testing.T) {
	identity, web := newTeams(parallelTest(t))
	source := identity.offer("loginRadius: {}, grants: [{namespaces: [%s], maxValidity: 30m, maxReserve: 4h}]", web.ns)
	const spec = `validity: 30m, reserve: 4h, targets: [{templates: {key: "{{ .APIKey }}"}}]`
	resource := web.ask("signup", identity, spec)
	web.wantReady(resource)
	before := web.wantToken("signup", hasKeys("token", "notBefore", "expiresAt", "key", reserve.FileName))
	for _, kind := range []string{"secrets", "tokensources"} {
		if _, err := identity.kubectl("", "get", kind, web.as); err == nil {
			t.Errorf("web can read identity's %s", kind)
		}
	}

	// The source's own namespace needs no grant, and has no limit.
	own := testbed.SottToken(identity.ns, "own", 1000*time.Hour)
	own.Spec.CredentialsRef = v1alpha1.CredentialsRef{}
	own.Spec.SourceRef = &v1alpha1.SourceRef{Name: "loginradius"}
	identity.create(own)
	identity.wantReady(own)
	identity.wantSource(source, "Ready", "True", "Available")
	identity.wantConsumers(source, map[string]int32{identity.ns: 1, web.ns: 1})
	identity.wantHealth(source, kstatus.CurrentStatus, "Healthy")
	table, err := identity.kubectl("", "get", "toksrc", identity.as)
	identity.must(err)
	identity.wantText(table, `READY +REASON +RESOURCES +AGE\nloginradius +True +Available +2 `)

	web.waitForQuiet(identity.sandbox)
	out, _ := web.sott(0, "renew", "signup", web.as)
	web.wantText(out, `signup +yes +Issued .* `+identity.ns+`/loginradius `)
	web.wantToken("signup", renewedSince(before))
	web.delete(resource)
	identity.wantConsumers(source, map[string]int32{identity.ns: 1})
}

func TestARoutineRenewalFromASourceIsTwoRequests(t *testing.T) {
	identity, web := newTeams(parallelTest(t))
	source := identity.offer("loginRadius: {}, grants: [{namespaces: [%s]}]", web.ns)
	resource := web.ask("signup", identity, "validity: 16s")
	defer web.delete(resource)
	identity.wantConsumers(source, map[string]int32{web.ns: 1})
	last := web.followRenewals(web.wantToken("signup"), 1)
	start := web.waitForQuiet(identity.sandbox)
	web.followRenewals(web.getSecret(last.Name), 2)
	web.waitForQuiet()
	got := web.countRequests(start, identity.sandbox)
	delete(got, "create events") // The first Events may be late, behind those of other tests.
	renewals := got["patch secrets"]
	if renewals < 2 ||
		!maps.Equal(got, map[string]int{"patch secrets": renewals, "update sotttokens/status": renewals}) {
		t.Errorf("the requests are %v", got)
	}
}

func TestATokenIsCutToItsGrantAndStillRenewed(t *testing.T) {
	identity, web := newTeams(parallelTest(t))
	const offer = "loginRadius: {}, grants: [{namespaces: [%s], %s}]"
	identity.offer(offer, web.ns, "maxValidity: 30m, maxReserve: 1h")
	resource := web.ask("signup", identity, "validity: 87600h, renewBefore: 24h, reserve: 87600h")
	defer web.delete(resource)
	web.wantFailure(resource, "ExceedsGrant", "spec.validity is 87600h but at most 30m", "spec.reserve", "at most 1h")
	web.must(lastsAtMost(30 * time.Minute)(web.wantToken("signup")))
	if left := time.Until(resource.Status.ReserveEndsAt.Time); left > 90*time.Minute || left < time.Hour {
		t.Errorf("the reserve ends in %v", left)
	}
	web.wantCondition(resource, "SafeToMount", "True", "MarginSufficient", "15m0s before")
	out, _ := web.sott(0, "renew", "signup", web.as)
	web.wantText(out, `signup +no +ExceedsGrant +(29|30)m`)

	// The owner lowers the limits. A suspended resource is not cut.
	suspended := web.ask("suspended", identity, "")
	web.wantReady(suspended)
	web.ask("suspended", identity, "suspend: true")
	web.wantCondition(suspended, "SafeToMount", "False", "RenewalSuspended")
	uncut := web.getSecret("suspended")
	identity.offer(offer, web.ns, "maxValidity: 16s")
	cut := web.wantToken("signup", lastsAtMost(16*time.Second), hasKeys("token", "notBefore", "expiresAt"))
	web.wantFailure(resource, "ExceedsGrant", "at most 16s", "none is granted")
	web.followRenewals(cut, 1)
	web.wantFailure(suspended, "ExceedsGrant", "spec.validity is 10m")
	web.wantUnchanged(uncut)

	// Doctor goes by the effective spec, although web may not read the source.
	web.wantCondition(resource, "SafeToMount", "False", "MarginTooSmall")
	web.create(web.pod("app", secretVolume("signup")))
	web.wantRows(web.runDoctor(web.as), row{name: "signup", problems: "ExceedsGrant MarginTooSmall", says: "8s before"})

	identity.offer(offer, web.ns, "maxValidity: 87600h, maxReserve: 87600h")
	web.wantReady(resource)
	if resource.Status.Limits != nil || time.Until(resource.Status.ExpiresAt.Time) < 87599*time.Hour {
		t.Errorf("the status is %+v", resource.Status)
	}
}

func TestAWithdrawalTakesEffectAtOnceAlsoAfterADownTime(t *testing.T) {
	s := serialTest(t)
	type setUp struct {
		identity, web sandbox
		source        *v1alpha1.TokenSource
	}
	withdrawals := map[string]func(setUp){
		"the grant": func(c setUp) { s.edit(c.source, func() { c.source.Spec.Grants = nil }) },
		"the label": func(c setUp) {
			namespace := c.web.namespaceRef()
			s.edit(namespace, func() { namespace.Labels = nil })
		},
		"the source is replaced by one without the grant": func(c setUp) {
			s.delete(c.source)
			s.create(testbed.Source(c.identity.ns))
		},
		"the grant, with the credentials gone": func(c setUp) {
			s.delete(c.identity.secretRef("loginradius"))
			s.edit(c.source, func() { c.source.Spec.Grants = nil })
		},
	}
	for _, operatorIsDown := range []bool{false, true} {
		var steps, checks []func()
		for name, withdraw := range withdrawals {
			identity := s.newNamespace(nil, "")
			labels, selects := identity.selectorTarget()
			web := s.newNamespace(labels, "")
			source := testbed.Source(identity.ns, v1alpha1.Grant{NamespaceSelector: selects.NamespaceSelector})
			active := testbed.Consumer(testbed.SottToken(web.ns, "active", 0), source)
			suspended := testbed.Consumer(testbed.SottToken(web.ns, "suspended", 0), source)
			s.create(testbed.Credentials(identity.ns), source, active, suspended)
			s.wantReady(active)
			s.wantReady(suspended)
			s.edit(suspended, func() {
				suspended.Spec.Suspend = true
				suspended.Spec.Targets = []v1alpha1.Target{{Name: "renamed"}}
			})
			steps = append(steps, func() { withdraw(setUp{identity, web, source}) })
			checks = append(checks, func() {
				t.Logf("%s, with the operator down: %v", name, operatorIsDown)
				for _, resource := range []*v1alpha1.SottToken{active, suspended} {
					s.wantGone(web.secretRef(resource.Name))
					s.wantFailure(resource, "SourceUnavailable")
					s.wantCondition(resource, "SafeToMount", "False", "NoValidToken")
					s.delete(resource)
				}
			})
		}
		if operatorIsDown {
			s.must(operator.stop())
		}
		for _, step := range steps {
			step()
		}
		s.must(operator.start())
		for _, check := range checks {
			check()
		}
	}
}

func TestAGrantThatComesLaterTakesEffectAtOnce(t *testing.T) {
	identity, web := newTeams(parallelTest(t))
	resource := web.ask("signup", identity, "")
	web.wantFailure(resource, "SourceUnavailable")
	web.wantHealth(resource, kstatus.InProgressStatus, "Progressing")
	source := identity.offer("loginRadius: {}, grants: [{namespaceSelector: {matchLabels: {club: %s}}}]", identity.ns)
	identity.wantSource(source, "Ready", "True", "Available")
	namespace := web.namespaceRef()
	for range 2 {
		web.edit(namespace, func() { namespace.Labels = map[string]string{"club": identity.ns} })
		web.wantToken("signup")
		web.wantReady(resource)
		identity.wantConsumers(source, map[string]int32{web.ns: 1})
		web.edit(namespace, func() { namespace.Labels = nil })
		web.wantGone(web.secretRef("signup"))
		identity.wantConsumers(source, nil)
	}
	web.wantFailure(resource, "SourceUnavailable")
	web.wantHealth(resource, kstatus.InProgressStatus, "Degraded")
	web.wantEvent("TargetReleased", "no longer grants")
}

func TestNoMistakeInASourceRemovesAToken(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		mistake      func(identity, web team, source *v1alpha1.TokenSource)
		reason, says string
		// sourceReason is the reason of the source's Ready condition, if the mistake is one that it shows.
		sourceReason string
	}{
		"it is deleted": {
			mistake: func(identity, _ team, source *v1alpha1.TokenSource) { identity.delete(source) },
			reason:  "SourceUnavailable",
		},
		"a selector does not parse": {
			mistake: func(identity, _ team, _ *v1alpha1.TokenSource) {
				identity.offer("loginRadius: {}, grants: [{namespaceSelector: {matchExpressions: [{key: a, " +
					"operator: Is}]}}]")
			},
			reason: "SourceUnavailable", sourceReason: "GrantInvalid",
		},
		"the resource is pointed at a source that refuses it": {
			mistake: func(_, web team, _ *v1alpha1.TokenSource) {
				other := web.newNamespace(nil, "").asTeam()
				other.offer("loginRadius: {}")
				web.ask("signup", other, "")
			},
			reason: "SourceUnavailable",
		},
		"the credentials are deleted": {
			mistake: func(identity, _ team, _ *v1alpha1.TokenSource) {
				identity.delete(identity.secretRef("loginradius"))
			},
			reason: "SourceNotReady", says: "CredentialsNotFound", sourceReason: "CredentialsNotFound",
		},
		"it names a key that is not there": {
			mistake: func(identity, _ team, source *v1alpha1.TokenSource) {
				identity.edit(source, func() { source.Spec.CredentialsRef.Keys.APISecret = "hidden-key" })
			},
			reason: "SourceNotReady", says: "CredentialsInvalid", sourceReason: "CredentialsInvalid",
		},
		"the credentials are another vendor's": {
			mistake: func(identity, _ team, _ *v1alpha1.TokenSource) {
				_, key := standin.NewKey(2048)
				identity.setAPISecret(key)
			},
			reason: "SourceNotReady", says: "CredentialsInvalid", sourceReason: "CredentialsInvalid",
		},
		"the credentials are swapped": {
			mistake: func(identity, _ team, _ *v1alpha1.TokenSource) {
				credentials := identity.secretRef("loginradius")
				identity.edit(credentials, func() { swapValues(credentials) })
			},
			reason: "SourceNotReady", says: "CredentialsInvalid", sourceReason: "CredentialsInvalid",
		},
	} {
		t.Run(name, func(t *testing.T) {
			identity, web := newTeams(parallelTest(t))
			source := identity.offer("loginRadius: {}, grants: [{namespaces: [%s, another-consumer]}]", web.ns)
			resource := web.ask("signup", identity, "")
			web.wantReady(resource)
			before := web.getSecret("signup")
			c.mistake(identity, web, source)
			web.wantFailure(resource, c.reason, c.says)
			web.wantCondition(resource, "SafeToMount", "False", "NotRenewed")
			if c.sourceReason != "" {
				identity.wantSource(source, "Ready", "False", c.sourceReason)
				identity.wantRows(identity.runDoctor(identity.as), row{name: "loginradius", problems: c.sourceReason})
			}
			web.waitForQuiet()
			web.wantUnchanged(before)
			private := regexp.MustCompile(`Secret \\"loginradius|hidden-key|apiSecret|another-consumer`)
			if found := private.FindString(web.everythingVisible()); found != "" {
				t.Errorf("web can see %s", found)
			}
		})
	}
}

// Each of two teams tries the same with a source: one that exists and grants it nothing, and one that does not exist.
func TestNothingShowsWhetherAnUngrantedSourceExists(t *testing.T) {
	s := parallelTest(t)
	var seen []string
	for _, exists := range []bool{true, false} {
		identity, web := newTeams(s.newNamespace(nil, ""))
		if exists {
			identity.wantSource(identity.offer("loginRadius: {}"), "Ready", "True", "Available")
		}
		// The team has a working token of its own, and forges its record to say that it came from the source.
		resource := web.issue(0)
		web.setAPISecret(newAPISecret)
		web.wantTokenFromNewSecret(&standin.Tenant{APIKey: testbed.APIKey})
		web.apply("SottToken", "signup", "credentialsRef: {name: loginradius}, suspend: true")
		web.wantCondition(resource, "SafeToMount", "False", "RenewalSuspended")
		target := web.secretRef("signup")
		web.edit(target, func() {
			forged := `{"source":{"name":"` + identity.ns + `/loginradius","uid":""},`
			target.Annotations[v1alpha1.RecordAnnotation] = forged + target.Annotations[v1alpha1.RecordAnnotation][1:]
		})
		web.ask("signup", identity, "")
		video := web.askForVideo("video", identity, standin.SessionID(openTokKey, "lobby"), "")
		web.wantCondition(video, "SafeToMount", "False", "NoValidToken") // Its target has been looked at.

		var conditions strings.Builder
		for _, resource := range []v1alpha1.Resource{resource, video} {
			web.wantFailure(resource, "SourceUnavailable")
			for _, condition := range resource.TokenStatus().Conditions {
				fmt.Fprintln(&conditions, condition.Type, condition.Status, condition.Reason, condition.Message)
			}
		}
		text := conditions.String()
		web.waitForQuiet()
		web.wantUnchanged(target)
		report, _ := web.sott(1, "doctor", web.as)
		seen = append(seen, strings.NewReplacer(identity.ns, "identity", web.ns, "web").Replace(text+report))
		if lines := strings.Count(report, "\n"); lines > 12 || strings.Contains(report, "-A") {
			t.Errorf("doctor prints %d lines: %s", lines, report)
		}

		cause := map[bool]string{true: "does not grant namespace", false: "does not exist create it"}[exists]
		web.wantRows(web.runDoctor(), row{name: "signup", problems: "SourceUnavailable", says: cause})
	}
	if seen[0] != seen[1] {
		t.Errorf("with the source:\n%s\nwithout it:\n%s", seen[0], seen[1])
	}
	s.wantLogged("none of the source's grants is for this namespace")
	s.wantLogged("the source does not exist")
}

func TestVideoTokensNeedTheirSessionAndTheirRoleGranted(t *testing.T) {
	identity, web := newTeams(parallelTest(t))
	credentials := identity.secretRef("loginradius")
	identity.edit(credentials, func() {
		credentials.Data = map[string][]byte{"apiKey": []byte(openTokKey), "apiSecret": []byte(openTokSecret)}
	})
	lobby := standin.SessionID(openTokKey, "lobby")
	const offer = "openTok: {}, grants: [{namespaces: [%s], sessionIds: [%s], %s}]"
	identity.offer(offer, web.ns, lobby, "maxValidity: 24h")
	granted := web.askForVideo("granted", identity, lobby, "")
	web.wantReady(granted)
	web.wantSecret("granted", matchesSpec(granted.Spec))
	for says, resource := range map[string]v1alpha1.Resource{
		"spec.role moderator":       web.askForVideo("moderator", identity, lobby, "role: moderator"),
		"spec.sessionId":            web.askForVideo("board", identity, standin.SessionID(openTokKey, "board"), ""),
		"serves only OpenTokTokens": web.ask("sott", identity, ""),
	} {
		web.wantFailure(resource, "ExceedsGrant", says)
		web.wantGone(web.secretRef(resource.GetName()))
	}

	identity.offer(offer, web.ns, `"*"`, "maxValidity: 1h, roles: [moderator]")
	web.wantSecret("moderator", lastsAtMost(time.Hour))
	web.wantGone(web.secretRef("granted"))
	identity.offer("loginRadius: {}, grants: [{namespaces: [%s]}]", web.ns)
	web.wantGone(web.secretRef("moderator"))
}

func TestASourcesHoldServesItsResourcesAndNoSecretOfTheirs(t *testing.T) {
	s := parallelTest(t)
	tenant := s.addTenant(standin.Behaviour{Skew: 7 * time.Minute})
	identity := s.asTeam()
	web := s.newNamespace(nil, "").asTeam()
	const offer = "loginRadius: {verifyCredentials: true, issuer: ServerTime}, grants: [{namespaces: [%s]}]"
	source := identity.offer(offer, web.ns)
	resource := web.ask("signup", identity, "")
	identity.wantSource(source, "CredentialsVerified", "True", "Valid")
	web.wantHeld(tenant, resource)
	identity.setAPISecret(newAPISecret)
	identity.wantSource(source, "CredentialsVerified", "False", "AwaitingVendor")
	web.wantHeld(tenant, resource)

	renamed := identity.secretRef("generated-2")
	renamed.Data = identity.getSecret("loginradius").Data
	identity.create(renamed)
	identity.edit(source, func() { source.Spec.CredentialsRef.Name = renamed.Name })
	identity.wantSource(source, "CredentialsVerified", "False", "AwaitingVendor")
	web.wantHeld(tenant, resource)
	identity.wantRows(identity.runDoctor(identity.as), row{name: "loginradius", warnings: "AwaitingVendor"})

	// The team stores the public API key beside a wrong secret, under the same name, and moves its resource there.
	own := web.secretRef(renamed.Name)
	own.StringData = map[string]string{"apiKey": tenant.APIKey, "apiSecret": "a-guess"}
	web.create(own)
	web.apply("SottToken", "signup", "credentialsRef: {name: generated-2}, verifyCredentials: true, validity: 87600h")
	web.eventually(func() error {
		secret := web.getSecret("signup")
		isLong := lastsAtMost(time.Hour)(secret) != nil
		if isLong && web.acceptedBy(tenant)(secret) == nil {
			t.Fatal("the team has a long token from the owner's secret")
		}
		return expect(isLong, "the token was not replaced")
	})
	web.wantCondition(resource, "CredentialsVerified", "False", "WrongSecret")

	web.ask("signup", identity, "")
	tenant.Behave(standin.Behaviour{Skew: 7 * time.Minute, Secrets: []string{"neither"}})
	web.eventually(func() error {
		web.must(reload(web.sandbox, source))
		return expect(meta.IsStatusConditionFalse(source.Status.Conditions, "Ready"), "the source is still Ready")
	})
	web.wantFailure(resource, "SourceNotReady", "CredentialsRejected")
	identity.wantHealth(source, kstatus.InProgressStatus, "Degraded")
	identity.wantEvent("CredentialsRejected", "error 902")
	if meta.FindStatusCondition(resource.Status.Conditions, "CredentialsVerified") != nil {
		t.Errorf("the resource has the source's condition: %+v", resource.Status)
	}
	identity.delete(source)
}

func TestASourcesStatusCatchesASwapAfterARestart(t *testing.T) {
	identity, web := newTeams(serialTest(t))
	source := identity.offer("loginRadius: {}, grants: [{namespaces: [%s]}]", web.ns)
	first := web.ask("first", identity, "")
	web.eventually(func() error {
		web.must(reload(web.sandbox, source))
		return expect(source.Status.APIKeyDigest != "", "the source has no digest")
	})
	web.must(operator.stop())
	web.delete(first)
	credentials := identity.secretRef("loginradius")
	identity.edit(credentials, func() { swapValues(credentials) })
	second := web.ask("second", identity, "")
	web.must(operator.start())
	web.wantFailure(second, "SourceNotReady", "CredentialsInvalid")
	identity.wantSource(source, "Ready", "False", "CredentialsInvalid", "swapped")
	web.wantGone(web.secretRef("second"))
}

func TestTheOwnerSeesWhoUsesASourceAndIsToldWhoCanRenew(t *testing.T) {
	identity, web := newTeams(parallelTest(t))
	source := identity.offer("loginRadius: {}, grants: [{namespaces: [%s]}]", web.ns)
	stranger := web.newNamespace(nil, "").asTeam()
	stranger.wantFailure(stranger.ask("signup", identity, ""), "SourceUnavailable")
	web.ask("a", identity, "")
	web.ask("b", identity, "")
	identity.wantConsumers(source, map[string]int32{web.ns: 2})
	out, _ := identity.sott(0, "status", identity.as)
	identity.wantText(out, `TokenSource +loginradius +yes +Available +2 +`+web.ns+` \(2\)\n`)
	out, _ = identity.sott(0, "status", "toksrc/loginradius", "-o", "json", identity.as)
	identity.wantText(out, `"resources": 2`, `"namespace": "`+web.ns)
	_, diagnostics := stranger.sott(0, "status", stranger.as)
	stranger.wantText(diagnostics, `signup is not Ready: .* ask the team of namespace "`+identity.ns)
	_, diagnostics = stranger.sott(1, "renew", "signup", stranger.as)
	stranger.wantText(diagnostics, "SourceUnavailable")

	_, diagnostics = identity.sott(1, "renew", "toksrc/loginradius", identity.as)
	identity.wantText(diagnostics, "`sott renew --all`: "+web.ns)
	web.waitForQuiet()
	before := []*corev1.Secret{web.wantToken("a"), web.wantToken("b")}
	identity.sott(0, "renew", "loginradius")
	for _, old := range before {
		web.must(renewedSince(old)(web.getSecret(old.Name)))
	}
}

func TestAnyShardUsesASourceAndOnlyOneWritesItsStatus(t *testing.T) {
	identity, web := newTeams(serialTest(t))
	s := identity.sandbox
	s.must(operator.stop())
	start := time.Now()
	a := s.startShard("a")
	b := s.startShard("b")
	source := testbed.Source(s.ns, grantTo(web.sandbox))
	source.Labels = map[string]string{"shard": "a"}
	s.create(source)
	for _, shard := range []string{"a", "b"} {
		resource := testbed.Consumer(testbed.SottToken(web.ns, shard, 0), source)
		resource.Labels = map[string]string{"shard": shard}
		s.create(resource)
		s.wantReady(resource)
	}
	s.wantConsumers(source, map[string]int32{web.ns: 2})
	s.waitForQuiet()
	requests, err := cluster.Requests()
	s.must(err)
	for _, request := range requests {
		if request.Received.After(start) && request.String() == "update tokensources/status" &&
			request.User.Username != a.user {
			t.Errorf("%s wrote a source's status", request.User.Username)
		}
	}
	s.edit(source, func() { source.Spec.Grants = nil })
	s.wantGone(web.secretRef("a"))
	s.wantGone(web.secretRef("b"))
	s.stopShards(a, b)
}

func TestWhatIsRefusedAboutSourcesSaysWhatToWrite(t *testing.T) {
	s := parallelTest(t)
	const ref = "sourceRef: {name: a}, "
	shared := map[string]string{
		ref + `targets: [{name: a}]`:               "",
		ref + `credentialsRef: {name: a}`:          "exactly one of credentialsRef and sourceRef",
		`sourceRef: null`:                          "exactly one of credentialsRef and sourceRef",
		`sourceRef: {name: identity/loginradius}`:  "sourceRef.namespace",
		`sourceRef: {name: a, namespace: "*"}`:     "one namespace's name",
		ref + `targets: [{}, {namespace: web}]`:    "create a resource in each namespace",
		ref + `targets: [{namespaceSelector: {}}]`: "create a resource in each namespace",
	}
	s.wantAdmission("SottToken", shared)
	for fields, says := range shared {
		s.wantAdmission("OpenTokToken", map[string]string{fields + ", sessionId: 1_MX4xMjM0": says})
	}
	s.wantAdmission("SottToken", map[string]string{
		ref + `issuer: Local`:           "",
		ref + `issuer: ServerTime`:      "spec.loginRadius.issuer",
		ref + `issuer: API`:             "spec.loginRadius.issuer",
		ref + `verifyCredentials: true`: "spec.loginRadius.verifyCredentials",
		ref + `signRequests: true`:      "spec.loginRadius.signRequests",
		ref + `region: eu`:              "spec.loginRadius.region",
	})

	const sott = "loginRadius: {}, grants: "
	const video = "openTok: {}, grants: "
	s.wantAdmission("TokenSource", map[string]string{
		`loginRadius: {issuer: ServerTime, region: eu}`: "",
		`loginRadius: {}, openTok: {}`:                  "exactly one of loginRadius and openTok",
		`loginRadius: null`:                             "write 'loginRadius: {}'",
		`loginRadius: {issuer: API}`:                    "write Local or ServerTime",

		sott + `[{namespaces: [web, a--b], maxValidity: 1h30m, maxReserve: 0s}]`: "",
		sott + `[{maxValidity: 1h}]`: "exactly one of namespaces and",
		sott + `[{namespaces: [web], namespaceSelector: {matchLabels: {a: b}}}]`: "write two grants",
		sott + `[{namespaces: []}]`:                                             "at least 1",
		sott + `[{namespaces: ["*"]}]`:                                          "write namespaceSelector",
		sott + `[{namespaces: [team-*]}]`:                                       "write namespaceSelector",
		sott + `[{namespaces: ["web, mobile"]}]`:                                "one namespace's full name",
		sott + `[{namespaceSelector: {}}]`:                                      "must not be empty",
		sott + `[{namespaceSelector: {matchLabels: {}, matchExpressions: []}}]`: "must not be empty",
		sott + `[{namespaces: [web], maxValidity: 1d}]`:                         "write 30m or 24h",
		sott + `[{namespaces: [web], maxValidity: 9s}]`:                         "from 10s",
		sott + `[{namespaces: [web], maxReserve: 9999999h}]`:                    "write 4h or 24h",
		sott + `[{namespaces: [web], roles: [moderator]}]`:                      "only for openTok",

		video + `[{namespaces: [web], sessionIds: ["*"], roles: [moderator]}]`: "",
		video + `[{namespaces: [web]}]`:                                        `write ["*"] for any`,
		video + `[{namespaces: [web], sessionIds: [1_MX4xMjM0*]}]`:             "a whole session ID",
		video + `[{namespaces: [web], sessionIds: ["*"], roles: [admin]}]`:     "Unsupported value",
		video + `[{namespaces: [web], sessionIds: ["*"], maxReserve: 1h}]`:     "remove maxReserve",
	})
}
