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

// Sott is the SottToken kind.
type Sott struct {
	// API serves the issuers other than Local.
	API *loginradius.API

	keys      weakcache.Cache[[sha256.Size]byte, derivedKey]
	tenants   weakcache.Cache[string, tenantClient]
	checks    weakcache.Cache[checkKey, check]
	histories weakcache.Cache[historyKey, history]
	answers   clearAnswers
}

// A derivedKey is shared by all resources with the same credentials.
type derivedKey struct {
	minter  *loginradius.Minter
	sealKey redact.Text
	fields  render.Fields
	// mintedWithKeyAsSecret derives a second key when it is first called.
	mintedWithKeyAsSecret func(token.Token) bool
}

// Name implements [Kind].
func (*Sott) Name() string { return "SottToken" }

// New implements [Kind].
func (*Sott) New() v1alpha1.Resource { return &v1alpha1.SottToken{} }

// Issuer implements [Kind].
func (k *Sott) Issuer(resource v1alpha1.Resource, pair credentials.Pair) (*Issuer, *problem.Problem) {
	sott, apiKey := resource.(*v1alpha1.SottToken), pair.APIKey.Reveal()
	key, err := k.key(pair)
	if err != nil {
		return nil, problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change,
			"Secret %q: %v; store the tenant's API key and primary secret", sott.Spec.CredentialsRef.Name, err)
	}
	local := localMinter{key: key, validity: sott.Validity(), backdate: sott.Backdate()}
	issuer := &Issuer{
		Shape:   fmt.Sprint(sott.Spec.Issuer, " ", local.validity, " ", local.backdate),
		SealKey: key.sealKey,
		Fields:  key.fields,

		MintedWithKeyAsSecret: key.mintedWithKeyAsSecret,
	}
	if ahead, margin := sott.Reserve(), rotation.Margin(sott); ahead > 0 && sott.Spec.Issuer != v1alpha1.IssuerAPI {
		issuer.Reserve = func(first token.Token) []reserve.Entry { return local.reserve(first, ahead, margin) }
	}
	switch sott.Spec.Issuer {
	case v1alpha1.IssuerServerTime:
		issuer.Minter = &serverTimeMinter{k.remoteMinter(sott, local, apiKey)}
	case v1alpha1.IssuerAPI:
		issuer.Shape = fmt.Sprint(sott.Spec.Issuer, " ", local.validity)
		issuer.Minter = &apiMinter{
			remoteMinter: k.remoteMinter(sott, local, apiKey),
			secret:       pair.APISecret,
			refused:      func() { k.recheck(pair, vendorOptions(sott)) },
		}
	default:
		issuer.Minter = local
	}
	return issuer, nil
}

// Keys counts the derived keys.
func (k *Sott) Keys() (held, derived int) { return k.keys.Count() }

func vendorOptions(sott *v1alpha1.SottToken) loginradius.Options {
	return loginradius.Options{Region: sott.Spec.Region, SignRequests: sott.Spec.SignRequests}
}

func digest(pair credentials.Pair) [sha256.Size]byte {
	return sha256.Sum256([]byte(pair.APIKey.Reveal() + "#" + pair.APISecret.Reveal()))
}

func (k *Sott) key(pair credentials.Pair) (*derivedKey, error) {
	return k.keys.Get(digest(pair), func() (derivedKey, error) { return derive(pair) })
}

func (k *Sott) tenant(apiKey string) *tenantClient {
	found, _ := k.tenants.Get(apiKey, func() (tenantClient, error) { return newTenantClient(k.API, apiKey), nil })
	return found
}

func derive(pair credentials.Pair) (derivedKey, error) {
	minter, err := loginradius.NewMinter(pair.APIKey.Reveal(), pair.APISecret.Reveal())
	if err != nil {
		return derivedKey{}, err
	}
	// The seal's key is a token that is never handed out. Unlike the secret itself
	// it takes the key derivation to reach, so a seal is no shortcut for guessing.
	sealKey, err := minter.Mint(time.Time{}, time.Time{}.Add(time.Second))
	return derivedKey{
		minter:                minter,
		sealKey:               redact.New(sealKey),
		fields:                render.Fields{"APIKey": pair.APIKey.Reveal()},
		mintedWithKeyAsSecret: decryptsWith(pair.APIKey),
	}, err
}

// decryptsWith returns a test for whether a token was minted with this value for its API secret.
func decryptsWith(secret redact.Text) func(token.Token) bool {
	reader := sync.OnceValues(func() (*loginradius.Minter, error) {
		return loginradius.NewMinter("any", secret.Reveal())
	})
	return func(t token.Token) bool {
		minter, err := reader()
		if err != nil {
			return false
		}
		_, err = minter.Read(t.Value.Reveal())
		return err == nil
	}
}

// A localMinter serves issuer: Local.
type localMinter struct {
	key                *derivedKey
	validity, backdate time.Duration
}

func (m localMinter) Mint(_ context.Context, now time.Time, _ *token.Token) (token.Token, *problem.Problem) {
	return m.mintAhead(now, 0)
}

func (m localMinter) mintAhead(now time.Time, skew time.Duration) (token.Token, *problem.Problem) {
	notBefore, expiresAt := now.Add(skew-m.backdate), now.Add(skew+m.validity)
	value, err := m.key.minter.Mint(notBefore, expiresAt)
	if err != nil {
		return token.Token{}, problem.New(v1alpha1.ReasonIssuerFailed, problem.Retry, "cannot mint: %v; check the clock", err)
	}
	return token.New(value, notBefore, expiresAt, skew), nil
}

// reserve counts from when the first token was issued, so that a restart finds the same entries. A token has
// whole seconds, so the step is rounded down and the validity up: each then has the margin left when its turn ends.
func (m localMinter) reserve(first token.Token, ahead, margin time.Duration) []reserve.Entry {
	step := max((m.validity - margin).Truncate(time.Second), time.Second)
	m.validity = (m.validity + time.Second - 1).Truncate(time.Second)
	count := int(min((ahead+step-1)/step+1, reserve.MaxTokens))
	entries := make([]reserve.Entry, 0, count)
	for from := time.Unix(first.Origin.IssuedAt, 0).UTC(); len(entries) < count; from = from.Add(step) {
		minted, failure := m.mintAhead(from, first.Skew())
		if failure != nil {
			break // A SOTT cannot hold a time after the year 9999.
		}
		entries = append(entries, reserve.Entry{From: from, NotBefore: minted.NotBefore, ExpiresAt: minted.ExpiresAt, Token: minted.Value.Reveal()})
	}
	return entries
}
