package opentok_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/sott-operator/sott-operator/pkg/opentok"
	"github.com/sott-operator/sott-operator/test/standin"
)

const applicationID = "11111111-2222-4333-8444-555555555555"

var (
	privateKey, privatePEM = standin.NewKey(2048)
	application            = must(opentok.NewProject(applicationID, privatePEM))
)

func encodePEM(label string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der}))
}

// decodeJWT returns a JWT's header and its claims, without the random claim jti.
func decodeJWT(token string) (header, claims map[string]json.RawMessage) {
	parts := strings.Split(token, ".")
	must(0, json.Unmarshal(must(base64.RawURLEncoding.DecodeString(parts[0])), &header))
	must(0, json.Unmarshal(must(base64.RawURLEncoding.DecodeString(parts[1])), &claims))
	for name, value := range claims {
		var text string
		if err := json.Unmarshal(value, &text); err == nil {
			claims[name] = []byte(text) // JSON has more than one way to write a string.
		}
	}
	delete(claims, "jti")
	return header, claims
}

func TestAnApplicationsTokensMatchTheSDKs(t *testing.T) {
	var file struct {
		PublicKey string
		Tokens    []struct{ Name, Token string }
	}
	must(0, json.Unmarshal(must(os.ReadFile("testdata/vonage.json")), &file))
	block, _ := pem.Decode([]byte(file.PublicKey))
	theirKey := must(x509.ParsePKIXPublicKey(block.Bytes)).(*rsa.PublicKey)
	now := time.Unix(1767225600, 0)
	for _, v := range file.Tokens {
		theirs, err := opentok.VerifyApplication(v.Token, applicationID, theirKey, now)
		_, standInErr := standin.ApplicationClaims(v.Token, theirKey, now)
		if err := errors.Join(err, standInErr); err != nil {
			t.Fatalf("%s: %v", v.Name, err)
		}
		ours := must(application.Mint(opentok.JWT, theirs.Claims))
		gotHeader, got := decodeJWT(ours)
		wantHeader, want := decodeJWT(v.Token)
		_, err = standin.ApplicationClaims(ours, &privateKey.PublicKey, now)
		if err != nil || !reflect.DeepEqual(got, want) || !reflect.DeepEqual(gotHeader, wantHeader) {
			t.Errorf("%s: got %s (%v), want %s", v.Name, got, err, want)
		}
		for want, verify := range map[error]func() (opentok.Token, error){
			nil:                    func() (opentok.Token, error) { return application.Verify(ours, now) },
			opentok.ErrWrongSecret: func() (opentok.Token, error) { return application.Verify(v.Token, now) },
			opentok.ErrWrongKey:    func() (opentok.Token, error) { return project.Verify(ours, now) },
			opentok.ErrExpired:     func() (opentok.Token, error) { return application.Verify(ours, theirs.ExpiresAt) },
			opentok.ErrMalformed: func() (opentok.Token, error) {
				return application.Verify(ours[:len(ours)-10], now)
			},
		} {
			if _, err := verify(); !errors.Is(err, want) {
				t.Errorf("%s: got %v, want %v", v.Name, err, want)
			}
		}
	}
	if len(file.Tokens) == 0 {
		t.Error("there are no vectors")
	}
}

// An HS256 token that is signed with an empty secret, or with the public key as its secret, must not pass as an
// application's token. This is the algorithm confusion attack on JWTs.
func TestATokenCannotChooseHowItIsVerified(t *testing.T) {
	claims := jwt.MapClaims{
		"iss":        applicationID,
		"ist":        "project",
		"scope":      "session.connect",
		"session_id": standin.SessionID(applicationID, "x"),
		"iat":        time.Now().Unix(),
	}
	for _, secret := range [][]byte{{}, x509.MarshalPKCS1PublicKey(&privateKey.PublicKey)} {
		forged := must(jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(secret))
		if _, err := application.Verify(forged, time.Now()); !errors.Is(err, opentok.ErrWrongSecret) {
			t.Errorf("got %v", err)
		}
	}
}

func TestAKeyIsReadAsPeopleStoreIt(t *testing.T) {
	large, largePEM := standin.NewKey(4096)
	keys := map[string]*rsa.PrivateKey{largePEM: large}
	for _, text := range []string{privatePEM, encodePEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(privateKey))} {
		for _, lineBreak := range []string{"\n", "\r\n", `\n`, `\r\n`, `\\n`, " ", "", "\n    "} {
			keys[strings.ReplaceAll(text, "\n", lineBreak)] = privateKey
		}
	}
	claims := firstVector.claims() // Its session is a project's, which an application accepts.
	for text, key := range keys {
		token := must(must(opentok.NewProject(applicationID, text)).Mint(opentok.JWT, claims))
		if _, err := standin.ApplicationClaims(token, &key.PublicKey, claims.IssuedAt); err != nil {
			t.Errorf("%.40q: %v", text, err)
		}
	}
}

