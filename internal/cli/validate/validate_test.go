package validate_test

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"sigs.k8s.io/yaml"

	"github.com/sott-operator/sott-operator/internal/cli/manifest"
	"github.com/sott-operator/sott-operator/internal/cli/validate"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

func run(t testing.TB, text string, paths ...string) validate.Result {
	t.Helper()
	if paths == nil {
		paths = []string{manifest.Stdin}
	}
	input, err := manifest.Read(paths, strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	result, err := validate.Run(t.Context(), input, validate.Options{Namespace: "web", Render: true})
	if err != nil {
		t.Fatal(err)
	}
	return result
}

// summarize returns "CHECK LINE FIELD" for each problem, and then the same with "warning" in front for each warning.
func summarize(result validate.Result) string {
	var lines []string
	for _, f := range result.Findings {
		lines = append(lines, strings.TrimSpace(fmt.Sprint(f.Check, " ", f.Line, " ", f.Field)))
	}
	for _, f := range result.Warnings {
		lines = append(lines, fmt.Sprint("warning ", f.Check, " ", f.Line, " ", f.Field))
	}
	return strings.Join(lines, "; ")
}

const head = "apiVersion: tokens.sott.dev/v1alpha1\nkind: SottToken\nmetadata:\n  name: signup\n"

// token is right as it is. Its last line is the seventh.
const token = head + "spec:\n  credentialsRef:\n    name: loginradius\n"

const secretValue = "hunter2-hunter2-hunter2"

func TestEachMistakeIsFoundAtItsLine(t *testing.T) {
	sottKey := loginradius.KeyPrefix + strings.Repeat("ab", 32)
	const secret = "apiVersion: v1\nkind: Secret\nmetadata: {name: loginradius}\nstringData:\n  apiKey: " +
		"a\n  apiSecret: "
	for name, c := range map[string]struct{ text, want string }{
		"nothing":             {token, ""},
		"a duration":          {token + "  validity: 1d\n", "Invalid 8 spec.validity"},
		"an unknown field":    {token + "  targets:\n  - name: a\n    kye: b\n", "Invalid 10 spec.targets[0].kye"},
		"a field set twice":   {token + "  validity: 1h\n  validity: 2h\n", "Invalid 9 spec.validity"},
		"a rule":              {token + "  renewBefore: 1h\n", "Invalid 8 spec.renewBefore"},
		"no spec":             {head, "Invalid 1 spec"},
		"a name":              {strings.Replace(token, "signup", "Sign_up", 1), "Invalid 4 metadata.name"},
		"a number as a label": {strings.Replace(token, "spec:", "  labels: {a: 1}\nspec:", 1), "Invalid 3 metadata"},
		"a version":           {strings.Replace(token, "v1alpha1", "v1", 1), "Invalid 1 apiVersion"},
		"a kind":              {strings.Replace(token, "SottToken", "SOTToken", 1), "Invalid 2 kind"},
		"another's kind":      {"{apiVersion: example.com/v1, kind: TokenSource, spec: 1}", ""},
		"a template": {
			token + "  targets:\n  - templates:\n      a.json: '{{ .Tokn }}'\n",
			"TemplateInvalid 10 spec.targets[0].templates.a.json",
		},
		"two templates": {
			token + "  targets:\n  - templates:\n      a: '{{ .Tokn }}'\n      b: '{{ .Token | b64dec }}'\n",
			"TemplateInvalid 10 spec.targets[0].templates.a; TemplateInvalid 11 spec.targets[0].templates.b",
		},
		"in a later document": {"# One.\n---\n---\n" + token + "  validity: 1d\n", "Invalid 11 spec.validity"},
		"in a list": {
			"apiVersion: v1\nkind: List\nitems:\n- " + strings.ReplaceAll(token, "\n", "\n  ") + "  validity: 1d\n",
			"Invalid 11 spec.validity",
		},
		"syntax": {"a: b\n---\n" + token + "\tvalidity: 1h\n", "Syntax 10"},
		"a Helm template": {
			token + "  {{- with .Values.validity }}\n---\na: {{ .Values.b }}", "UnrenderedTemplate 8",
		},
		"a quoted Helm action": {token + `  validity: "{{ .Values.validity }}"`, "UnrenderedTemplate 8"},
		"a Secret's value": {
			token + "---\n" + secret + "${" + secretValue + "}", "warning CredentialsInvalid 12 stringData",
		},
		"a Secret with SOPS":  {token + "---\n" + secret + "ENC[" + secretValue + "]\nsops: {version: 3}", ""},
		"a value as an alias": {secret + "*" + secretValue, "Syntax 1"},
		"a value as a map":    {secret + "{{" + secretValue + "}}", "Syntax 6"},
		"a value in a key": {
			token + "---\n{apiVersion: v1, kind: Secret, metadata: {name: loginradius}, " +
				"stringData: {apiKey: a, apiSecret:" + secretValue + "}}",
			"warning CredentialsInvalid 9 stringData",
		},
		"the secret in a template": {
			token + "  targets: [{templates: {a: " + secretValue + "}}]\n---\n" + secret + secretValue,
			"CredentialsInvalid 8 spec.targets[0]",
		},
		"a key beside another secret": {
			token + "---\n" + secret + secretValue + "\n  sottKey: " + sottKey, "warning CredentialsInvalid 5 spec",
		},
		"a key for the issuer API": {
			token + "  issuer: API\n---\n" + strings.Replace(secret, "apiSecret", "sottKey", 1) + sottKey,
			"warning CredentialsInvalid 5 spec",
		},
		"Helm in a comment":     {token + "  validity: 1d # Was {{ .Values.validity }}.", "Invalid 8 spec.validity"},
		"Helm in an annotation": {token + "  targets: [{annotations: {a: '{{ .Release.Name }}'}}]", ""},
		"Helm in a template":    {token + "  targets: [{templates: {a: '{{ .Values.a }}'}}]", "UnrenderedTemplate 8"},
		"an unquoted template":  {token + "  targets:\n  - templates:\n      a: {{ .Token }}", "Syntax 10"},
		"a group":               {strings.Replace(token, "sott.dev", "sott.io", 1), "Invalid 1 apiVersion"},
		"a mistyped group":      {strings.Replace(token, "sott.dev", "sot.dev", 1), "Invalid 1 apiVersion"},
		"a generated name":      {strings.Replace(token, "name: signup", "generateName: signup-", 1), ""},
		"after a tag":           {token + "--- !!map\n" + head, "Invalid 8 spec"},
		"in a list of one kind": {
			"{apiVersion: tokens.sott.dev/v1alpha1, kind: SottTokenList,\n items: [{metadata: {name: a}}]}",
			"Invalid 2 spec",
		},
		"after an escaped slash": {
			`{"apiVersion": "tokens.sott.dev\/v1alpha1", "kind": "SottToken", "metadata": {"name": "a"},` + "\n" +
				`"spec": {"credentialsRef": {"name": "a"}, "validity": "1d"}}`,
			"Invalid 2 spec.validity",
		},
		"a value of a bad type": {secret + "[" + secretValue + "]", ""},
	} {
		result := run(t, c.text)
		if got := summarize(result); got != c.want || strings.Contains(fmt.Sprint(result), "hunter2") {
			t.Errorf("%s: got %q, want %q\n%v", name, got, c.want, result.Report)
		}
	}
}

func TestWhatIsNotCheckedIsNamed(t *testing.T) {
	for text, want := range map[string]string{
		"":                       "<stdin>, which has no object",
		"Error: chart not found": "<stdin>, which has no object",
		"{apiVersion: apps/v1, kind: Deployment, spec: {replicas: many}}": "spec.replicas has the wrong type",
	} {
		if got := fmt.Sprint(run(t, text).Unchecked); !strings.Contains(got, want) {
			t.Errorf("%q: got %s", text, got)
		}
	}
}

func TestAFileAsPeopleSaveItGivesTheSameFindings(t *testing.T) {
	const clean = token + "  targets:\n  - templates:\n      a: '{{ .Tokn }}'\n"
	asJSON, err := yaml.YAMLToJSON([]byte(clean))
	if err != nil {
		t.Fatal(err)
	}
	want := run(t, clean).Findings
	for name, text := range map[string]string{
		"CRLF":              strings.ReplaceAll(clean, "\n", "\r\n"),
		"a byte-order mark": "\ufeff" + clean,
		"joined files":      "a: b\r\n--- # Next.\r\n\ufeff" + clean + "...\n",
		"UTF-16":            "\xff\xfe" + strings.Join(strings.Split(clean, ""), "\x00") + "\x00",
		"JSON":              string(asJSON),
		"a stream of JSON":  "{}\n" + string(asJSON) + "\n\t{}",
		"anchors":           strings.Replace(clean, "name: signup", "name: &n signup\n  labels: {<<: {a: *n}}", 1),
	} {
		got := run(t, text).Findings
		if len(got) != 1 || got[0].Problem != want[0].Problem || got[0].Field != want[0].Field {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestAFolderMayHoldOtherFiles(t *testing.T) {
	root := t.TempDir()
	for name, text := range map[string]string{
		"base/token.yml": token,
		"prod/kustomization.yaml": "{apiVersion: kustomize.config.k8s.io/v1beta1, kind: Kustomization, " +
			"patches: [{path: p.yaml}]}",
		"prod/p.yaml":        head + "spec: {validity: 1h}",
		"prod/ops.yaml":      "- {op: remove, path: /spec}",
		"values.yaml":        "kind: Deployment\nreplicas: 2",
		"tsconfig.json":      "{ // A comment.\n \"a\": [ }",
		"README.md":          head,
		".git/old.yaml":      head,
		"staging/token.YAML": token + "  validity: 1d",
	} {
		path := filepath.Join(root, name)
		err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(text), 0o600))
		if err != nil {
			t.Fatal(err)
		}
	}
	result := run(t, "", root)
	if summarize(result) != "Invalid 8 spec.validity" || !strings.HasSuffix(result.Findings[0].File, "token.YAML") ||
		result.Checked.Tokens != 1 || !strings.Contains(fmt.Sprint(result.Unchecked), "p.yaml, which is a patch") {
		t.Errorf("got %+v", result.Report)
	}
}

func TestWhatWasLeftOutIsNamed(t *testing.T) {
	const kustomization = "kustomization.yaml"
	for want, files := range map[string]map[string]string{
		"has no file named": {"README.md": token},
		"a.yaml:9, which has metadata but no apiVersion and kind": {
			"a.yaml": token + "---\n" + strings.NewReplacer("apiV", "ApiV", "kind", "Kind").Replace(token),
		},
		"whose namespace was not applied": {"a.yaml": token, kustomization: "{namespace: a, resources: [a.yaml]}"},
	} {
		root := t.TempDir()
		for name, text := range files {
			if err := os.WriteFile(filepath.Join(root, name), []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		result := run(t, "", root)
		if len(result.Findings) > 0 || !strings.Contains(fmt.Sprint(result.Unchecked), want) {
			t.Errorf("want %q, got %+v", want, result.Report)
		}
	}
}

func TestInputBeyondTheLimitsIsRefused(t *testing.T) {
	bomb := "a: &a " + strings.Repeat("x", 1<<20) + "\nb: [" + strings.Repeat("*a, ", 300) + "]"
	if _, err := manifest.Read([]string{manifest.Stdin}, strings.NewReader(bomb)); err == nil ||
		!strings.Contains(err.Error(), "256 MiB") {
		t.Errorf("aliases: %v", err)
	}
	for _, opening := range []string{"[", `{"a":`} {
		findings := run(t, strings.Repeat(opening, 100_000)).Findings
		if len(findings) != 1 || !strings.Contains(findings[0].Problem, "max depth") {
			t.Errorf("%s: %v", opening, findings)
		}
	}
}

func TestRenderShowsEachFileAndSaysThatItIsMadeUp(t *testing.T) {
	rendered := run(t, token+"  reserve: 1h\n  targets: [{templates: {.env: 'KEY={{ .APIKey }}'}}]").Rendered
	if len(rendered) != 1 || !strings.Contains(rendered[0].Note, "made-up") {
		t.Fatalf("got %v", rendered)
	}
	files := rendered[0].Files
	names := []string{".env", "expiresAt", "notBefore", "reserve.json", "token"}
	if !slices.Equal(slices.Sorted(maps.Keys(files)), names) || !strings.HasPrefix(files[".env"], "KEY=00000000-") {
		t.Errorf("got %v", files)
	}
}

func TestEverySampleAndTheExamplePass(t *testing.T) {
	for _, folder := range []string{"../../../config/samples", "../../../examples/signup"} {
		if result := run(t, "", folder); len(result.Findings) > 0 || result.Checked.Tokens == 0 {
			t.Errorf("%s: %+v", folder, result.Report)
		}
	}
}

// BenchmarkValidate checks 1,000 resources among 10,000 other objects, and ten times as many.
func BenchmarkValidate(b *testing.B) {
	deployment, err := os.ReadFile("../../../config/samples/workload-label.yaml")
	if err != nil {
		b.Fatal(err)
	}
	const others = "---\n{apiVersion: v1, kind: Service, metadata: {name: s%d}, spec: {ports: [{port: 80}]}}\n" +
		"---\n{apiVersion: v1, kind: ConfigMap, metadata: {name: c%[1]d}, data: {a: b}}\n"
	var perOperation []float64
	for _, resources := range []int{1_000, 10_000} {
		var text strings.Builder
		for i := range resources {
			rename := strings.NewReplacer("signup", fmt.Sprint("signup-", i))
			text.WriteString("---\n" + rename.Replace(token))
			text.WriteString("  targets: [{templates: {a: '{{ .Token | toJSON }}'}}]\n")
			for j := range 4 {
				text.WriteString("---\n" + rename.Replace(string(deployment)))
				if j < 3 {
					fmt.Fprintf(&text, others, 3*i+j)
				}
			}
		}
		b.Run(fmt.Sprint(resources), func(b *testing.B) {
			for b.Loop() {
				if result := run(b, text.String()); result.Checked.Tokens != resources {
					b.Fatalf("%d tokens were checked", result.Checked.Tokens)
				}
			}
			perOperation = append(perOperation, b.Elapsed().Seconds()/float64(b.N))
			b.ReportMetric(perOperation[len(perOperation)-1]/perOperation[0], "times-the-first")
		})
	}
}
