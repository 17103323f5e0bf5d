// Package issuer adapts each vendor's library to the reconciler, so that the reconciler works alike for every kind of
// token. The operator uses it to mint tokens, and the sott command to list the kinds. The package keeps no state:
// package credstore owns the credentials, and passes them in.
//
// # Terms
//
//   - An issuer mints the tokens of one resource. For a SottToken, spec.issuer chooses one of three. Local mints in
//     the operator, by the operator's clock. ServerTime mints in the operator, by the vendor's clock. API has the
//     vendor mint each token.
//   - A tenant is one vendor account, known by its API key.
//   - The skew is how far the vendor's clock is ahead of the operator's.
package issuer

import (
	"context"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/render"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// A Kind adapts one kind of resource, such as SottToken. Its methods are safe for concurrent use.
type Kind interface {
	// Name returns the kind's name in the Kubernetes API.
	Name() string
	// New returns an empty resource of this kind.
	New() v1alpha1.Resource
	// CheckCredentials returns why credentials cannot mint any token of this kind, or nil if they can.
	CheckCredentials(creds Credentials) *problem.Problem
	// Issuer returns the issuer for a resource and its credentials, or the reason why they cannot mint tokens.
	// The caller asks for a new issuer only when the spec or the credentials change, so a failure is never retried.
	// Anything that can fail for a while, such as a call to the vendor, therefore belongs in [Minter.Mint].
	Issuer(resource v1alpha1.Resource, creds Credentials) (*Issuer, *problem.Problem)
}

// Kinds returns every kind.
func Kinds() []Kind { return []Kind{Sott{}, OpenTok{}} }

// KindServedBy returns the kind of token that a source's vendor block binds it to.
func KindServedBy(source *v1alpha1.TokenSource) Kind {
	if source.Spec.OpenTok != nil {
		return OpenTok{}
	}
	return Sott{}
}

// Credentials are what an issuer mints with.
type Credentials struct {
	*MintingKey
	// Origin says in a message where the credentials are stored, as in `Secret "loginradius"`.
	Origin string
	// Namespace is where they are stored.
	Namespace string
	// Tenant sends the requests to LoginRadius.
	Tenant *Tenant
	// OnRefused must be called when LoginRadius refuses the API key or the API secret in a request for a token.
	OnRefused func()
}

// An Issuer mints the tokens of one resource.
type Issuer struct {
	// SpecSummary lists, as text, the values of the spec that go into a token. Its hash is stored with each token, and
	// a different hash renews the token. So a new release must produce the same text for the same spec.
	SpecSummary string
	// SealKey is the key for the seal in a target's record; see [token.Sealer]. The vendor never sees it.
	// It is required, must be secret, and must change with the credentials that mint.
	SealKey redact.Text
	// Fields are the values that templates can use, besides the token and its window.
	Fields render.Fields
	// Reserve mints the reserve that goes with a token, and always returns the same entries for the same token.
	// It is nil if the resource has no reserve.
	Reserve func(token.Token) []reserve.Entry
	// MintedWithKeyAsSecret reports whether a token's API secret was the value that is now stored as the API key. If
	// so, the two values have been swapped. It is nil for a kind whose credentials cannot be swapped unnoticed.
	MintedWithKeyAsSecret func(token.Token) bool
	Minter
}

// A Minter mints tokens. It is safe for concurrent use.
type Minter interface {
	// Mint returns a new token, and may wait for the vendor to do so. Make the result with [token.New], whose skew is
	// zero if the token's times are on the operator's clock. The caller adds the seal.
	// The previous token is the one that is being replaced. It is nil unless its seal is valid and it was minted from
	// the present spec.
	Mint(ctx context.Context, now time.Time, previous *token.Token) (token.Token, *problem.Problem)
}

// CallsVendor reports whether minting a resource's tokens may have to wait for the vendor. Such targets are scheduled
// apart from the others, so that a slow vendor does not delay those. A new kind that calls its vendor must be added.
func CallsVendor(resource v1alpha1.Resource) bool {
	sott, isSott := resource.(*v1alpha1.SottToken)
	return isSott && (sott.Spec.Issuer == v1alpha1.IssuerServerTime || sott.Spec.Issuer == v1alpha1.IssuerAPI)
}