func TestWhatCannotBeAnApplicationIsRefusedWithTheCause(t *testing.T) {
	lines := strings.SplitAfter(privatePEM, "\n")
	curve := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	for _, c := range []struct{ apiKey, apiSecret, want string }{
		{applicationID, firstVector.APISecret, "not a private key"},
		{firstVector.APIKey, privatePEM, "not a Vonage application ID"},
		{privatePEM, applicationID, "swap"},
		{applicationID, encodePEM("PUBLIC KEY", must(x509.MarshalPKIXPublicKey(&privateKey.PublicKey))), "public key"},
		{applicationID, strings.ReplaceAll(privatePEM, "PRIVATE", "ENCRYPTED PRIVATE"), "encrypted"},
		{applicationID, lines[0] + "Proc-Type: 4,ENCRYPTED\n" + strings.Join(lines[1:], ""), "encrypted"},
		{applicationID, lines[0], "cut off"},
		{applicationID, strings.Join(lines[3:], ""), "cut off"},
		{applicationID, lines[0] + strings.Join(lines[3:], ""), "cut off"},
		{applicationID, encodePEM("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(curve))), "not an RSA key"},
		{applicationID, encodePEM("EC PRIVATE KEY", must(x509.MarshalECPrivateKey(curve))), "not an RSA key"},
	} {
		_, err := opentok.NewProject(c.apiKey, c.apiSecret)
		if !strings.Contains(fmt.Sprint(err), c.want) || strings.Contains(err.Error(), lines[5][:20]) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
	claims := firstVector.claims()
	_, t1Err := application.Mint(opentok.T1, claims)
	claims.SessionID = standin.SessionID(strings.Replace(applicationID, "1", "9", 1), "theirs")
	_, foreignErr := application.Mint(opentok.JWT, claims)
	if !errors.Is(t1Err, opentok.ErrApplicationFormat) || !errors.Is(foreignErr, opentok.ErrForeignSession) {
		t.Errorf("got %v, and %v", t1Err, foreignErr)
	}
	if printed := fmt.Sprintf("%v %+v %#v", application, *application, application); len(printed) > 400 {
		t.Error(printed)
	}
}

func TestAnApplicationCreatesASession(t *testing.T) {
	server := standin.NewVonage(applicationID, &privateKey.PublicKey)
	defer server.Close()
	options := opentok.SessionOptions{URL: server.URL, Location: netip.MustParseAddr("192.0.2.1")}
	const wantForm = "archiveMode=manual&location=192.0.2.1&p2p.preference=enabled"
	id, err := application.CreateSession(t.Context(), options)
	if err != nil || id != standin.SessionID(applicationID, wantForm) {
		t.Errorf("got %s, %v", id, err)
	}
	_, refusedErr := project.CreateSession(t.Context(), options)
	options.Location = netip.MustParseAddr("2001:db8::1")
	_, locationErr := application.CreateSession(t.Context(), options)
	if !strings.Contains(fmt.Sprint(refusedErr), "401: the credentials are not accepted") ||
		!strings.Contains(fmt.Sprint(locationErr), "IPv4") {
		t.Errorf("got %v, and %v", refusedErr, locationErr)
	}
}

func TestTokensWithNoEndAreReadAndThoseThatTheVendorRefusesAreNot(t *testing.T) {
	var file struct {
		JudgeAt time.Time
		Cases   []struct {
			Name, Token string
			Valid       bool
		}
	}
	must(0, json.Unmarshal(must(os.ReadFile("testdata/reader.json")), &file))
	for _, c := range file.Cases {
		token, err := project.Verify(c.Token, file.JudgeAt)
		if (err == nil) != c.Valid || errors.Is(err, opentok.ErrMalformed) {
			t.Errorf("%s: got %v", c.Name, err)
		}
		validity := map[opentok.Format]time.Duration{
			opentok.T1:  24 * time.Hour,
			opentok.JWT: opentok.MaxValidity,
		}[token.Format]
		if end := token.IssuedAt.Add(validity); c.Valid && (token.Ended(end.Add(-time.Second)) || !token.Ended(end)) {
			t.Errorf("%s does not end after %v", c.Name, validity)
		}
	}
	for claim, value := range map[string]jwt.MapClaims{
		"role":  {"role": "admin"},
		"exp":   {"exp": 1999999999},
		"scope": {"scope": ""},
		"ist":   {"ist": "account"},
	} {
		claims := jwt.MapClaims{
			"iss":        firstVector.APIKey,
			"ist":        "project",
			"scope":      "session.connect",
			"session_id": firstVector.SessionID,
			"iat":        firstVector.CreateTime,
			claim:        value[claim],
		}
		signed := must(jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString([]byte(firstVector.APISecret)))
		if _, err := project.Verify(signed, firstVector.claims().IssuedAt); !errors.Is(err, opentok.ErrClaims) {
			t.Errorf("with a bad %s: got %v", claim, err)
		}
	}
}

func FuzzKey(f *testing.F) {
	f.Add(privatePEM)
	f.Fuzz(func(t *testing.T, text string) {
		if made, err := opentok.NewProject(applicationID, text); err == nil && !made.IsApplication() {
			t.Errorf("%q was taken for a project's secret", text)
		}
	})
}
