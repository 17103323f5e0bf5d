package render_test

import (
	"encoding/json"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/sott-operator/sott-operator/internal/core/render"
)

const token = "a+b/c=*0f"

var fields = render.Fields{"Token": token, "APIKey": `k"'$(x)<\ é`}

func TestTemplatesRender(t *testing.T) {
	for text, want := range map[string]string{
		``:                                       ``,
		`https://x/?s={{ .Token | urlquery }}`:   `https://x/?s=a%2Bb%2Fc%3D%2A0f`,
		`{{ b64enc .Token }}`:                    `YStiL2M9KjBm`,
		`{{ toJSON (urlquery .Token) }}`:         `"a%2Bb%2Fc%3D%2A0f"`,
		"a {{- /* note */ -}}\n {{ 1 }}{{true}}": `a1true`,
		`{{ "{{" }} %s $x <b>`:                   `{{ %s $x <b>`,
	} {
		if got, err := render.Render("t", text, fields); err != nil || string(got) != want {
			t.Errorf("%s: got %q, %v; want %q", text, got, err, want)
		}
	}
}

// A JSON parser must read back what toJSON quotes, and a shell what shellQuote quotes.
func TestQuotedValuesSurviveTheirReaders(t *testing.T) {
	var got [2]string
	document, _ := render.Render("t", `[{{ .Token | toJSON }}, {{ .APIKey | toJSON }}]`, fields)
	if err := json.Unmarshal(document, &got); err != nil || got != [2]string{token, fields["APIKey"]} {
		t.Errorf("JSON: got %q, %v", got, err)
	}
	dotenv, _ := render.Render("t", "A={{ .Token | shellQuote }}\nB={{ .APIKey | shellQuote }}\n", fields)
	shell := exec.CommandContext(t.Context(), "sh")
	shell.Stdin = strings.NewReader(string(dotenv) + `printf %s "$A$B"`)
	if out, err := shell.Output(); err != nil || string(out) != token+fields["APIKey"] {
		t.Errorf("shell: got %q, %v", out, err)
	}
}

// refusals maps each invalid template to a phrase that its error must contain.
var refusals = map[string]string{
	"a\n {{ .APISecret }}":             `t:2:4: there is no field .APISecret; the fields are .APIKey, .Token`,
	`{{ .Token.Len }}`:                 `there is no field .Token.Len`,
	`{{ . }}`:                          `t:1:3: only fields`,
	`{{ $ }}`:                          `not $`,
	`{{ (.Token).X }}`:                 `only fields`,
	`{{ $a := .Token }}`:               `not variables`,
	`{{ range 1000000000 }}x{{ end }}`: `not range`,
	`{{ if .Token }}x{{ end }}`:        `not if`,
	`{{ with .Token }}x{{ end }}`:      `not with`,
	`{{ define "a" }}x{{ end }}`:       `t:1:0: only fields, literals, pipes and functions are allowed, not define`,
	`{{- define "t" }}x{{ end }}`:      `not define`,
	`{{ template "t" }}`:               `not template`,
	`{{ block "a" . }}x{{ end }}`:      `not template`,
	`{{ printf "%999999999d" 1 }}`: `t:1:3: printf is not allowed; the functions are ` +
		`b64enc, default, html, js, quote, shellQuote, squote, toJSON, toJson, toString, trim, urlquery`,
	`{{ toJSON (print .Token) }}`: `print is not allowed`,
	`{{ env "HOME" }}`:            `t:1: function "env" not defined; the functions are b64enc, `,
	`{{ .Token | nindent 2 }}`:    `the functions are b64enc, `,
	strings.Repeat(`{{default ("\\"`+strings.Repeat("|js", 15)+`) 1}}`, 120): `more than 4 MiB in all`,
	pipe("quote", 20):                      `larger than 64 KiB`,
	`{{ .Token`:                            `t:1: unclosed action`,
	`{{ urlquery .Token .Token }}`:         `wrong number of args`,
	strings.Repeat("x", 8193):              `t:1:8192: the template has 8193 bytes`,
	pipe("toJSON", 20):                     `larger than 64 KiB`,
	pipe("urlquery", 33):                   `more than 32 functions`,
	strings.Repeat(pipe("b64enc", 25), 20): `larger than 64 KiB`,
}

// pipe returns a template that pipes the token through a function n times.
func pipe(function string, n int) string {
	return "{{ .Token" + strings.Repeat(" | "+function, n) + " }}"
}

func TestBadTemplatesAreRefusedWithTheCause(t *testing.T) {
	for text, want := range refusals {
		if _, err := render.Render("t", text, fields); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzRender(f *testing.F) {
	f.Add(`{"sott": {{ .Token | toJSON }}}`)
	for text := range refusals {
		f.Add(text)
	}
	positioned := regexp.MustCompile(`^t:\d+`)
	f.Fuzz(func(t *testing.T, text string) {
		out, err := render.Render("t", text, fields)
		switch {
		case len(out) > 64<<10:
			t.Errorf("%d bytes came out", len(out))
		case err != nil && !positioned.MatchString(err.Error()):
			t.Errorf("no name and position: %v", err)
		case err != nil && strings.Contains(err.Error(), token) && !strings.Contains(text, token):
			t.Errorf("the error holds the token: %v", err)
		}
	})
}
