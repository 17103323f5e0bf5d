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

var noon = time.Date(2027, 1, 1, 12, 0, 0, 0, time.UTC)

// A pod is an agent with its two folders.
type pod struct {
	*testing.T
	*agent.Agent
	log []string
	// mode is that of the files that mount writes.
	mode fs.FileMode
}

func newPod(t *testing.T) *pod {
	p := &pod{T: t, mode: 0o640}
	p.Agent = &agent.Agent{From: t.TempDir(), To: t.TempDir(), Log: p.note}
	p.must(os.Chmod(p.To, 0o777|fs.ModeSticky)) // As a memory-backed emptyDir is.
	return p
}

func (p *pod) restart() { p.Agent = &agent.Agent{From: p.From, To: p.To, Log: p.note} }

func (p *pod) note(message string) { p.log = append(p.log, message) }

func (p *pod) must(err error) {
	p.Helper()
	if err != nil {
		p.Fatal(err)
	}
}

// target has a reserve of an hour, from start, whose tokens are the name and a number. Its own token is the first.
func target(name string, start time.Time, skew time.Duration) map[string]string {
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

// plainTarget has no reserve, and a token for ten minutes from start.
func plainTarget(token string, start time.Time) map[string]string {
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

// items returns the keys that a volume with these items shows, by their paths.
func items(data, pathsByKey map[string]string) map[string]string {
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

// mount does as kubelet does.
func (p *pod) mount(data map[string]string) {
	p.Helper()
	p.writeLinked(p.From, "kubelet", data)
}

// writeLinked writes a generation, and links each name at the top to it through ..data.
// That is the layout of kubelet, and of the agent of commit 1d4ef29.
func (p *pod) writeLinked(volume, label string, data map[string]string) {
	p.Helper()
	generation, err := os.MkdirTemp(volume, ".."+label+"_")
	p.must(err)
	link := func(name, target string) {
		p.must(os.Symlink(target, filepath.Join(volume, "..link")))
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

// shown returns what an app sees, by opening each path. An empty folder is shown with a slash after its name.
func (p *pod) shown() map[string]string {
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

func (p *pod) wantShown(want map[string]string) {
	p.Helper()
	if !maps.Equal(p.shown(), want) {
		p.Fatalf("the folder has %q, not %q; the log is %q", p.shown(), want, p.log)
	}
}

func (p *pod) wantFile(name, want string) {
	p.Helper()
	if p.read(name) != want {
		p.Fatalf("%s has %q, not %q; the log is %q", name, p.read(name), want, p.log)
	}
}

// wantToken takes a step at a time after noon, and checks the token.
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

// wantNowhere checks that no file in the folder has the text, whether hidden or not.
func (p *pod) wantNowhere(text string) {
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
