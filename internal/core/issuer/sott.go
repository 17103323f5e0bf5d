package issuer

import (
	"context"
	"fmt"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// Sott is the [Kind] for SottToken.
type Sott struct{}

// Name implements [Kind].
func (Sott) Name() string { return "SottToken" }

// New implements [Kind].
func (Sott) New() v1alpha1.Resource { return &v1alpha1.SottToken{} }

// CheckCredentials implements [Kind].
func (Sott) CheckCredentials(creds Credentials) *problem.Problem {
	key, err := creds.derived()
	if err != nil {
		return problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change,
			"%s: %v; store the tenant's API key, and its SOTT key or primary secret", creds.Origin, err)
	}
	if key.cannotMint != nil {
		return problem.New(v1alpha1.ReasonIssuerFailed, problem.Change,
			"The operator cannot mint: %v, or the issuer API", key.cannotMint)
	}
	return nil
}

// Issuer implements [Kind].
func (kind Sott) Issuer(resource v1alpha1.Resource, creds Credentials) (*Issuer, *problem.Problem) {
	sott := resource.(*v1alpha1.SottToken)
	key, err := creds.derived()
	if err != nil || (key.cannotMint != nil && sott.Spec.Issuer != v1alpha1.IssuerAPI) {
		return nil, kind.CheckCredentials(creds)
	}
	if sott.Spec.Issuer == v1alpha1.IssuerAPI && !creds.HasAPISecret() {
		return nil, problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change,
			"%s has only a SOTT key, and the issuer API needs an apiSecret to ask LoginRadius with; "+
				"add one, or use the issuer Local or ServerTime", creds.Origin)
	}
	local := localMinter{key: key, validity: sott.Validity(), backdate: sott.Backdate()}
	remote := remoteMinter{local: local, creds: creds, options: SettingsOf(sott).Options()}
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
		issuer.Minter = &serverTimeMinter{remote}
	case v1alpha1.IssuerAPI:
		// The vendor chooses the token's start, so the backdate does not go into the token.
		issuer.SpecSummary = fmt.Sprint(sott.Spec.Issuer, " ", local.validity)
		issuer.Minter = &apiMinter{remote}
	default:
		issuer.Minter = local
	}
	return issuer, nil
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
	notBefore := now.Truncate(time.Second).Add(skew - m.backdate) // A reserve counts from the whole second too.
	expiresAt := now.Add(skew + m.validity)
	value, err := m.key.minter.Mint(notBefore, expiresAt)
	if err != nil {
		return token.Token{}, problem.New(v1alpha1.ReasonIssuerFailed, problem.Retry,
			"cannot mint: %v; check the clock", err)
	}
	return token.New(value, now, notBefore, expiresAt, skew), nil
}

// mintReserve mints one token for each renewal interval in the span. It counts from the time at which the first token
// was minted, so that it returns the same entries after a restart.
func (m localMinter) mintReserve(first token.Token, span, margin time.Duration) []reserve.Entry {
	step := rotation.ReserveStep(m.validity, margin)
	// Rounding the validity down to whole seconds, as minting would, could take away part of the margin.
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
