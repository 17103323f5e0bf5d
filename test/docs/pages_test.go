// Package docs holds the README and the manual to the product.
package docs

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/sott-operator/sott-operator/test/testbed"
)

func read(t *testing.T, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testbed.Root(), name))
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// pages returns each page's text by its path.
func pages(t *testing.T) map[string]string {
	t.Helper()
	names, _ := fs.Glob(os.DirFS(testbed.Root()), "docs/*.md")
	all := map[string]string{}
	for _, name := range append(names, "README.md", "CONTRIBUTING.md", "examples/signup/README.md") {
		all[name] = read(t, name)
	}
	return all
}

// captures returns the first group of each match.
func captures(pattern, text string) (found []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		found = append(found, match[1])
	}
	return found
}

func anchors(page string) []string {
	headings := captures(`(?m)^#+ (.*)`, page)
	for i, heading := range headings {
		headings[i] = regexp.MustCompile(`[^\w-]`).ReplaceAllString(strings.ReplaceAll(strings.ToLower(heading), " ", "-"), "")
	}
	return headings
}

func TestLinksLeadSomewhere(t *testing.T) {
	all := pages(t)
	for name, text := range all {
		for _, link := range captures(`\]\(([^):]+)\)`, text) {
			file, anchor, _ := strings.Cut(link, "#")
			target := name
			if file != "" {
				target = path.Join(path.Dir(name), file)
			}
			if _, err := os.Stat(filepath.Join(testbed.Root(), target)); err != nil || anchor != "" && !slices.Contains(anchors(all[target]), anchor) {
				t.Errorf("%s links to %s", name, link)
			}
		}
		if name != "README.md" && !strings.Contains(all["README.md"], "("+name+")") {
			t.Errorf("the README does not list %s", name)
		}
	}
}

func TestTheManualHasEveryReasonAlertFlagAndMetric(t *testing.T) {
	for _, c := range []struct{ source, pattern, page, before string }{
		{"api/v1alpha1/wellknown.go", `Reason\w+ += "(\w+)"`, "troubleshooting", "\n### "},
		{"config/prometheus/rules.yaml", `alert: (\w+)`, "troubleshooting", "\n### "},
		{"config/prometheus/rules.yaml", `troubleshooting\.md#(\w+)`, "troubleshooting", "\n### "},
		{"cmd/sott-operator/flags.go", `flags\.(?:\w+Var|Func)\([^"]*"([a-z-]+)"`, "install", "`--"},
		{"internal/operator/metrics/metrics.go", `"(sott_\w+)"`, "monitoring", "`"},
	} {
		page, names := strings.ToLower(read(t, "docs/"+c.page+".md")), captures(c.pattern, read(t, c.source))
		if len(names) == 0 {
			t.Errorf("nothing in %s matches %s", c.source, c.pattern)
		}
		for _, name := range names {
			if !regexp.MustCompile(c.before + strings.ToLower(name) + `\b`).MatchString(page) {
				t.Errorf("docs/%s.md lacks %s", c.page, name)
			}
		}
	}
}

// Where these CRDs are absent, a short name or a category may be another project's: Rancher has "tokens".
func TestCommandsThatDeleteNameResourcesInFull(t *testing.T) {
	for name, text := range pages(t) {
		for _, kinds := range captures(`kubectl delete (\S+)`, text) {
			for kind := range strings.SplitSeq(kinds, ",") {
				if regexp.MustCompile(`token|sott|opentok`).MatchString(kind) && !strings.HasSuffix(kind, ".tokens.sott.dev") {
					t.Errorf("%s deletes %s", name, kind)
				}
			}
		}
	}
}
