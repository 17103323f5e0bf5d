package credentials

import (
	"encoding/base64"
	"regexp"
	"strings"
)

// known matches the forms that vendors' credentials have: LoginRadius's and Vonage's UUIDs, and OpenTok's secrets and keys.
const known = `([0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{40}|\d{7,9})`

// A slip is a value that plainly is a wrapper or a placeholder. What it says reads on from the value's name, and has the fix.
type slip struct {
	pattern *regexp.Regexp
	says    string
}

func matching(says string, patterns ...string) slip {
	return slip{regexp.MustCompile("(?s)" + strings.Join(patterns, "|")), says}
}

// unresolved are what a tool leaves when it fails. Not even a password that someone chose looks like them.
var unresolved = []slip{
	matching("is still encrypted, as SOPS, age or Ansible Vault leave it; have it decrypted before it is stored",
		`^ENC[\[(]`, `^\$ANSIBLE_VAULT`, `^-----BEGIN (AGE|PGP) `, `^age-encryption\.org`, `^\{cipher\}`, `^Ag[A-Za-z0-9+/]{500}`),
	matching("is a reference to a secret that no injector has resolved; store the value itself, since the operator reads the Secret and not a pod",
		`^(>>)?(vault|bao|secretsmanager|ssm|file|env|gcp|aws|azure|secret|secrets)(:[^:]|::)`, `^[a-z][-+a-z0-9]*://`, `^arn:aws`, `^@Microsoft\.KeyVault\(`, `@azurekeyvault`,
		`^projects/[^/]+/secrets/`, `^<path:`),
	matching("is a variable that was never expanded; check the shell, envsubst, kustomize or pipeline that should have filled it in",
		`\$\{.*\}`, `\$\(.*\)`, `^\$[A-Z][A-Z0-9_]{2,}$`, `^\$[a-zA-Z]+(_[a-zA-Z0-9]+)+$`, `(?i:^\$(env:\w+|\w*(key|secret))$)`, `^%[A-Za-z]\w+%$`, `^#\{.*\}#?$`, `^\{[A-Z][A-Z0-9]*(_[A-Z0-9]+)+\}$`, `^__[A-Z][A-Z0-9_]*__$`, `^@[A-Z][A-Z0-9_]+@$`, "^`.+`$"),
	matching("is a template that was never rendered; check the chart or tool that should have filled it in", `\{\{.*\}\}`, `^\{%.*%\}$`, `^<%.*%>$`, `^\(\(.+\)\)$`),
	matching("is what a template or script prints for a value that is not set; set that value",
		`^<(no value|nil)>$`, `^%!\w\(`, `^map\[.*\]$`, `^\[object Object\]$`, `^System\.Security\.SecureString$`, `^(\{\}|\[\])$`),
}

// notIssued could be someone's password, but no vendor issues them.
var notIssued = []slip{
	matching("is what a template or script prints for a value that is not set; set that value", `(?i:^(null|nil|none|undefined|nan|true|false|~|n/a)$)`),
	matching("is a placeholder that was never filled in; store the value from the vendor's console",
		`^<.*>$`, `(?i:^(change|replace|fill|set)[-_ ]?(me|it|this|in)\b)`, `(?i:^(change|replace)_?me[-_\d])`, `^\((sensitive|known after)[ a-z]*\)$`, `(?i:^(to[-_ ]?do|tbd|fix[-_ ]?me|placeholder|dummy|example|unset|\[?redacted\]?)$)`,
		`(?i:^\[?(your|insert|enter|paste|put|replace)[-_ ]?.*(key|secret|id|value|here)\]?$)`, `(?i:[-_ ](goes[-_ ])?here$)`, `(?i:^x{3}[-x]*$)`, `^[*•.…?_-]{3,}$`, `[*•]{4}`),
	matching("is the name of a variable, not its value; store the value", `^([A-Z][A-Z0-9]*_)+(KEY|SECRET|ID)$`),
	matching("is the path of a file, not its content; use kubectl's --from-file", `^(\.{1,2}|~|/(run|var|etc|mnt|home|tmp|vault|secrets?|Users))/`, `^[A-Za-z]:\\`, `\.(key|pem|txt|env|json)$`),
	matching("is a whole line, NAME=value; store only the value, or use kubectl's --from-env-file",
		`(?i:^(export |set |\$env:)?[a-z_][-.\w]*\s*=\s*[^=\s])`, `^(export )?[A-Z][A-Z0-9]*(_[A-Z0-9]+)+=$`),
	matching("is a piece of JSON or YAML; store only the value", `^\{\s*["']`, `^\[\s*["'{]`, `^["']?[A-Za-z_][-. \w]*["']?:\s+\S`, `^["'][\w-]+["']:`, `^[|>][-+]?\s`, `^- `, `(?i:^[a-z][a-z_]*:`+known+`$)`),
	matching("starts with echo's option, which some shells print; use printf", `^-[ne]{1,2} `),
	matching(`ends in a backslash and "n" or "r", which is an escape that was taken literally; use printf, or take it off`, `\\[nr]$`),
	matching("is wrapped, as Python prints bytes or as in a header; store only the value", `^b(["']).*["']$`, `^(Bearer|Basic) `),
	matching("has punctuation or a comment around it; store only the value", `(?i:^(\W+`+known+`\W*|`+known+`(\W+|\s+(#|//).*))$)`),
	matching("is two values in one; store the API key and the secret under keys of their own", `(?i:^`+known+`[\s:;,|]+`+known+`$)`),
}

var issued = regexp.MustCompile(`(?i)^` + known + `$|^-----BEGIN `)

func findSlip(text string, slips []slip) string {
	for _, s := range slips {
		if s.pattern.MatchString(text) {
			return s.says
		}
	}
	return ""
}

// inBase64 reports whether a value is one of a known form, or a slip, once or more in base64. Any other may well be base64 by right.
func inBase64(text string) bool {
	decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.Join(strings.Fields(text), ""), "="))
	if err != nil || len(decoded) < 6 {
		return false
	}
	inner := Trim(Decode(decoded))
	if strings.ContainsRune(inner, '\ufffd') || strings.ContainsFunc(strings.Join(strings.Fields(inner), ""), invisible) {
		return false
	}
	return issued.MatchString(inner) || findSlip(inner, unresolved)+findSlip(inner, notIssued) != "" || inBase64(inner)
}
