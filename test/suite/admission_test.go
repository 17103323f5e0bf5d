package suite

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/client-go/kubernetes"
	"pgregory.net/rapid"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
)

// dryRunCreate creates a resource as a dry run, and returns the JSON that the API server would store. The argument
// fields holds the fields of the spec, in YAML's flow style. A credentialsRef is added unless they have a reference.
func (s sandbox) dryRunCreate(kind, fields string) ([]byte, error) {
	if !strings.Contains(fields, "credentialsRef") && !strings.Contains(fields, "sourceRef") {
		fields += ", credentialsRef: {name: loginradius}"
	}
	const format = "apiVersion: tokens.sott.dev/v1alpha1\nkind: %s\nmetadata: {name: x}\nspec: {%s}"
	manifest := fmt.Sprintf(format, kind, fields)
	result := kubernetes.NewForConfigOrDie(cluster.Config).CoreV1().RESTClient().Post().
		AbsPath("/apis/tokens.sott.dev/v1alpha1/namespaces", s.ns, strings.ToLower(kind)+"s").
		Param("dryRun", "All").Param("fieldValidation", "Strict").
		SetHeader("Content-Type", runtime.ContentTypeYAML).SetHeader("Accept", runtime.ContentTypeJSON).
		Body([]byte(manifest)).Do(s.Context())
	body, _ := result.Raw()
	s.wantValidateToAgree(manifest, result.Error())
	return body, result.Error()
}

// wantAdmission submits each spec, which is a key of refusals, and checks that the error contains the key's value.
// An empty value means that the spec must be admitted. A CEL rule that fails to evaluate does not count as a refusal.
func (s sandbox) wantAdmission(kind string, refusals map[string]string) {
	s.Helper()
	for fields, want := range refusals {
		_, err := s.dryRunCreate(kind, fields)
		admittedAsWanted := err == nil && want == ""
		refusedAsWanted := err != nil && want != "" &&
			strings.Contains(err.Error(), want) && !strings.Contains(err.Error(), "evaluating rule")
		if !admittedAsWanted && !refusedAsWanted {
			s.Errorf("%.80s: got %v, want %q", fields, err, want)
		}
	}
}

func TestBadDurationsAreRefusedWithWhatToWrite(t *testing.T) {
	refusals := map[string]string{
		`validity: 10s, renewBefore: 5s, backdate: 0s`: "",
		`validity: 87600h, backdate: 1h`:               "",
		`validity: 1.5h, renewBefore: 1m30s500ms`:      "",
		`validity: 9s`:                  "from 10s to 87600h",
		`validity: 87600h1s`:            "from 10s to 87600h",
		`backdate: 61m`:                 "from 0s to 1h",
		`renewBefore: 0s`:               "at least 1s",
		`renewBefore: 9m56s`:            "at least 5s less than validity",
		`validity: 1m, renewBefore: 2m`: "at least 5s less than validity",
	}
	for _, bad := range []string{
		`1d`, `10`, `"10"`, `-5m`, `""`, `10 m`, `10M`, `1w`, `PT10M`,
		`9999999h`, `999999h999999h999999h`, `99999999999999999999s`, `1.2.3s`, `h`,
	} {
		refusals["validity: "+bad] = "write 10m, 1h30m or 24h"
		refusals["renewBefore: 5s, validity: "+bad] = "write 10m, 1h30m or 24h"
		refusals["renewBefore: "+bad] = "write 5m, 90s or 24h"
		refusals["backdate: "+bad] = "write 0s, 30s or 1m"
	}
	parallelTest(t).wantAdmission("SottToken", refusals)
}

