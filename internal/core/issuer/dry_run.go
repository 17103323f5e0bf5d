package issuer

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/opentok"
)

const madeUpSecret = "made-up-secret-for-a-dry-run-of-sott-operator"

// madeUpKey is derived only once, however many SottTokens are minted with it.
var madeUpKey = madeUp("00000000-0000-0000-0000-000000000000", madeUpSecret)

// madeUpPrivateKey stands in for that of a Vonage application.
var madeUpPrivateKey = sync.OnceValue(func() string {
	key, _ := rsa.GenerateKey(rand.Reader, 2048) // It fails only for a size that is too small.
	return string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)}))
})

func madeUp(apiKey, apiSecret string) *MintingKey {
	pair := credentials.Pair{APIKey: redact.New(apiKey), APISecret: redact.New(apiSecret)}
	return NewMintingKey(0, pair, &atomic.Int64{})
}

// DryRun mints a resource's token from made-up credentials that fit its spec, and asks no vendor.
// It returns the problem if no credentials could serve the spec.
func DryRun(kind Kind, resource v1alpha1.Resource, now time.Time) (*Issuer, token.Token, *problem.Problem) {
	creds := Credentials{MintingKey: madeUpKey, Origin: "The kind of credentials that the session needs"}
	switch r := resource.(type) {
	case *v1alpha1.SottToken:
		local := r.DeepCopy()
		local.Spec.Issuer = v1alpha1.IssuerLocal
		resource = local
	case *v1alpha1.OpenTokToken:
		owner, isApplication, err := opentok.SessionOwner(r.Spec.SessionID)
		switch {
		case err != nil:
			creds.MintingKey = madeUp("0", madeUpSecret) // The issuer says what is wrong with the session.
		case isApplication:
			creds.MintingKey = madeUp(owner, madeUpPrivateKey())
		default:
			creds.MintingKey = madeUp(owner, madeUpSecret)
		}
	}
	tokenIssuer, failure := New(kind, resource, creds)
	if failure != nil {
		return nil, token.Token{}, failure
	}
	minted, failure := tokenIssuer.Mint(context.Background(), now, nil)
	return tokenIssuer, minted, failure
}
