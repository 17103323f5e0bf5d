package issuer

import (
	"crypto/pbkdf2"
	"crypto/sha256"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/render"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// A MintingKey is one pair of credentials, together with the key that LoginRadius derives from it. The derivation is
// slow, so it runs once, when a SottToken first needs it. A MintingKey never changes, and is safe for concurrent use.
type MintingKey struct {
	// Version identifies the key. Whatever was worked out from a key holds for as long as its version is the same.
	Version int64
	credentials.Pair

	derived    func() (*derivedKey, error)
	wasDerived atomic.Bool
}

// A derivedKey holds what is computed from one pair of LoginRadius credentials.
type derivedKey struct {
	// minter is nil if the operator may not mint SOTTs itself. cannotMint then says why.
	minter     *loginradius.Minter
	cannotMint error
	sealKey    redact.Text
	fields     render.Fields
	// otherSecretsKey is the result of [credentials.Pair.OtherSecretsKey].
	otherSecretsKey loginradius.Key
	// mintedWithKeyAsSecret needs a second key derivation, which it runs when it is first called.
	mintedWithKeyAsSecret func(token.Token) bool
}

// NewMintingKey returns the key for a pair of credentials. It will add one to derivations when it derives the key.
func NewMintingKey(version int64, pair credentials.Pair, derivations *atomic.Int64) *MintingKey {
	k := &MintingKey{Version: version, Pair: pair}
	k.derived = sync.OnceValues(func() (*derivedKey, error) {
		derivations.Add(1)
		k.wasDerived.Store(true)
		return deriveKey(pair)
	})
	return k
}

// WasDerived reports whether the derivation has run.
func (k *MintingKey) WasDerived() bool { return k.wasDerived.Load() }

// RefusalDigest identifies the credentials in one region, as status.refusedCredentialsDigest stores them. It is empty
// if they cannot be LoginRadius credentials. It is made from the seal key, so that testing a guess of the API secret
// against the digest is as slow as testing it against a token.
func (k *MintingKey) RefusalDigest(region string) string {
	key, err := k.derived()
	if err != nil {
		return ""
	}
	return token.Digest(key.sealKey.Reveal() + key.otherSecretsKey.Reveal() + " " + region)
}

// HasKeyOfItsSecret reports whether the credentials have an API secret, and also the SOTT key that it gives.
func (k *MintingKey) HasKeyOfItsSecret() bool {
	if k.SottKey.IsZero() || !k.HasAPISecret() {
		return false
	}
	key, err := k.derived()
	return err == nil && key.otherSecretsKey.IsZero()
}

// CheckForHalfDoneReset returns a problem if the credentials have a SOTT key and an API secret that differ.
// That is a fault only if nothing sends the secret to the vendor.
func (c Credentials) CheckForHalfDoneReset() *problem.Problem {
	if c.SottKey.IsZero() {
		return nil
	}
	if key, err := c.derived(); err != nil || key.otherSecretsKey.IsZero() {
		return nil
	}
	return problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change,
		"%s has a SOTT key that was not derived from the API secret beside it, as after a half-done reset. "+
			"Tokens are minted with the key; derive it again, remove the API secret, "+
			"or set verifyCredentials if that is an additional secret", c.Origin)
}

func deriveKey(pair credentials.Pair) (*derivedKey, error) {
	minter, err := pair.NewMinter()
	if errors.Is(err, loginradius.ErrNotFIPSApproved) {
		return deriveForAPIOnly(pair, err)
	}
	if err != nil {
		return nil, err
	}
	// The seal key is a token with a fixed window, which is never handed out. With the API secret itself as the
	// key, a seal would let an attacker test guesses of the secret without the slow key derivation.
	// An API secret and its SOTT key give the same seal key, so replacing one by the other renews nothing.
	sealKey, err := minter.Mint(time.Time{}, time.Time{}.Add(time.Second))
	return &derivedKey{
		minter:                minter,
		sealKey:               redact.New(sealKey),
		fields:                render.Fields{"APIKey": pair.APIKey.Reveal()},
		otherSecretsKey:       pair.OtherSecretsKey(),
		mintedWithKeyAsSecret: decryptsWith(pair.APIKey),
	}, err
}

// deriveForAPIOnly is deriveKey with approved algorithms only. Its result serves the issuer API.
func deriveForAPIOnly(pair credentials.Pair, cannotMint error) (*derivedKey, error) {
	const rounds, size = 10_000, 32
	salt := []byte("sott-operator seal " + pair.APIKey.Reveal())
	sealKey, err := pbkdf2.Key(sha256.New, pair.APISecret.Reveal()+pair.SottKey.Reveal(), salt, rounds, size)
	return &derivedKey{
		cannotMint: cannotMint,
		sealKey:    redact.New(string(sealKey)),
		fields:     render.Fields{"APIKey": pair.APIKey.Reveal()},
	}, err
}

// decryptsWith returns a function that reports whether a token was minted with this value as its API secret.
func decryptsWith(secret redact.Text) func(token.Token) bool {
	getMinter := sync.OnceValues(func() (*loginradius.Minter, error) {
		return loginradius.NewMinter("any", secret.Reveal()) // Decryption does not depend on the API key.
	})
	return func(t token.Token) bool {
		minter, err := getMinter()
		if err != nil {
			return false
		}
		_, err = minter.Read(t.Value.Reveal())
		return err == nil
	}
}
