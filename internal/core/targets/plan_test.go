package targets

import (
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/permission"
)

// resourceWith returns the SottToken identity/signup, whose credentials Secret is "loginradius".
func resourceWith(entries ...v1alpha1.Target) *v1alpha1.SottToken {
	resource := &v1alpha1.SottToken{ObjectMeta: metav1.ObjectMeta{Namespace: "identity", Name: "signup"}}
	resource.Spec.CredentialsRef.Name = "loginradius"
	resource.Spec.Targets = entries
	return resource
}

// describePlan lists a plan's targets, its refusals with a "-", and the reasons of its problems.
// A target that is withheld has a "?", and one in a namespace that is being deleted has a "~".
func describePlan(plan *Plan) string {
	var words []string
	for _, target := range plan.Targets {
		word := target.String()
		if target.Withheld != nil {
			word += "?"
		}
		if target.NamespaceTerminating {
			word += "~"
		}
		words = append(words, word)
	}
	for _, refusal := range plan.Refusals {
		words = append(words, "-"+refusal.String())
	}
	for _, p := range plan.Problems {
		words = append(words, p.Reason)
	}
	return strings.Join(words, " ")
}

func TestWhichSecretsAPlanHas(t *testing.T) {
	team := map[string]string{"team": "a"}
	accepts := map[string]string{v1alpha1.AcceptFromAnnotation: "identity"}
	var namespaces []*metav1.PartialObjectMetadata
	for _, namespace := range []metav1.ObjectMeta{
		{Name: "identity"},
		{Name: "web", Labels: team, Annotations: accepts},
		{Name: "leaving", Labels: team, Annotations: accepts, DeletionTimestamp: &metav1.Time{}},
		{Name: "unwilling", Labels: team},
	} {
		namespaces = append(namespaces, &metav1.PartialObjectMetadata{ObjectMeta: namespace})
	}
	selected := v1alpha1.Target{NamespaceSelector: &metav1.LabelSelector{MatchLabels: team}}
	type entries = []v1alpha1.Target

	for name, c := range map[string]struct {
		entries                entries
		noExport, noNamespaces bool
		want                   string
		// keeps is a Secret that is not among the targets, and must not be released either.
		keeps string
	}{
		"the default":       {want: "identity/signup", keeps: "identity/loginradius"},
		"a named namespace": {entries: entries{{Namespace: "web", Name: "sott"}}, want: "web/sott"},
		"no consent":        {entries: entries{{Namespace: "unwilling"}}, want: "-unwilling/signup TargetNotPermitted"},
		"a selector":        {entries: entries{selected}, want: "leaving/signup~ web/signup -unwilling/signup"},
		"no credentials": {
			entries: entries{{}, selected}, noExport: true,
			want: "identity/signup leaving/signup?~ web/signup? -unwilling/signup",
		},
		"a name without Namespaces": {entries: entries{{Namespace: "web"}}, noNamespaces: true, want: "web/signup?"},
		"a selector without Namespaces": {
			entries: entries{selected}, noNamespaces: true, want: "TargetNotPermitted", keeps: "web/signup",
		},
		"the same twice":   {entries: entries{{}, {Name: "signup"}}, want: "identity/signup"},
		"twice, differing": {entries: entries{{}, {Key: "sott"}}, want: "identity/signup TargetConflict"},
		"the credentials":  {entries: entries{{Name: "loginradius"}}, want: "TargetConflict"},
		"an invalid label": {
			entries: entries{{Labels: map[string]string{"a b": "c"}}},
			want:    "TargetWriteFailed", keeps: "identity/signup",
		},
	} {
		facts := permission.Facts{Resource: resourceWith(c.entries...)}
		if !c.noExport {
			facts.Export = permission.Export{Known: true, To: "*"}
		}
		if !c.noNamespaces {
			facts.Namespaces = permission.IndexNamespaces(namespaces...)
		}
		plan := Resolve(facts)
		if got := describePlan(plan); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
		namespace, secret, keeps := strings.Cut(c.keeps, "/")
		if keeps && !plan.Wants(types.NamespacedName{Namespace: namespace, Name: secret}) {
			t.Errorf("%s: %s would be released", name, c.keeps)
		}
		if plan.Wants(types.NamespacedName{Namespace: "web", Name: "other"}) {
			t.Errorf("%s: a Secret that the spec does not name is wanted", name)
		}
	}
}
