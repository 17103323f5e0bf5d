package envfile_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sott-operator/sott-operator/internal/cli/envfile"
)

func TestValuesAreReadAsTheyWereMeant(t *testing.T) {
	for text, want := range map[string]string{
		"K=v":                               "v",
		"# K=no\r\n\r\n  export K = v \r\n": "v",
		"A=1\rK=v\rB=2":                     "v",
		"set K=v":                           "v",
		`$env:K = "v";`:                     "v",
		"K=v # note":                        "v",
		"K=a#b=c":                           "a#b=c",
		"K= # note":                         "",
		`K="a # b" # it's "a note"`:         "a # b",
		`K="a\"b\\c\$d\n$HOME"`:             `a"b\c$d\n$HOME`,
		`K='a\"$HOME'`:                      `a\"$HOME`,
		"K=old\nK=v\nKK=no":                 "v",
		"nonsense\n[section]\nK=v":          "v",
		"K=v\nPEM=\"a\nK=no\nb\"":           "v",
		"A=\"open\nK=\"v\"":                 "v",
	} {
		if got, found, err := envfile.Lookup(text, "K"); got != want || !found || err != nil {
			t.Errorf("%q: got %q, %v, %v", text, got, found, err)
		}
	}
}

func TestABadValueIsRefusedWithItsLineAndNotQuoted(t *testing.T) {
	for text, want := range map[string]string{
		"\nK=\"hunter2": "line 2: the value of K has no closing",
		"K='hunter2'x":  "line 1: the value of K goes on",
	} {
		_, _, err := envfile.Lookup(text, "K")
		if !strings.Contains(fmt.Sprint(err), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v", text, err)
		}
	}
}

// FuzzLookup checks that a value never has a line break, and is never found together with an error or in a text that
// lacks the name.
func FuzzLookup(f *testing.F) {
	f.Add("export K=\"v\" # note\r\nA='\nK=x'")
	f.Fuzz(func(t *testing.T, text string) {
		value, found, err := envfile.Lookup(text, "K")
		hasLineBreak := strings.ContainsAny(value, "\r\n")
		wronglyFound := found && (err != nil || !strings.Contains(text, "K"))
		if hasLineBreak || wronglyFound {
			t.Errorf("got %q, %v, %v", value, found, err)
		}
	})
}
