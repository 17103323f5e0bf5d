package opentok_test

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sott-operator/sott-operator/pkg/opentok"
	"github.com/sott-operator/sott-operator/test/standin"
)

// A vector is one set of claims, with the tokens that the vendor's SDKs minted from it.
type vector struct {
	Name, APIKey, APISecret, SessionID, ConnectionData, NodeJWT string
	CreateTime, ExpireTime                                      int64
	Role                                                        opentok.Role
	Nonce                                                       uint32
	InitialLayoutClassList                                      []string
	T1                                                          map[string]string
	PythonJWTClaims                                             json.RawMessage
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// vectorFile is the content of testdata/vectors.json.
type vectorFile struct {
	Cases          []vector
	ForeignSession struct{ SessionID, EmbeddedAPIKey string }
}

var vectors = loadVectors()

func loadVectors() vectorFile {
	var file vectorFile
	must(0, json.Unmarshal(must(os.ReadFile("testdata/vectors.json")), &file))
	return file
}

var (
	firstVector = vectors.Cases[0]
	project     = must(opentok.NewProject(firstVector.APIKey, firstVector.APISecret))
)

func (v vector) claims() opentok.Claims {
	return opentok.Claims{
		SessionID:      v.SessionID,
		Role:           v.Role,
		IssuedAt:       time.Unix(v.CreateTime, 0).UTC(),
		ExpiresAt:      time.Unix(v.ExpireTime, 0).UTC(),
		ConnectionData: v.ConnectionData,
		LayoutClasses:  v.InitialLayoutClassList,
		Nonce:          v.Nonce,
	}
}

func TestMintingMatchesThePythonSDK(t *testing.T) {
	for _, v := range vectors.Cases {
		if got := must(project.Mint(opentok.T1, v.claims())); got != v.T1["python"] {
			t.Errorf("%s: got %s", v.Name, got)
		}
		// A JWT's claims may be in any order, so they are compared after decoding.
		var got, want map[string]any
		payload := strings.Split(must(project.Mint(opentok.JWT, v.claims())), ".")[1]
		must(0, json.Unmarshal(must(base64.RawURLEncoding.DecodeString(payload)), &got))
		must(0, json.Unmarshal(v.PythonJWTClaims, &want))
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %v, want %v", v.Name, got, want)
		}
	}
}

func TestEverySDKsTokensAreRead(t *testing.T) {
	urlSafe := strings.NewReplacer("+", "-", "/", "_")
	differed := false
	for _, v := range vectors.Cases {
		tokens := map[string]opentok.Format{v.NodeJWT: opentok.JWT}
		for _, token := range v.T1 {
			java := urlSafe.Replace(token)
			tokens[token] = opentok.T1
			tokens[java] = opentok.T1
			tokens[strings.TrimRight(java, "=")] = opentok.T1
			differed = differed || java != token
		}
		for token, format := range tokens {
			got, err := project.Verify(token, v.claims().IssuedAt)
			want := opentok.Token{Format: format, APIKey: v.APIKey, Claims: v.claims()}
			if err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%s: got %+v, %v", v.Name, got, err)
			}
		}
	}
	if !differed {
		t.Error("no vector has a character that the URL-safe alphabet changes")
	}
}

func TestWhatIsMintedVerifies(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		claims := firstVector.claims()
		claims.ConnectionData = rapid.StringN(0, 1000, -1).Draw(t, "data")
		claims.LayoutClasses = rapid.SliceOfN(rapid.StringMatching(`[!-~]{1,20}`), 1, 10).Draw(t, "classes")
		claims.ExpiresAt = claims.IssuedAt.Add(time.Duration(rapid.IntRange(1, 30*86400).Draw(t, "life")) * time.Second)
		format := rapid.SampledFrom([]opentok.Format{opentok.JWT, opentok.T1}).Draw(t, "format")
		got, err := project.Verify(must(project.Mint(format, claims)), claims.IssuedAt)
		if err != nil || !reflect.DeepEqual(got.Claims, claims) {
			t.Fatalf("got %+v, %v", got, err)
		}
	})
}

