package credentials

import (
	"encoding/base64"
	"regexp"
	"strings"
	"unicode/utf8"
)

// vendorFormat matches the formats of vendors' credentials: a UUID from LoginRadius or Vonage, an OpenTok API secret
// of 40 hex digits, an OpenTok API key of 7 to 9 digits, or a SOTT key.
const vendorFormat = `([0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}|[0-9a-f]{40}|\d{7,9}|sottkey1_[0-9a-f]+)`

// A mistake is a kind of value that users store by accident, such as a placeholder or a whole line of a file.
type mistake struct {
	pattern *regexp.Regexp
	// message continues a sentence that starts with the value's name, and ends with the fix.
	message string
}

// newMistake returns a mistake that matches any of the patterns. In them, "." also matches a newline.
func newMistake(message string, patterns ...string) mistake {
	return mistake{pattern: regexp.MustCompile("(?s)" + strings.Join(patterns, "|")), message: message}
}

// toolingMistakes are the values that a deployment tool leaves when it fails to fill in a secret. They are refused in
// every value, because not even a password that a person chose looks like them. The first match gives the message.
var toolingMistakes = []mistake{
	newMistake("is still encrypted, as SOPS, age or Ansible Vault leave it; have it decrypted before it is stored",
		`^ENC[\[(]`,
		`^\$ANSIBLE_VAULT`,
		`^-----BEGIN (AGE|PGP) `,
		`^age-encryption\.org`,
		`^\{cipher\}`,
		`^Ag[A-Za-z0-9+/]{500}`),
	newMistake("is a reference to a secret that no injector has resolved; "+
		"store the value itself, since the operator reads the Secret and not a pod",
		`^(>>)?(vault|bao|secretsmanager|ssm|file|env|gcp|aws|azure|secret|secrets)(:[^:]|::)`,
		`^[a-z][-+a-z0-9]*://`,
		`^arn:aws`,
		`^@Microsoft\.KeyVault\(`,
		`@azurekeyvault`,
		`^projects/[^/]+/secrets/`,
		`^<path:`),
	newMistake("is a variable that was never expanded; "+
		"check the shell, envsubst, kustomize or pipeline that should have filled it in",
		`\$\{.*\}`,
		`\$\(.*\)`,
		`^\$[A-Z][A-Z0-9_]{2,}$`,
		`^\$[a-zA-Z]+(_[a-zA-Z0-9]+)+$`,
		`(?i:^\$(env:\w+|\w*(key|secret))$)`,
		`^%[A-Za-z]\w+%$`,
		`^#\{.*\}#?$`,
		`^\{[A-Z][A-Z0-9]*(_[A-Z0-9]+)+\}$`,
		`^__[A-Z][A-Z0-9_]*__$`,
		`^@[A-Z][A-Z0-9_]+@$`,
		"^`.+`$"),
	newMistake("is a template that was never rendered; check the chart or tool that should have filled it in",
		`\{\{.*\}\}`,
		`^\{%.*%\}$`,
		`^<%.*%>$`,
		`^\(\(.+\)\)$`),
	newMistake("is what a template or script prints for a value that is not set; set that value",
		`^<(no value|nil)>$`,
		`^%!\w\(`,
		`^map\[.*\]$`,
		`^\[object Object\]$`,
		`^System\.Security\.SecureString$`,
		`^(\{\}|\[\])$`),
}