// Every duration that the CRD admits must decode in Go, and must be admitted again after Go has encoded it.
func TestWhatIsAdmittedDecodes(t *testing.T) {
	s := parallelTest(t)
	duration := rapid.OneOf(
		rapid.StringMatching(
			`([0-9]{1,7}(\.[0-9]{0,10})?h)?([0-9]{1,8}m)?([0-9]{1,10}(\.[0-9]{1,3})?s)?([0-9]{1,13}ms)?`,
		),
		rapid.StringMatching(`[-+ ]?([0-9]{0,22}\.?[0-9]{0,2}(ns|us|µs|ms|s|m|h|d|)){1,3}\n?`),
	)
	admitted := 0
	rapid.Check(t, func(r *rapid.T) {
		for _, field := range []string{"validity", "renewBefore", "backdate"} {
			stored, err := s.dryRunCreate("SottToken", fmt.Sprintf("%s: %q", field, duration.Draw(r, field)))
			if err != nil {
				continue
			}
			admitted++
			var resource v1alpha1.SottToken
			err = json.Unmarshal(stored, &resource)
			if err != nil || resource.Validity() < 10*time.Second || resource.Backdate() > time.Hour {
				r.Fatalf("%s: %v", stored, err)
			}
			// A Go client writes the value back in its own spelling.
			spec, _ := json.Marshal(resource.Spec)
			if _, err := s.dryRunCreate("SottToken", string(spec[1:len(spec)-1])); err != nil {
				r.Fatal(err)
			}
		}
	})
	if admitted < 10 {
		t.Errorf("only %d values were admitted", admitted)
	}
}

func TestDefaultsAreFilledIn(t *testing.T) {
	s := parallelTest(t)
	stored, err := s.dryRunCreate("SottToken", "credentialsRef: {name: loginradius}")
	s.must(err)
	want := `"spec":{"backdate":"1m",` +
		`"credentialsRef":{"keys":{"apiKey":"apiKey","apiSecret":"apiSecret"},"name":"loginradius"},` +
		`"issuer":"Local","validity":"10m"}`
	if !strings.Contains(string(stored), want) {
		t.Errorf("got %s", stored)
	}
}

func TestBadNamesAndCollisionsAreRefusedWithTheCause(t *testing.T) {
	var many []string
	for i := range 17 {
		many = append(many, fmt.Sprintf("k%d: x", i))
	}
	parallelTest(t).wantAdmission("SottToken", map[string]string{
		`credentialsRef: {name: a, keys: {apiKey: x, apiSecret: x}}`:              "name two different keys",
		`credentialsRef: {name: a, keys: {apiKey: apiSecret, apiSecret: apiKey}}`: "name two different keys",
		`credentialsRef: {name: other/secret}`:                                    "a Secret in this namespace",
		`targets: [{name: Sign_Up}]`:                                              "must be a Secret name",
		`targets: [{namespace: "web,mobile"}]`:                                    "use namespaceSelector",
		`targets: [{namespace: web, namespaceSelector: {}}]`:                      "not both",
		`targets: [{key: a/b}]`:                                                   "must be a Secret key",
		`targets: [{key: ..data}]`:                                                "must be a Secret key",
		`targets: [{key: expiresAt}]`:                                             "collides",
		`targets: [{templates: {token: x}}]`:                                      "collides",
		`targets: [{templates: {notBefore: x}}]`:                                  "collides",
		`targets: [{key: sott, templates: {sott: x}}]`:                            "collides",
		`targets: [{key: sott, templates: {token: x, .env: x}}]`:                  "",
		`targets: [{templates: {"a b": x}}]`:                                      "must be a Secret key",
		`targets: [{templates: {` + strings.Join(many, ",") + `}}]`:               "at most 16",
		`targets: [{labels: {app.kubernetes.io/managed-by: me}}]`:                 "the operator's",
		`targets: [{labels: {tokens.sott.dev/x: z}}]`:                             "the operator's",
		`targets: [{annotations: {tokens.sott.dev/export-to: "*"}}]`:              "the operator's",
		`targets: [` + strings.Repeat("{},", 65) + `]`:                            "at most 64",
	})
}
