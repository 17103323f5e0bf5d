package permission

import (
	"cmp"
	"fmt"
	"reflect"
	"strings"
	"testing"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
)

// parse fills an object from YAML in flow style.
func parse[T metav1.Object](t *testing.T, object T, namespace, spec string) T {
	t.Helper()
	if err := yaml.UnmarshalStrict([]byte("spec: {"+spec+"}"), object); err != nil {
		t.Fatal(err)
	}
	object.SetNamespace(namespace)
	object.SetName("loginradius")
	return object
}

const toSource = "sourceRef: {name: loginradius, namespace: identity}, "

func TestWhatGrantsAnswer(t *testing.T) {
	const (
		sott     = "loginRadius: {}, grants: "
		video    = "openTok: {}, grants: "
		labelled = "namespaceSelector: {matchLabels: {team: a}}"
		broken   = "namespaceSelector: {matchExpressions: [{key: team, operator: Like}]}"
	)
	for name, c := range map[string]struct {
		source string
		// video is the spec of an OpenTokToken. If it is empty, the resource is a SottToken.
		video        string
		namespace    string
		noNamespaces bool
		// want is the verdict, followed by the limits or by the reason.
		want string
	}{
		"no source":       {want: "unknown SourceUnavailable"},
		"no grant":        {source: sott + "[]", want: "no SourceUnavailable"},
		"another's grant": {source: sott + "[{namespaces: [web-2, we]}]", want: "no SourceUnavailable"},
		"by name":         {source: sott + "[{namespaces: [mobile, web]}]", want: "yes 10m0s 0s"},
		"by label":        {source: sott + "[{" + labelled + ", maxReserve: 1h}]", want: "yes 10m0s 1h0m0s"},
		"without the label": {
			source: sott + "[{" + labelled + "}]", namespace: "plain", want: "no SourceUnavailable",
		},
		"a Namespace not seen": {
			source: sott + "[{" + labelled + "}]", namespace: "new", want: "unknown SourceUnavailable",
		},
		"its own namespace": {source: sott + "[]", namespace: "identity", want: "yes 0s 0s"},
		"grants add up": {
			source: sott + "[{namespaces: [web], maxValidity: 1m, maxReserve: 4h}, {" + labelled + "}, " +
				"{namespaces: [mobile], maxValidity: 9h}]",
			want: "yes 10m0s 4h0m0s",
		},
		"no Namespaces": {source: sott + "[{" + labelled + "}]", noNamespaces: true, want: "unknown SourceUnavailable"},
		"no Namespaces, but a name": {
			source: sott + "[{" + labelled + ", maxValidity: 9h}, {namespaces: [web]}]", noNamespaces: true,
			want: "yes 10m0s 0s",
		},
		"a broken selector": {source: sott + "[{" + broken + "}]", want: "unknown SourceUnavailable"},
		"a broken selector, but a name": {
			source: sott + "[{" + broken + "}, {namespaces: [web]}]", want: "yes 10m0s 0s",
		},
		"an empty selector": {
			source: sott + "[{namespaceSelector: {}}]", want: "unknown SourceUnavailable",
		},
		"a star that got past the CRD": {source: sott + `[{namespaces: ["*"]}]`, want: "no SourceUnavailable"},

		"the other kind": {
			source: video + `[{namespaces: [web], sessionIds: ["*"]}]`, want: "no ExceedsGrant",
		},
		"the other kind, not granted": {source: video + "[]", want: "no SourceUnavailable"},
		"the other kind, at home":     {source: video + "[]", namespace: "identity", want: "no ExceedsGrant"},
		"video from a SOTT source": {
			source: sott + "[{namespaces: [web]}]", video: "sessionId: a", want: "no ExceedsGrant",
		},

		"a session": {
			source: video + "[{namespaces: [web], sessionIds: [a]}]", video: "sessionId: a", want: "yes 24h0m0s 0s",
		},
		"another session": {
			source: video + "[{namespaces: [web], sessionIds: [a]}]", video: "sessionId: ab", want: "no ExceedsGrant",
		},
		"a moderator by default": {
			source: video + `[{namespaces: [web], sessionIds: ["*"]}]`, video: "sessionId: a, role: moderator",
			want: "no ExceedsGrant",
		},
		"the default role is asked for": {
			source: video + `[{namespaces: [web], sessionIds: ["*"], roles: [subscriber]}]`, video: "sessionId: a",
			want: "no ExceedsGrant",
		},
		"one grant's session and another's role": {
			source: video + "[{namespaces: [web], sessionIds: [a]}, {namespaces: [web], sessionIds: [b], " +
				"roles: [moderator]}]",
			video: "sessionId: a, role: moderator", want: "no ExceedsGrant",
		},
		"another session's limit": {
			source: video + "[{namespaces: [web], sessionIds: [a], maxValidity: 1h}, {namespaces: [web], " +
				"sessionIds: [b]}]",
			video: "sessionId: a", want: "yes 1h0m0s 0s",
		},
	} {
		namespace := cmp.Or(c.namespace, "web")
		facts := Facts{Resource: parse(t, &v1alpha1.SottToken{}, namespace, toSource)}
		if c.video != "" {
			facts.Resource = parse(t, &v1alpha1.OpenTokToken{}, namespace, toSource+c.video)
		}
		if c.source != "" {
			facts.Source = parse(t, &v1alpha1.TokenSource{}, "identity", c.source)
		}
		if !c.noNamespaces {
			facts.Namespaces = IndexNamespaces(
				&metav1.PartialObjectMetadata{
					ObjectMeta: metav1.ObjectMeta{Name: "web", Labels: map[string]string{"team": "a"}},
				},
				&metav1.PartialObjectMetadata{ObjectMeta: metav1.ObjectMeta{Name: "plain"}},
			)
		}
		answer := Check(facts, namespace)
		limits := fmt.Sprint(answer.Limits.MaxValidity.Duration, " ", answer.Limits.MaxReserve.Duration)
		verdict := map[Verdict]string{Yes: "yes", No: "no", Unknown: "unknown"}[answer.Verdict]
		got := verdict + " " + cmp.Or(answer.Reason, limits)
		if got != c.want {
			t.Errorf("%s: got %q (%s), want %q", name, got, answer.Why, c.want)
		}
		withoutSource := Check(Facts{Resource: facts.Resource}, namespace)
		if answer.Reason == v1alpha1.ReasonSourceUnavailable && answer.Why != withoutSource.Why {
			t.Errorf("%s: the message shows that the source exists: %s", name, answer.Why)
		}
		if elsewhere := Check(facts, "elsewhere"); elsewhere.Verdict != No {
			t.Errorf("%s: another namespace gets %+v", name, elsewhere)
		}
	}
}

