package orange

import (
	"crypto/aes"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var minter = must(NewMinter("made-up-client-secret"))

func TestVectors(t *testing.T) {
	var file struct {
		Cases []struct {
			Name, ClientSecret, KeyHex, Timestamp, MSISDN    string
			IVHex, Plaintext, LoginHint, LoginHintURLEncoded string
		}
	}
	must(0, json.Unmarshal(must(os.ReadFile("testdata/vectors.json")), &file))
	if len(file.Cases) == 0 {
		t.Fatal("no vectors")
	}
	for _, v := range file.Cases {
		m := &Minter{must(aes.NewCipher(must(hex.DecodeString(v.KeyHex))))}
		if v.ClientSecret != "" {
			m = must(NewMinter(v.ClientSecret))
		}
		got := m.encrypt(must(hex.DecodeString(v.IVHex)), v.Plaintext)
		if got != v.LoginHint || url.QueryEscape(got) != v.LoginHintURLEncoded {
			t.Errorf("%s: got %s", v.Name, got)
		}
		for _, hint := range []string{v.LoginHint, v.LoginHintURLEncoded} {
			got, err := m.Read(hint)
			isSameMillis := fmt.Sprint(got.IssuedAt.UnixMilli()) == v.Timestamp
			isSameISOTime := got.IssuedAt.Format("2006-01-02T15:04:05.000Z") == v.Timestamp
			if err != nil || got.Number != v.MSISDN || !isSameMillis && !isSameISOTime {
				t.Errorf("%s: got %+v, %v", v.Name, got, err)
			}
		}
	}
}

func TestNumbersAsPeopleTypeThemGiveTheSameHint(t *testing.T) {
	at := time.UnixMilli(1767225600123)
	for _, number := range []string{
		"33612345678", "+33 6 12 34 56 78", "0033612345678", "00 33 6.12.34.56.78",
		"+33 (0)6 12-34-56-78", "(+33) 612345678",
		"tel:+33-6-12-34-56-78", "\u202a+33\u00a06\u202f12\u201134 56 78\u202c\r\n",
	} {
		hint := must(minter.Mint(number, at))
		if want := minter.encrypt(must(hex.DecodeString(hint[:32])), "1767225600123_33612345678"); hint != want {
			t.Errorf("%q gives %+v", number, must(minter.Read(hint)))
		}
	}
}

func TestABadNumberIsRefusedWithTheCause(t *testing.T) {
	for number, want := range map[string]string{
		"06 12 34 56 78":     "no country code",
		"612345678":          "no country code",
		"(415) 555-0100":     "no country code",
		"+0612345678":        "no country code",
		"+33 06 12 34 56 78": "national 0",
		"":                   "digits",
		"+33 6 12 x4":        "digits",
		"++33612345678":      "digits",
		"+336":               "7 to 15",
		"+3361234567890123":  "7 to 15",
	} {
		if _, err := minter.Mint(number, time.Now()); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: want %q, got %v", number, want, err)
		}
	}
}

func TestWhatIsMintedReadsBackUnderAFreshIV(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := Claims{
			Number:   rapid.StringMatching(`[4-9][0-9]{6,14}`).Draw(t, "number"),
			IssuedAt: time.UnixMilli(rapid.Int64Range(0, 253402300799999).Draw(t, "at")).UTC(),
		}
		hint := must(minter.Mint("+"+want.Number, want.IssuedAt))
		got, err := minter.Read(hint)
		if err != nil || got != want || hint == must(minter.Mint("+"+want.Number, want.IssuedAt)) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

// withPlus is a well-formed hint whose base64 contains "+".
const withPlus = "6512bd43d9caa6e02c990b0a82652dca_LCzXrZ3AJ2r+jn/jfEn37+swo+IABIUY7qFhrze8Yts="

func TestReadTellsFaultsApart(t *testing.T) {
	for hint, want := range map[string]error{
		withPlus[:50]:                          ErrMalformed,
		withPlus + "%":                         ErrMalformed,
		strings.ReplaceAll(withPlus, "+", " "): ErrPlusAsSpace,
		must(must(NewMinter("other")).Mint("33612345678", time.Now())): ErrWrongSecret,
	} {
		if _, err := minter.Read(hint); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", hint, err, want)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add(withPlus)
	f.Add("1767225600123_33612345678")
	f.Fuzz(func(t *testing.T, text string) {
		for _, hint := range []string{text, minter.encrypt(make([]byte, aes.BlockSize), text)} {
			if claims, err := minter.Read(hint); err == nil && (claims.Number == "" || CheckForm(hint) != nil) {
				t.Errorf("read %+v", claims)
			}
		}
	})
}

func FuzzParseNumber(f *testing.F) {
	f.Add("+33 (0)6 12 34 56 78")
	f.Fuzz(func(t *testing.T, text string) {
		if digits, err := ParseNumber(text); err == nil && must(ParseNumber("+"+digits)) != digits {
			t.Errorf("%q gives %q", text, digits)
		}
	})
}
