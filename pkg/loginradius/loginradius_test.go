package loginradius_test

import (
	"crypto/md5"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

const (
	apiKey    = "11111111-2222-4333-8444-555555555555"
	apiSecret = "aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee"
)

// A vector is one token from testdata/vectors.json, with the input that it was minted from.
type vector struct {
	Name, APIKey, APISecret, Plaintext, Token, TokenURLEncoded string
	Start, End                                                 time.Time
}

func loadVectors(t testing.TB) (all struct{ Cases, FormatVariants, SDKBugs []vector }) {
	t.Helper()
	data, err := os.ReadFile("testdata/vectors.json")
	if err != nil {
		t.Fatal(err)
	}
	if err := json.Unmarshal(data, &all); err != nil || len(all.Cases)*len(all.FormatVariants)*len(all.SDKBugs) == 0 {
		t.Fatalf("a group of vectors is missing: %v", err)
	}
	return all
}

func newMinter(t testing.TB, key, secret string) *loginradius.Minter {
	t.Helper()
	m, err := loginradius.NewMinter(key, secret)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func TestMintMatchesTheSDKsInEveryTimeZone(t *testing.T) {
	local := time.Local
	t.Cleanup(func() { time.Local = local })
	for _, v := range loadVectors(t).Cases {
		m := newMinter(t, v.APIKey, v.APISecret)
		for _, offset := range []int{0, 14 * 3600, -11 * 3600, 5*3600 + 45*60} {
			time.Local = time.FixedZone("", offset)
			got, err := m.Mint(v.Start.Local(), v.End.Local())
			if err != nil || got != v.Token || url.QueryEscape(got) != v.TokenURLEncoded {
				t.Errorf("%s at offset %d: got %q, %v; want %q", v.Name, offset, got, err, v.Token)
			}
			if claims, err := m.Read(v.Token); err != nil || !claims.NotBefore.Equal(v.Start) {
				t.Errorf("%s at offset %d: read %v, %v", v.Name, offset, claims, err)
			}
		}
	}
}

func TestReadTakesEverySpelling(t *testing.T) {
	all := loadVectors(t)
	for _, v := range append(all.Cases, all.FormatVariants...) {
		got, err := newMinter(t, v.APIKey, v.APISecret).Verify(v.Token, v.Start)
		want := loginradius.Claims{APIKey: v.APIKey, NotBefore: v.Start, ExpiresAt: v.End}
		if err != nil || got != want {
			t.Errorf("%s: got %v, %v; want %v", v.Plaintext, got, err, want)
		}
	}
}

// Some of the vendor's SDKs write wrong dates. Verify must report the dates that are in the token, and must return
// ErrInvertedWindow exactly when the end is before the start.
func TestTokensFromFaultySDKsAreReadAsWritten(t *testing.T) {
	for _, v := range loadVectors(t).SDKBugs {
		var start, end [6]int
		if _, err := fmt.Sscanf(v.Plaintext, "%d/%d/%d %d:%d:%d#"+v.APIKey+"#%d/%d/%d %d:%d:%d",
			&start[0], &start[1], &start[2], &start[3], &start[4], &start[5],
			&end[0], &end[1], &end[2], &end[3], &end[4], &end[5]); err != nil {
			t.Fatal(err)
		}
		date := func(f [6]int) time.Time {
			return time.Date(f[0], time.Month(f[1]), f[2], f[3], f[4], f[5], 0, time.UTC)
		}
		got, err := newMinter(t, v.APIKey, v.APISecret).Verify(v.Token, v.Start)
		if got.NotBefore != date(start) || got.ExpiresAt != date(end) {
			t.Errorf("%s: got %v, %v", v.Plaintext, got, err)
		}
		if inverted := date(end).Before(date(start)); inverted != errors.Is(err, loginradius.ErrInvertedWindow) {
			t.Errorf("%s: got %v", v.Plaintext, err)
		}
	}
}

func TestVerifyNamesTheFault(t *testing.T) {
	v := loadVectors(t).Cases[1] // Starts with "+".
	m := newMinter(t, apiKey, apiSecret)
	spaced := strings.ReplaceAll(v.Token, "+", " ")
	for name, c := range map[string]struct {
		minter *loginradius.Minter
		token  string
		at     time.Time
		want   error
	}{
		"last instant":       {m, v.Token, v.End.Add(-1), nil},
		"expired":            {m, v.Token, v.End, loginradius.ErrExpired},
		"early":              {m, v.Token, v.Start.Add(-1), loginradius.ErrNotYetValid},
		"another secret":     {newMinter(t, apiKey, "other"), v.Token, v.Start, loginradius.ErrWrongSecret},
		"another key":        {newMinter(t, "other", apiSecret), v.Token, v.Start, loginradius.ErrWrongKey},
		"cut in checksum":    {m, v.Token[:len(v.Token)-1], v.Start, loginradius.ErrTruncated},
		"cut in body":        {m, v.Token[:64], v.Start, loginradius.ErrTruncated},
		"cut at the front":   {m, v.Token[3:], v.Start, loginradius.ErrTruncated},
		"spaces":             {m, spaced, v.Start, loginradius.ErrPlusAsSpace},
		"spaces and trimmed": {m, strings.TrimSpace(spaced), v.Start, loginradius.ErrPlusAsSpace},
		"encoded":            {m, v.TokenURLEncoded, v.Start, loginradius.ErrPercentEncoded},
		"encoded twice":      {m, url.QueryEscape(v.TokenURLEncoded), v.Start, loginradius.ErrPercentEncoded},
		"changed":            {m, "A" + v.Token[1:], v.Start, loginradius.ErrChecksum},
		"empty":              {m, "", v.Start, loginradius.ErrMalformed},
		"prose":              {m, "hello world", v.Start, loginradius.ErrMalformed},
		"not whole blocks":   {m, withChecksum("AAAA"), v.Start, loginradius.ErrMalformed},
		"huge":               {m, strings.Repeat("A", 1<<20), v.Start, loginradius.ErrMalformed},
	} {
		if _, err := c.minter.Verify(c.token, c.at); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
}

func TestUnusableInputIsRefused(t *testing.T) {
	for _, c := range [][2]string{{"", "s"}, {"k", ""}, {"a#b", "s"}, {strings.Repeat("k", 1025), "s"}} {
		if _, err := loginradius.NewMinter(c[0], c[1]); err == nil {
			t.Errorf("NewMinter(%q, %q) succeeded", c[0], c[1])
		}
	}
	now := time.Unix(1e9, 0)
	for _, c := range [][2]time.Time{
		{now, now},
		{now, now.Add(-time.Hour)},
		{now, now.AddDate(8000, 0, 0)},
		{now.AddDate(-3000, 0, 0), now},
	} {
		if _, err := newMinter(t, apiKey, apiSecret).Mint(c[0], c[1]); err == nil {
			t.Errorf("Mint(%v, %v) succeeded", c[0], c[1])
		}
	}
}

func TestWhatIsMintedReadsBack(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		want := loginradius.Claims{
			APIKey:    rapid.StringMatching(`[^#]{1,80}`).Draw(r, "key"),
			NotBefore: time.Unix(rapid.Int64Range(-6e10, 25e10).Draw(r, "start"), 0).UTC(),
		}
		want.ExpiresAt = want.NotBefore.Add(time.Duration(rapid.Int64Range(1, 1e9).Draw(r, "life")) * time.Second)
		m := newMinter(t, want.APIKey, rapid.StringN(1, 100, -1).Draw(r, "secret"))
		token, err := m.Mint(want.NotBefore, want.ExpiresAt)
		if err != nil {
			r.Fatal(err)
		}
		if got, err := m.Read(token); err != nil || got != want {
			r.Fatalf("got %v, %v; want %v", got, err, want)
		}
	})
}

func TestOneMinterServesManyGoroutines(t *testing.T) {
	m := newMinter(t, apiKey, apiSecret)
	var group sync.WaitGroup
	for _, v := range loadVectors(t).Cases[1:17] {
		group.Go(func() {
			for range 200 {
				token, _ := m.Mint(v.Start, v.End)
				if _, err := m.Verify(token, v.Start); err != nil || token != v.Token {
					t.Errorf("%s: got %q, %v", v.Name, token, err)
				}
			}
		})
	}
	group.Wait()
}

func TestAMinterPrintsNoKey(t *testing.T) {
	m := newMinter(t, apiKey, apiSecret)
	if got := fmt.Sprintf("%v%+v%#v%s%x", m, *m, m, m, m); got != strings.Repeat("loginradius.Minter{redacted}", 5) {
		t.Error(got)
	}
}

func withChecksum(body string) string { return fmt.Sprintf("%s*%x", body, md5.Sum([]byte(body))) }

func FuzzRead(f *testing.F) {
	for _, v := range loadVectors(f).FormatVariants {
		body, _, _ := strings.Cut(v.Token, "*")
		f.Add(v.Token)
		f.Add(body)
	}
	m := newMinter(f, apiKey, apiSecret)
	f.Fuzz(func(t *testing.T, text string) {
		// The second form gets past the checksum, which a fuzzer would never guess.
		for _, token := range []string{text, withChecksum(text)} {
			claims, err := m.Read(token)
			if err != nil && claims != (loginradius.Claims{}) {
				t.Errorf("got both %v and %v", claims, err)
			}
			if err == nil && loginradius.CheckForm(token) != nil {
				t.Error("read a token of a bad form")
			}
		}
	})
}

// BenchmarkMint compares reusing one Minter with deriving the key for every token, as the vendor's SDKs do.
func BenchmarkMint(b *testing.B) {
	start := time.Unix(1767225600, 0)
	kept := newMinter(b, apiKey, apiSecret)
	for name, get := range map[string]func() *loginradius.Minter{
		"key=kept":    func() *loginradius.Minter { return kept },
		"key=derived": func() *loginradius.Minter { return newMinter(b, apiKey, apiSecret) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				if _, err := get().Mint(start, start.Add(10*time.Minute)); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