func TestHowASpecIsCutToItsLimits(t *testing.T) {
	for _, c := range []struct {
		spec                    string
		maxValidity, maxReserve time.Duration
		// want is the effective validity, margin and reserve.
		want, says string
	}{
		{"validity: 30m, reserve: 1h", 30 * time.Minute, time.Hour, "30m0s 15m0s 1h0m0s", ""},
		{"validity: 87600h, reserve: 1h", 0, 0, "87600h0m0s 43800h0m0s 1h0m0s", ""},
		{"validity: 87600h", 90 * time.Minute, 0, "1h30m0s 45m0s 0s", "spec.validity is 87600h but at most 1h30m is"},
		{"", 30 * time.Second, 0, "30s 15s 0s", "spec.validity is 10m but at most 30s is granted"},
		{"validity: 1h, renewBefore: 9m55s", 10 * time.Minute, 0, "10m0s 9m55s 0s", "spec.validity"},
		{"validity: 1h, renewBefore: 9m56s", 10 * time.Minute, 0, "10m0s 5m0s 0s", "spec.validity"},
		{
			"reserve: 24h", time.Hour, 4 * time.Hour, "10m0s 5m0s 4h0m0s",
			"spec.reserve is 24h but at most 4h is granted",
		},
		{"reserve: 168h", 5 * time.Minute, 168 * time.Hour, "5m0s 2m30s 168h0m0s", "reach at most 85h17m30s"},
		{"reserve: 1s", time.Hour, 0, "10m0s 5m0s 0s", "spec.reserve is 1s but none is granted"},
	} {
		resource := parse(t, &v1alpha1.SottToken{}, "web", toSource+c.spec)
		original := resource.DeepCopy()
		var limits v1alpha1.Limits
		limits.MaxValidity.Duration = c.maxValidity
		limits.MaxReserve.Duration = c.maxReserve
		source := parse(t, &v1alpha1.TokenSource{}, "identity", "loginRadius: {issuer: ServerTime, region: eu}")

		effective := Effective(resource, source, limits).(*v1alpha1.SottToken)
		got := fmt.Sprint(effective.Validity(), " ", rotation.Margin(effective), " ", effective.Reserve())
		if got != c.want || effective.Spec.Issuer != v1alpha1.IssuerServerTime || effective.Spec.Region != "eu" {
			t.Errorf("%s: got %s, from %+v", c.spec, got, effective.Spec)
		}
		excess := Excess(resource, limits)
		if (excess == nil) != (c.says == "") || excess != nil && !strings.Contains(excess.Message, c.says) {
			t.Errorf("%s: the excess is %v", c.spec, excess)
		}
		if !reflect.DeepEqual(resource, original) {
			t.Errorf("%s: the cached resource was changed", c.spec)
		}
	}
}