// vendorValueMistakes are refused only in a value that a vendor issues. No vendor issues such values, but a person
// could choose one as a password. The first match gives the message.
var vendorValueMistakes = []mistake{
	newMistake("is what a template or script prints for a value that is not set; set that value",
		`(?i:^(null|nil|none|undefined|nan|true|false|~|n/a)$)`),
	newMistake("is a placeholder that was never filled in; store the value from the vendor's console",
		`^<.*>$`,
		`(?i:^(change|replace|fill|set)[-_ ]?(me|it|this|in)\b)`,
		`(?i:^(change|replace)_?me[-_\d])`,
		`^\((sensitive|known after)[ a-z]*\)$`,
		`(?i:^(to[-_ ]?do|tbd|fix[-_ ]?me|placeholder|dummy|example|unset|\[?redacted\]?)$)`,
		`(?i:^\[?(your|insert|enter|paste|put|replace)[-_ ]?.*(key|secret|id|value|here)\]?$)`,
		`(?i:[-_ ](goes[-_ ])?here$)`,
		`(?i:^x{3}[-x]*$)`,
		`^[*•.…?_-]{3,}$`,
		`[*•]{4}`),
	newMistake("is the name of a variable, not its value; store the value",
		`^([A-Z][A-Z0-9]*_)+(KEY|SECRET|ID)$`),
	newMistake("is the path of a file, not its content; use kubectl's --from-file",
		`^(\.{1,2}|~|/(run|var|etc|mnt|home|tmp|vault|secrets?|Users))/`,
		`^[A-Za-z]:\\`,
		`\.(key|pem|txt|env|json)$`),
	newMistake("is a whole line, NAME=value; store only the value, or use kubectl's --from-env-file",
		`(?i:^(export |set |\$env:)?[a-z_][-.\w]*\s*=\s*[^=\s])`,
		`^(export )?[A-Z][A-Z0-9]*(_[A-Z0-9]+)+=$`),
	newMistake("is a piece of JSON or YAML; store only the value",
		`^\{\s*["']`,
		`^\[\s*["'{]`,
		`^["']?[A-Za-z_][-. \w]*["']?:\s+\S`,
		`^["'][\w-]+["']:`,
		`^[|>][-+]?\s`,
		`^- `,
		`(?i:^[a-z][a-z_]*:`+vendorFormat+`$)`),
	newMistake("starts with echo's option, which some shells print; use printf",
		`^-[ne]{1,2} `),
	newMistake(`ends in a backslash and "n" or "r", which is an escape that was taken literally; `+
		`use printf, or take it off`,
		`\\[nr]$`),
	newMistake("is wrapped, as Python prints bytes or as in a header; store only the value",
		`^b(["']).*["']$`,
		`^(Bearer|Basic) `),
	newMistake("has punctuation or a comment around it; store only the value",
		`(?i:^(\W+`+vendorFormat+`\W*|`+vendorFormat+`(\W+|\s+(#|//).*))$)`),
	newMistake("is two values in one; store the API key and the secret under keys of their own",
		`(?i:^`+vendorFormat+`[\s:;,|]+`+vendorFormat+`$)`),
}

// vendorValue matches a whole value in one of the vendors' formats, or the start of a PEM key.
var vendorValue = regexp.MustCompile(`(?i)^` + vendorFormat + `$|^-----BEGIN `)

// matchMistake returns the message of the first mistake that matches a value, or the empty string if none does.
func matchMistake(text string, mistakes []mistake) string {
	for _, m := range mistakes {
		if m.pattern.MatchString(text) {
			return m.message
		}
	}
	return ""
}

// hasExtraBase64 reports whether decoding a value from base64, once or several times, gives a value in a vendor's
// format or a known mistake. Any other base64 is allowed, because a genuine secret may be base64.
func hasExtraBase64(text string) bool {
	inner, isBase64 := decodeBase64Text(text)
	if !isBase64 {
		return false
	}
	return vendorValue.MatchString(inner) ||
		matchMistake(inner, toolingMistakes) != "" ||
		matchMistake(inner, vendorValueMistakes) != "" ||
		hasExtraBase64(inner)
}

// decodeBase64Text returns what a value decodes to from base64. It returns false unless that is text.
func decodeBase64Text(text string) (inner string, isBase64 bool) {
	decoded, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(removeSpace(text), "="))
	if err != nil || len(decoded) < 6 {
		return "", false
	}
	inner = Trim(Decode(decoded))
	isBinary := strings.ContainsRune(inner, utf8.RuneError) || strings.ContainsFunc(removeSpace(inner), isInvisible)
	return inner, !isBinary
}

func removeSpace(text string) string { return strings.Join(strings.Fields(text), "") }
