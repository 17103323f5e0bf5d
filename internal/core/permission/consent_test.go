package permission

import (
	"strings"
	"testing"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

func TestWhatConsentAnswers(t *testing.T) {
	exportTo := func(to string) Export { return Export{Known: true, To: to} }
	acceptFrom := func(from string) Namespaces {
		return IndexNamespaces(&metav1.PartialObjectMetadata{ObjectMeta: metav1.ObjectMeta{
			Name: "web", Annotations: map[string]string{v1alpha1.AcceptFromAnnotation: from},
		}})
	}
	for name, c := range map[string]struct {
		export     Export
		namespaces Namespaces
		want       Verdict
		says       string
	}{
		"both agree":                      {exportTo("mobile, web"), acceptFrom("identity"), Yes, ""},
		"both agree to all":               {exportTo("*"), acceptFrom("*"), Yes, ""},
		"not exported":                    {exportTo("web-2"), acceptFrom("*"), No, "export-to"},
		"not accepted":                    {exportTo("*"), acceptFrom(""), No, "accept-from"},
		"a pattern":                       {exportTo("w*"), acceptFrom("*"), No, `Patterns such as "w*"`},
		"no such namespace":               {exportTo("*"), IndexNamespaces(), No, "does not exist"},
		"no Secret":                       {Export{}, acceptFrom("*"), Unknown, "the Secret exists"},
		"no Secret, and not accepted":     {Export{}, acceptFrom("other"), No, "accept-from"},
		"no Namespaces":                   {exportTo("*"), nil, Unknown, "lacks the right"},
		"no Namespaces, and not exported": {exportTo(""), nil, No, "lacks the right"},
		"nothing is known":                {Export{}, nil, Unknown, "lacks the right"},
	} {
		resource := &v1alpha1.SottToken{ObjectMeta: metav1.ObjectMeta{Namespace: "identity"}}
		facts := Facts{Resource: resource, Export: c.export, Namespaces: c.namespaces}
		got := Check(facts, "web")
		if got.Verdict != c.want || !strings.Contains(got.Why.String(), c.says) {
			t.Errorf("%s: got %+v", name, got)
		}
		if own := Check(facts, "identity"); own.Verdict != Yes {
			t.Errorf("%s: the resource's own namespace gets %+v", name, own)
		}
	}
}