func TestVerifyTellsFaultsApart(t *testing.T) {
	claims := firstVector.claims()
	header := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`))
	unsigned := header + "." + strings.SplitN(firstVector.NodeJWT, ".", 2)[1]
	if _, err := project.Verify(unsigned, claims.IssuedAt); err == nil {
		t.Error("alg none verifies")
	}
	for _, token := range []string{firstVector.NodeJWT, firstVector.T1["node"]} {
		for want, verify := range map[error]func() (opentok.Token, error){
			opentok.ErrExpired:   func() (opentok.Token, error) { return project.Verify(token, claims.ExpiresAt) },
			opentok.ErrMalformed: func() (opentok.Token, error) { return project.Verify(token[:100], claims.IssuedAt) },
			opentok.ErrWrongKey: func() (opentok.Token, error) {
				return must(opentok.NewProject("1", firstVector.APISecret)).Verify(token, claims.IssuedAt)
			},
			opentok.ErrWrongSecret: func() (opentok.Token, error) {
				return must(opentok.NewProject(firstVector.APIKey, "x")).Verify(token, claims.IssuedAt)
			},
		} {
			if _, err := verify(); !errors.Is(err, want) {
				t.Errorf("got %v, want %v", err, want)
			}
		}
	}
}

func TestClaimsPastTheVendorsLimitsAreNotSigned(t *testing.T) {
	for want, change := range map[string]func(*opentok.Claims){
		vectors.ForeignSession.EmbeddedAPIKey: func(c *opentok.Claims) {
			c.SessionID = vectors.ForeignSession.SessionID
		},
		"session ID": func(c *opentok.Claims) { c.SessionID = "1" },
		"role":       func(c *opentok.Claims) { c.Role = "admin" },
		"720h": func(c *opentok.Claims) {
			c.ExpiresAt = c.IssuedAt.Add(opentok.MaxValidity + time.Second)
		},
		"1s":   func(c *opentok.Claims) { c.ExpiresAt = c.IssuedAt },
		"1970": func(c *opentok.Claims) { c.IssuedAt = time.Time{} },
		"data is longer": func(c *opentok.Claims) {
			c.ConnectionData = strings.Repeat("é", 1001)
		},
		"UTF-8": func(c *opentok.Claims) { c.ConnectionData = "\xff" },
		"classes are longer": func(c *opentok.Claims) {
			c.LayoutClasses = []string{strings.Repeat("x", 999), "x"}
		},
		"space": func(c *opentok.Claims) { c.LayoutClasses = []string{"a b"} },
	} {
		claims := firstVector.claims()
		change(&claims)
		if token, err := project.Mint(opentok.JWT, claims); token != "" || !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("want %q, got %v", want, err)
		}
	}
}

func TestEachTokenHasANonceOfItsOwn(t *testing.T) {
	claims := firstVector.claims()
	claims.Nonce = 0
	a := must(project.Mint(opentok.T1, claims))
	b := must(project.Mint(opentok.T1, claims))
	if a == b {
		t.Error("two tokens are equal")
	}
}

func TestAProjectPrintsNoSecret(t *testing.T) {
	printed := fmt.Sprintf("%v %+v %#v", project, *project, project)
	if strings.Contains(printed, firstVector.APISecret) {
		t.Error(printed)
	}
}

func TestCreateSession(t *testing.T) {
	server := standin.NewOpenTok(firstVector.APIKey, firstVector.APISecret)
	defer server.Close()
	for form, options := range map[string]opentok.SessionOptions{
		"archiveMode=manual&p2p.preference=enabled": {},
		"archiveMode=always&location=192.0.2.1&p2p.preference=disabled": {
			Routed:        true,
			AlwaysArchive: true,
			Location:      netip.MustParseAddr("192.0.2.1"),
		},
	} {
		options.URL = server.URL
		id, err := project.CreateSession(t.Context(), options)
		if err != nil || id != standin.SessionID(firstVector.APIKey, form) {
			t.Errorf("%s: got %s, %v", form, id, err)
		}
	}
	wrongSecret := must(opentok.NewProject(firstVector.APIKey, "x"))
	_, refusedErr := wrongSecret.CreateSession(t.Context(), opentok.SessionOptions{URL: server.URL})
	archivedButNotRouted := opentok.SessionOptions{URL: server.URL, AlwaysArchive: true}
	_, relayedErr := project.CreateSession(t.Context(), archivedButNotRouted)
	if !strings.Contains(fmt.Sprint(refusedErr), "credentials are not accepted") ||
		!strings.Contains(fmt.Sprint(relayedErr), "routed") {
		t.Errorf("got %v, and %v", refusedErr, relayedErr)
	}
}

// FuzzRead checks that Read and Verify agree about any text, and that no token for another session verifies.
func FuzzRead(f *testing.F) {
	f.Add(firstVector.NodeJWT)
	f.Add(firstVector.T1["node"])
	f.Add(firstVector.SessionID)
	f.Fuzz(func(t *testing.T, text string) {
		_ = project.CheckSession(text)
		read, readErr := opentok.Read(text)
		verified, err := project.Verify(text, firstVector.claims().IssuedAt)
		onlyReadRefused := readErr != nil && !errors.Is(err, opentok.ErrMalformed)
		verifiedAForgery := err == nil && read.SessionID != firstVector.SessionID
		if !reflect.DeepEqual(read, verified) || onlyReadRefused || verifiedAForgery {
			t.Errorf("read %+v, %v; verified %+v, %v", read, readErr, verified, err)
		}
	})
}
