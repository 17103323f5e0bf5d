package agent_test

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/internal/agent"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// noon is the time that the tests count from.
var noon = time.Date(2027, 1, 1, 12, 0, 0, 0, time.UTC)

// A pod is the test fixture: an agent with its two folders. Its methods play the parts of kubelet and of the app.
type pod struct {
	*testing.T
	*agent.Agent
	// log has the messages that the agent has logged.
	log []string
	// mode is the file mode that write and mount use.
	mode fs.FileMode
}

func newPod(t *testing.T) *pod {
	p := &pod{T: t, mode: 0o640}
	p.Agent = &agent.Agent{From: t.TempDir(), To: t.TempDir(), Log: p.appendLog}
	p.must(os.Chmod(p.To, 0o777|fs.ModeSticky)) // This is the mode of a memory-backed emptyDir.
	return p
}

// restart replaces the agent with a new one on the same folders.
func (p *pod) restart() { p.Agent = &agent.Agent{From: p.From, To: p.To, Log: p.appendLog} }

func (p *pod) appendLog(message string) { p.log = append(p.log, message) }

func (p *pod) must(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

// targetWithReserve returns the data of a target whose reserve has an entry every five minutes, for an hour from start.
// The tokens are the name followed by the entry's index, such as "a0", and the first is also the target's own token.
// Skew shifts each token's window, as a vendor's clock that is off would.
func targetWithReserve(name string, start time.Time, skew time.Duration) map[string]string {
	tokens := reserve.Reserve{
		Version:   1,
		Key:       "sott",
		Fields:    map[string]string{"APIKey": "key"},
		Templates: map[string]string{".env": "{{ .APIKey }} {{ .Token | squote }}"},
	}
	for i := range 13 {
		from := start.Add(time.Duration(i) * 5 * time.Minute)
		tokens.Tokens = append(tokens.Tokens, reserve.Entry{
			From:      from,
			NotBefore: from.Add(skew - time.Minute),
			ExpiresAt: from.Add(skew + 10*time.Minute),
			Token:     fmt.Sprint(name, i),
		})
	}
	encoded, _ := json.Marshal(tokens)
	first := tokens.Tokens[0]
	return map[string]string{
		"sott":           first.Token,
		".env":           "key '" + first.Token + "'",
		"theirs":         "data",
		"notBefore":      first.NotBefore.UTC().Format(time.RFC3339),
		"expiresAt":      first.ExpiresAt.UTC().Format(time.RFC3339),
		reserve.FileName: string(encoded),
	}
}

// targetWithoutReserve returns the data of a target whose token is valid for ten minutes from start.
func targetWithoutReserve(token string, start time.Time) map[string]string {
	return map[string]string{
		"sott":      token,
		"notBefore": start.Format(time.RFC3339),
		"expiresAt": start.Add(10 * time.Minute).Format(time.RFC3339),
	}
}

// merged returns the files of all the sets. A later set's file replaces an earlier one's.
func merged(sets ...map[string]string) map[string]string {
	all := map[string]string{}
	for _, set := range sets {
		maps.Copy(all, set)
	}
	return all
}

// applyItems returns the files, by path, of a volume whose items map the data's keys to these paths.
func applyItems(data, pathsByKey map[string]string) map[string]string {
	shown := map[string]string{}
	for key, path := range pathsByKey {
		shown[path] = data[key]
	}
	return shown
}

func (p *pod) write(path, content string) {
	p.Helper()
	p.must(os.MkdirAll(filepath.Dir(path), 0o755))
	p.must(os.WriteFile(path, []byte(content), 0o600))
	p.must(os.Chmod(path, p.mode))
}

// mount writes a Secret's data to the agent's From folder, as kubelet would.
func (p *pod) mount(data map[string]string) {
	p.Helper()
	p.writeKubeletLayout(p.From, "kubelet", data)
}

// writeKubeletLayout writes a generation, and makes each top-level name a symlink into ..data. Older versions of the
// agent write this layout too.
func (p *pod) writeKubeletLayout(volume, label string, data map[string]string) {
	p.Helper()
	generation, err := os.MkdirTemp(volume, ".."+label+"_")
	p.must(err)
	link := func(name, linkTarget string) {
		p.must(os.Symlink(linkTarget, filepath.Join(volume, "..link")))
		p.must(os.Rename(filepath.Join(volume, "..link"), filepath.Join(volume, name)))
	}
	for name, content := range data {
		p.write(filepath.Join(generation, name), content)
	}
	link("..data", filepath.Base(generation))
	for name := range data {
		top, _, _ := strings.Cut(name, "/")
		link(top, "..data/"+top)
	}
}

// path returns the full path of a name in the output folder.
func (p *pod) path(name string) string { return filepath.Join(p.To, name) }

func (p *pod) read(name string) string {
	p.Helper()
	content, err := os.ReadFile(p.path(name))
	p.must(err)
	return string(content)
}

func (p *pod) lstat(name string) fs.FileInfo {
	p.Helper()
	info, err := os.Lstat(p.path(name))
	p.must(err)
	return info
}

// visibleFiles returns the content that an app finds at each path of the output folder, leaving out hidden names.
// An empty folder appears with a slash after its name.
func (p *pod) visibleFiles() map[string]string {
	p.Helper()
	shown := map[string]string{}
	var visit func(name string)
	visit = func(name string) {
		entries, err := os.ReadDir(p.path(name))
		if err != nil {
			shown[name] = p.read(name)
		} else if len(entries) == 0 && name != "" {
			shown[name+"/"] = ""
		}
		for _, entry := range entries {
			if !strings.HasPrefix(entry.Name(), "..") {
				visit(filepath.Join(name, entry.Name()))
			}
		}
	}
	visit("")
	return shown
}

func (p *pod) wantVisibleFiles(want map[string]string) {
	p.Helper()
	if !maps.Equal(p.visibleFiles(), want) {
		p.Fatalf("the folder has %q, not %q; the log is %q", p.visibleFiles(), want, p.log)
	}
}

func (p *pod) wantFile(name, want string) {
	p.Helper()
	if p.read(name) != want {
		p.Fatalf("%s has %q, not %q; the log is %q", name, p.read(name), want, p.log)
	}
}

// wantToken runs one step of the agent at the given time after noon, and then checks the token file.
func (p *pod) wantToken(after time.Duration, want string) {
	p.Helper()
	p.Step(noon.Add(after))
	p.wantFile("sott", want)
}

// wantLog checks that the log has one line for each text, and no value that a test has marked as SECRET.
func (p *pod) wantLog(texts ...string) {
	p.Helper()
	if len(p.log) != len(texts) || strings.Contains(fmt.Sprint(p.log), "SECRET") {
		p.Fatalf("the log is %q, not %q", p.log, texts)
	}
	for i, text := range texts {
		if !strings.Contains(p.log[i], text) {
			p.Fatalf("the log is %q, not %q", p.log, texts)
		}
	}
}

// wantInNoFile checks that no file in the output folder contains the text, including the hidden files.
func (p *pod) wantInNoFile(text string) {
	p.Helper()
	p.must(filepath.WalkDir(p.To, func(path string, _ fs.DirEntry, err error) error {
		content, _ := os.ReadFile(path)
		if strings.Contains(string(content), text) {
			p.Errorf("%s has %s", path, text)
		}
		return err
	}))
}

// whileReading calls read again and again, from before work begins until after it has ended.
func (p *pod) whileReading(work, read func()) {
	read()
	done := make(chan struct{})
	defer func() { <-done }()
	go func() {
		defer close(done)
		work()
	}()
	for {
		select {
		case <-done:
			read()
			return
		default:
			read()
		}
	}
}
