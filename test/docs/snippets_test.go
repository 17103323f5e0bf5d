//go:build compat

package docs

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// `make test-snippets` runs this, since it needs node and python3.
func TestTheSnippetsReadAReserve(t *testing.T) {
	for language, run := range map[string]struct {
		call    string
		command []string
	}{
		"js":     {"console.log(currentToken(%q))", []string{"node", "--input-type=module"}},
		"python": {"print(current_token(%q))", []string{"python3"}},
	} {
		snippets := captures("(?ms)^```"+language+"\n(.*?)^```$", readFile(t, "docs/reserve.md"))
		if len(snippets) != 1 {
			t.Fatalf("there are %d snippets in %s", len(snippets), language)
		}
		// The reserve has the tokens "0", "1" and "2", an hour apart. The first one starts at firstIn from now.
		for firstIn, want := range map[time.Duration]string{
			time.Hour:         "0",
			-time.Minute:      "0",
			-61 * time.Minute: "1",
			-100 * time.Hour:  "2",
		} {
			var entries []string
			for i := range 3 {
				from := time.Now().UTC().Add(firstIn + time.Duration(i)*time.Hour)
				entries = append(entries, fmt.Sprintf(`{"from": %q, "token": "%d"}`, from.Format(time.RFC3339), i))
			}
			path := filepath.Join(t.TempDir(), "reserve.json")
			reserve := `{"v": 1, "tokens": [` + strings.Join(entries, ",") + "]}"
			if err := os.WriteFile(path, []byte(reserve), 0o600); err != nil {
				t.Fatal(err)
			}
			command := exec.CommandContext(t.Context(), run.command[0], run.command[1:]...)
			command.Stdin = strings.NewReader(snippets[0] + fmt.Sprintf(run.call, path))
			command.Env = append(os.Environ(), "TZ=Asia/Tokyo") // A snippet must not depend on the time zone.
			if out, err := command.CombinedOutput(); err != nil || string(out) != want+"\n" {
				t.Errorf("%s, with the first entry in %v: got %s (%v), want %s", language, firstIn, out, err, want)
			}
		}
	}
}
