package issuer

import (
	"context"
	"crypto/sha256"
	"fmt"
	"sync"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/render"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/internal/core/weakcache"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// Sott is the [Kind] for SottToken.
type Sott struct {
	// API calls LoginRadius, for the issuers ServerTime and API and for spec.verifyCredentials.
	API *loginradius.API

	// Resources share the values in these caches. A value is dropped when no resource uses it any more.
	keys      weakcache.Cache[[sha256.Size]byte, derivedKey]
	tenants   weakcache.Cache[string, tenantClient]
	checkers  weakcache.Cache[checkerKey, checker]
	histories weakcache.Cache[historyKey, secretHistory]

	conclusiveResults resultCache
}

// A derivedKey holds what is computed from one pair of credentials. LoginRadius's key derivation is slow, so all
// resources with the same credentials share the result.
type derivedKey struct {
	minter  *loginradius.Minter
	sealKey redact.Text
	fields  render.Fields
	// mintedWithKeyAsSecret needs a second key derivation, which it runs when it is first called.
	mintedWithKeyAsSecret func(token.Token) bool
}

// Name implements [Kind].
func (*Sott) Name() string { return "SottToken" }

// New implements [Kind].
func (*Sott) New() v1alpha1.Resource { return &v1alpha1.SottToken{} }

// Issuer implements [Kind].
func (k *Sott) Issuer(resource v1alpha1.Resource, pair credentials.Pair) (*Issuer, *problem.Problem) {
	sott := resource.(*v1alpha1.SottToken)
	apiKey := pair.APIKey.Reveal()
	key, err := k.derivedKeyFor(pair)
	if err != nil {
		return nil, problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change,
			"Secret %q: %v; store the tenant's API key and primary secret", sott.Spec.CredentialsRef.Name, err)
	}
	local := localMinter{key: key, validity: sott.Validity(), backdate: sott.Backdate()}
	issuer := &Issuer{
		SpecSummary:           fmt.Sprint(sott.Spec.Issuer, " ", local.validity, " ", local.backdate),
		SealKey:               key.sealKey,
		Fields:                key.fields,
		MintedWithKeyAsSecret: key.mintedWithKeyAsSecret,
	}
	if span := sott.Reserve(); span > 0 && sott.Spec.Issuer != v1alpha1.IssuerAPI {
		margin := rotation.Margin(sott)
		issuer.Reserve = func(first token.Token) []reserve.Entry { return local.mintReserve(first, span, margin) }
	}
	switch sott.Spec.Issuer {
	case v1alpha1.IssuerServerTime:
		issuer.Minter = &serverTimeMinter{k.newRemoteMinter(sott, local, apiKey)}
	case v1alpha1.IssuerAPI:
		// The vendor chooses the token's start, so the backdate does not go into the token.
		issuer.SpecSummary = fmt.Sprint(sott.Spec.Issuer, " ", local.validity)
		issuer.Minter = &apiMinter{
			remoteMinter: k.newRemoteMinter(sott, local, apiKey),
			apiSecret:    pair.APISecret,
			onRefused:    func() { k.requestRecheck(pair, vendorOptions(sott)) },
		}
	default:
		issuer.Minter = local
	}
	return issuer, nil
}

// Keys returns, for metrics, how many derived keys are in memory and how many have been derived in all.
func (k *Sott) Keys() (held, derived int) { return k.keys.Count() }

func vendorOptions(sott *v1alpha1.SottToken) loginradius.Options {
	return loginradius.Options{Region: sott.Spec.Region, SignRequests: sott.Spec.SignRequests}
}

// hashCredentials returns the key under which the caches keep values for a pair of credentials.
func hashCredentials(pair credentials.Pair) [sha256.Size]byte {
	return sha256.Sum256([]byte(pair.APIKey.Reveal() + "#" + pair.APISecret.Reveal()))
}

// derivedKeyFor returns the shared key for a pair of credentials, and derives it if there is none yet.
func (k *Sott) derivedKeyFor(pair credentials.Pair) (*derivedKey, error) {
	return k.keys.Get(hashCredentials(pair), func() (derivedKey, error) { return deriveKey(pair) })
}

// tenant returns the shared client for an API key.
func (k *Sott) tenant(apiKey string) *tenantClient {
	client, _ := k.tenants.Get(apiKey, func() (tenantClient, error) { return newTenantClient(k.API, apiKey), nil })
	return client
}

func deriveKey(pair credentials.Pair) (derivedKey, error) {
	minter, err := loginradius.NewMinter(pair.APIKey.Reveal(), pair.APISecret.Reveal())
	if err != nil {
		return derivedKey{}, err
	}
	// The seal key is a token with a fixed window, which is never handed out. With the API secret itself as the
	// key, a seal would let an attacker test guesses of the secret without the slow key derivation.
	sealKey, err := minter.Mint(time.Time{}, time.Time{}.Add(time.Second))
	return derivedKey{
		minter:                minter,
		sealKey:               redact.New(sealKey),
		fields:                render.Fields{"APIKey": pair.APIKey.Reveal()},
		mintedWithKeyAsSecret: decryptsWith(pair.APIKey),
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

// A localMinter implements the issuer Local, which mints in the operator by the operator's clock.
type localMinter struct {
	key                *derivedKey
	validity, backdate time.Duration
}

// Mint implements [Minter].
func (m localMinter) Mint(_ context.Context, now time.Time, _ *token.Token) (token.Token, *problem.Problem) {
	return m.mintWithSkew(now, 0)
}

// mintWithSkew mints a token by a clock that is skew ahead of the operator's.
func (m localMinter) mintWithSkew(now time.Time, skew time.Duration) (token.Token, *problem.Problem) {
	notBefore := now.Add(skew - m.backdate)
	expiresAt := now.Add(skew + m.validity)
	value, err := m.key.minter.Mint(notBefore, expiresAt)
	if err != nil {
		return token.Token{}, problem.New(v1alpha1.ReasonIssuerFailed, problem.Retry,
			"cannot mint: %v; check the clock", err)
	}
	return token.New(value, notBefore, expiresAt, skew), nil
}

// mintReserve mints one token for each renewal interval in the span. It counts from the time at which the first token
// was minted, so that it returns the same entries after a restart.
func (m localMinter) mintReserve(first token.Token, span, margin time.Duration) []reserve.Entry {
	// A token's times are whole seconds. Rounding the step down and the validity up ensures that each token still has
	// the margin left when the next one takes over.
	step := max((m.validity - margin).Truncate(time.Second), time.Second)
	m.validity = (m.validity + time.Second - 1).Truncate(time.Second)
	stepsInSpan := (span + step - 1) / step // Rounded up.
	count := int(min(stepsInSpan+1, reserve.MaxTokens))
	entries := make([]reserve.Entry, 0, count)
	for from := time.Unix(first.Origin.IssuedAt, 0).UTC(); len(entries) < count; from = from.Add(step) {
		minted, failure := m.mintWithSkew(from, first.Skew())
		if failure != nil {
			break // A SOTT cannot hold a time after the year 9999.
		}
		entries = append(entries, reserve.Entry{
			From:      from,
			NotBefore: minted.NotBefore,
			ExpiresAt: minted.ExpiresAt,
			Token:     minted.Value.Reveal(),
		})
	}
	return entries
}
