// Package docs tests that the README and the manual agree with the product: links resolve, every reason, alert, flag
// and metric is documented, and every YAML block applies to a real API server. `make test` runs it.
// `make test-snippets` runs the manual's JavaScript and Python, whose test needs the build tag compat.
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

// readFile returns the text of a file whose name is relative to the repository's root.
func readFile(t *testing.T, name string) string {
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
	development, _ := fs.Glob(os.DirFS(testbed.Root()), "docs/development/*.md")
	others := []string{"README.md", "CONTRIBUTING.md", "SECURITY.md", "examples/signup/README.md"}
	all := map[string]string{}
	for _, name := range slices.Concat(names, development, others) {
		all[name] = readFile(t, name)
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

// anchors returns the URL fragment of each heading in a Markdown page.
func anchors(page string) []string {
	punctuation := regexp.MustCompile(`[^\w-]`)
	headings := captures(`(?m)^#+ (.*)`, page)
	for i, heading := range headings {
		hyphenated := strings.ReplaceAll(strings.ToLower(heading), " ", "-")
		headings[i] = punctuation.ReplaceAllString(hyphenated, "")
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
			_, err := os.Stat(filepath.Join(testbed.Root(), target))
			anchorMissing := anchor != "" && !slices.Contains(anchors(all[target]), anchor)
			if err != nil || anchorMissing {
				t.Errorf("%s links to %s", name, link)
			}
		}
		if name != "README.md" && !strings.Contains(all["README.md"], "("+name+")") {
			t.Errorf("the README does not list %s", name)
		}
	}
}

// Messages, alerts and comments name pages by their path from the repository's root.
func TestPagesThatTheProductNamesExist(t *testing.T) {
	all := pages(t)
	reference := regexp.MustCompile(`\b(docs/[a-z/]+\.md)(?:#([\w-]+))?`)
	root := os.DirFS(testbed.Root())
	found := 0
	for _, folder := range []string{"api", "charts", "cmd", "config", "controllers", "internal", "pkg", "test"} {
		err := fs.WalkDir(root, folder, func(name string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Name() == "node_modules" {
				return fs.SkipDir
			}
			if err != nil || entry.IsDir() {
				return err
			}
			for _, match := range reference.FindAllStringSubmatch(readFile(t, name), -1) {
				found++
				if all[match[1]] == "" || (match[2] != "" && !slices.Contains(anchors(all[match[1]]), match[2])) {
					t.Errorf("%s names %s", name, match[0])
				}
			}
			return nil
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	if found == 0 {
		t.Error("no page is named anywhere")
	}
}

func TestTheManualHasEveryReasonAlertFlagAndMetric(t *testing.T) {
	// Each name that the pattern finds in the source file must be on the page, directly after the text in before.
	for _, c := range []struct{ source, pattern, page, before string }{
		{"api/v1alpha1/wellknown.go", `Reason\w+ += "(\w+)"`, "troubleshooting", "\n### "},
		{"config/prometheus/rules.yaml", `alert: (\w+)`, "troubleshooting", "\n### "},
		{"config/prometheus/rules.yaml", `troubleshooting\.md#(\w+)`, "troubleshooting", "\n### "},
		{"cmd/sott-operator/flags.go", `flags\.(?:\w+Var|Func)\([^"]*"([a-z-]+)"`, "install", "`--"},
		{"internal/operator/metrics/metrics.go", `"(sott_\w+)"`, "monitoring", "`"},
		{"internal/operator/metrics/sources.go", `"(sott_\w+)"`, "monitoring", "`"},
	} {
		page := strings.ToLower(readFile(t, "docs/"+c.page+".md"))
		names := captures(c.pattern, readFile(t, c.source))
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

// In a cluster without this project's CRDs, a short name or a category may belong to another project, whose objects
// the command would then delete. For example, Rancher has "tokens".
func TestCommandsThatDeleteNameResourcesInFull(t *testing.T) {
	for name, text := range pages(t) {
		for _, kinds := range captures(`kubectl delete (\S+)`, text) {
			for kind := range strings.SplitSeq(kinds, ",") {
				isOurs := regexp.MustCompile(`token|sott|opentok`).MatchString(kind)
				if isOurs && !strings.HasSuffix(kind, ".tokens.sott.dev") {
					t.Errorf("%s deletes %s", name, kind)
				}
			}
		}
	}
}
