package docs

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/internal/cli"
	"github.com/sott-operator/sott-operator/test/standin"
	"github.com/sott-operator/sott-operator/test/testbed"
)

// shellBlocks returns the shell commands of a page, block by block.
func shellBlocks(page string) []string { return captures("(?ms)^ *```sh\n(.*?)^ *```$", page) }

func TestEverySottCommandHasOnlyFlagsThatExist(t *testing.T) {
	for name, text := range pages(t) {
		for _, command := range captures(`(?m)(?:^ *|\| |\$\()sott ([^|<#)\n]+)`, strings.Join(shellBlocks(text), "")) {
			var diagnostics strings.Builder
			args := strings.Fields("sott " + command + " --help")
			if cli.Run(args, nil, io.Discard, &diagnostics) != 0 {
				t.Errorf("%s: %s", name, &diagnostics)
			}
		}
	}
}

// validate has `sott validate` check a manifest of the manual.
func (r reader) validate(manifest string) {
	r.Helper()
	var out strings.Builder
	if cli.Run([]string{"sott", "validate"}, strings.NewReader(manifest), &out, &out) != 0 {
		r.Errorf("sott validate: %s", &out)
	}
}

// followCredentialsPage runs the commands of docs/credentials.md as they stand, against a stand-in for the vendor.
func (r reader) followCredentialsPage() {
	vendor := standin.NewLoginRadius()
	defer vendor.Close()
	tenant := vendor.AddTenant(testbed.APIKey, testbed.APISecret)
	sott, err := r.Build(r.Context(), "sott")
	r.must(err)
	page := readFile(r.T, "docs/credentials.md")
	folder := r.TempDir()
	envFile := captures("(?ms)^```text\n(.*?)^```$", page)[0]
	preamble := "set -eo pipefail; cd " + folder + "; kubectl() { " + testbed.Tool("kubectl") + ` "$@"; }` + "\n" +
		`sott() { test "$1" = inspect || set -- "$@" --loginradius-api-url=` + vendor.URL + "; " +
		sott + ` "$@"; }` + "\n"
	runBlockWith := func(words string) error {
		r.must(os.WriteFile(filepath.Join(folder, ".env"), []byte(envFile), 0o600))
		for _, block := range shellBlocks(page) {
			if strings.Contains(block, words) {
				_, err := r.Cluster.Run(r.Context(), "", "bash", "-c", preamble+block)
				return err
			}
		}
		r.Fatalf("no block has %q", words)
		return nil
	}
	wantValidToken := func() {
		r.must(testbed.Until(r.Context(), 30*time.Second, func() error { return runBlockWith("sott inspect") }))
	}

	r.must(runBlockWith("generic loginradius -n identity"))
	for _, block := range yamlBlock.FindAllStringSubmatch(readFile(r.T, "docs/sharing.md"), 2) {
		r.apply(block[1])
	}
	wantValidToken()

	r.must(r.Client.Update(r.Context(), testbed.Credentials("identity")))
	r.must(runBlockWith(`"apiSecret": null`))
	data := r.kubectl("", "get", "secret/loginradius", "-n", "identity", "-o", "jsonpath={.data}")
	if strings.Contains(data, "apiSecret") || !strings.Contains(data, "sottKey") {
		r.Error("the Secret has not moved to the key")
	}

	const newSecret = "cccccccc-bbbb-4ccc-8ddd-eeeeeeeeeeee"
	tenant.Behave(standin.Behaviour{Secrets: []string{newSecret}})
	envFile = strings.Replace(envFile, testbed.APISecret, newSecret, 1)
	r.must(runBlockWith("until key="))
	wantValidToken()
	r.must(runBlockWith("end-hold"))
}
