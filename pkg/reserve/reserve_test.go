package reserve_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/pkg/reserve"
)

var noon = time.Date(2027, 1, 1, 12, 0, 0, 0, time.UTC)

// entry returns the JSON of an entry that is to be used from the given number of minutes after noon.
func entry(minute int) string {
	at := func(offset int) string {
		return noon.Add(time.Duration(minute+offset) * time.Minute).Format(time.RFC3339)
	}
	return fmt.Sprintf(`{"from": %q, "notBefore": %q, "expiresAt": %q, "token": "SECRET-%d"}`,
		at(0), at(-1), at(10), minute)
}

// file returns the JSON of a reserve with the given entries. head is inserted before the list of tokens.
func file(head string, entries ...string) string {
	return `{"v": 1, "key": "token", ` + head + `"tokens": [` + strings.Join(entries, ",") + `]}`
}

func ExampleReserve_At() {
	// In a pod: reserve.ReadFile("/var/run/sott/reserve.json"), and At(time.Now()).
	tokens, err := reserve.Read(strings.NewReader(file("", entry(0), entry(5))))
	if err != nil {
		panic(err)
	}
	fmt.Println(tokens.At(noon.Add(7 * time.Minute)))
	// Output: a token to use from 2027-01-01T12:05:00Z, which ends at 2027-01-01T12:15:00Z
}

func TestAReaderTakesTheLastEntryThatHasBegun(t *testing.T) {
	r, err := reserve.Parse([]byte(file(`"later": "field", `, entry(0), entry(5), entry(10))))
	if err != nil {
		t.Fatal(err)
	}
	for after, want := range map[time.Duration]string{
		-time.Hour:        "0",
		0:                 "0",
		5*time.Minute - 1: "0",
		5 * time.Minute:   "5",
		time.Hour:         "10",
	} {
		if got := r.At(noon.Add(after)).Token; got != "SECRET-"+want {
			t.Errorf("after %v: got %s", after, got)
		}
	}
	if printed := fmt.Sprintf("%v %+v %#v %s", r, r, r, r.Tokens); strings.Contains(printed, "SECRET") {
		t.Error(printed)
	}
}

// damagedFiles maps files that Parse must refuse to a phrase that its error must contain.
func damagedFiles() map[string]string {
	many := make([]string, reserve.MaxTokens+1)
	for i := range many {
		many[i] = entry(i)
	}
	return map[string]string{
		"":                                    "damaged",
		"null":                                `lacks "v": 1`,
		file("", entry(0))[:100]:              "damaged",
		file("", entry(0)) + "{}":             "damaged",
		`{"v": 2, "tokens": "of a new kind"}`: "upgrade the reader",
		file(""):                              "0 tokens",
		file("", many...):                     "2049 tokens",
		file("", "null"):                      "an entry lacks",
		file("", entry(5), entry(0)):          "out of order",
		file("", `{"from": "SECRET"}`):        "an entry lacks",
		file(`"key": "../token", `, entry(0)): "its key",
		file(`"templates": {"..data": ""}, `, entry(0)):       "a template's name",
		file(`"templates": {"reserve.json": ""}, `, entry(0)): "a template's name",
		strings.Repeat("[", 100_000):                          "damaged",
	}
}

func TestADamagedFileIsRefusedWithTheCause(t *testing.T) {
	for text, want := range damagedFiles() {
		_, err := reserve.Parse([]byte(text))
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "SECRET") {
			t.Errorf("%.80s: got %v, want %q", text, err, want)
		}
	}
}

// An endlessReader never reaches the end of its input, and counts the bytes that were read from it.
type endlessReader struct{ bytesRead int }

func (e *endlessReader) Read(p []byte) (int, error) {
	e.bytesRead += len(p)
	return len(p), nil
}

func TestOversizedInputIsNotReadToItsEnd(t *testing.T) {
	var source endlessReader
	_, err := reserve.Read(&source)
	if err == nil || !strings.Contains(err.Error(), "larger than") || source.bytesRead > reserve.MaxSize+1 {
		t.Errorf("got %v after %d bytes", err, source.bytesRead)
	}
}

// FuzzParse checks that, for any reserve that parses, At picks the same entry as a linear search.
func FuzzParse(f *testing.F) {
	f.Add(file(`"fields": {"APIKey": "k"}, "templates": {".env": "{{ .Token }}"}, `, entry(0), entry(5)), int64(0))
	for text := range damagedFiles() {
		f.Add(text[:min(len(text), 1000)], int64(1))
	}
	f.Fuzz(func(t *testing.T, text string, after int64) {
		r, err := reserve.Parse([]byte(text))
		if err != nil {
			return
		}
		now := noon.Add(time.Duration(after))
		want := r.Tokens[0]
		for _, e := range r.Tokens {
			if !e.From.After(now) {
				want = e
			}
		}
		if got := r.At(now); got != want || got.Token == "" || strings.Contains(r.Key, "/") {
			encoded, _ := json.Marshal(r)
			t.Errorf("got %v of %s", got, encoded)
		}
	})
}
