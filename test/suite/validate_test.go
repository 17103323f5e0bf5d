package suite

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/cli/doctor"
	"github.com/sott-operator/sott-operator/internal/cli/manifest"
	"github.com/sott-operator/sott-operator/internal/cli/validate"
)

// validate returns the problems that `sott validate` finds in a manifest.
func (s sandbox) validate(text string) []doctor.Finding {
	s.Helper()
	input, err := manifest.Read([]string{manifest.Stdin}, strings.NewReader(text))
	s.must(err)
	result, err := validate.Run(s.Context(), input, validate.Options{Namespace: s.ns})
	s.must(err)
	return result.Findings
}

// wantValidateToAgree checks that validate refuses a manifest exactly if the API server has, with this error.
// Every dry run of the suite goes through it.
func (s sandbox) wantValidateToAgree(text string, serverErr error) {
	s.Helper()
	findings := s.validate(text)
	refuses := slices.ContainsFunc(findings, func(f doctor.Finding) bool {
		return f.Check == "Invalid" || f.Check == "Syntax"
	})
	if refuses != (serverErr != nil) {
		s.Errorf("the API server says %v, and validate %v, about:\n%.1000s", serverErr, findings, text)
	}
}

// wantValidateToPass checks that validate finds no problem in a resource that the operator serves, except for a
// template that doctor would report too. Every resource that a test of the suite sees Ready goes through it.
func (s sandbox) wantValidateToPass(resource v1alpha1.Resource) {
	s.Helper()
	copied := resource.DeepCopyObject()
	kind := reflect.TypeOf(resource).Elem().Name()
	copied.GetObjectKind().SetGroupVersionKind(v1alpha1.GroupVersion.WithKind(kind))
	text, err := json.Marshal(copied)
	s.must(err)
	for _, finding := range s.validate(string(text)) {
		if finding.Check != "EmptiedTemplate" && !s.Failed() {
			s.Errorf("validate finds %+v in a resource that is Ready", finding)
		}
	}
}

// generatedFields has, for each kind, fields of a spec with values that are right, wrong and borderline.
var generatedFields = map[string]map[string][]string{
	"SottToken": {
		"validity":          {"10m", "1h", "9s", "90s", "1d", "600", "null", `""`},
		"renewBefore":       {"1m", "30s", "10m", "0s"},
		"reserve":           {"4h", "1m", "9999h"},
		"issuer":            {"Local", "API", "ServerTime", "local"},
		"suspend":           {"true", "no", `"true"`},
		"verifyCredentials": {"true", "false"},
		"sourceRef":         {"{name: a}", "{name: a, namespace: b}", "{}", "null"},
		"credentialsRef":    {"{name: a}", "{name: A}", "{name: a, keys: {apiKey: x}}", "{name: a, key: x}", "a"},
		"targets": {
			"[]", "[{}]", "[{name: b, key: sott}]", "[{namespace: b}]", "[{key: expiresAt}]", "[{labels: {a: 1}}]",
			"[{namespace: b, namespaceSelector: {}}]", `[{templates: {a: "{{ .Token }}"}}]`, "{name: b}", "[null]",
		},
		"validty": {"10m"},
	},
	"OpenTokToken": {
		"sessionId": {"2_MX4xMjM0NTY3OH5-YWJjfg", "a", `""`, "1"},
		"role":      {"publisher", "moderator", "admin"},
		"format":    {"JWT", "T1", "t1"},
		"validity":  {"24h", "720h", "721h"},
		"sourceRef": {"{name: a}"},
	},
	"TokenSource": {
		"loginRadius": {"{}", "{issuer: API}", "{region: eu}", "null"},
		"openTok":     {"{}", "{a: b}"},
		"grants": {
			"[]", "[{namespaces: [a]}]", `[{namespaces: ["*"]}]`, "[{namespaces: [a, a]}]", "[{namespaceSelector: {}}]",
			"[{namespaces: [a], sessionIds: [b]}]", "[{namespaces: [a], maxValidity: 1d}]", "[{}]",
		},
	},
}

func TestValidateAgreesWithTheAPIServerOnGeneratedManifests(t *testing.T) {
	s := parallelTest(t)
	admitted := map[bool]int{}
	rapid.Check(t, func(r *rapid.T) {
		for _, kind := range doctor.OwnKinds() {
			choices := generatedFields[kind]
			names := slices.Sorted(maps.Keys(choices))
			var fields []string
			for _, name := range rapid.SliceOfNDistinct(rapid.SampledFrom(names), 1, 3, rapid.ID).Draw(r, kind) {
				fields = append(fields, fmt.Sprintf("%s: %s", name, rapid.SampledFrom(choices[name]).Draw(r, name)))
			}
			_, err := s.dryRunCreate(kind, strings.Join(fields, ", "))
			admitted[err == nil]++
		}
	})
	if admitted[true] < 20 || admitted[false] < 20 {
		t.Errorf("too few of one outcome to show agreement: %v", admitted)
	}
}
