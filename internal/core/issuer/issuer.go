// Package issuer adapts each vendor's library to the reconciler, so that the reconciler works alike for every kind of
// token. The operator uses it to mint tokens and to verify credentials. The sott command uses it to list the kinds.
//
// # Terms
//
//   - An issuer mints the tokens of one resource. For a SottToken, spec.issuer chooses one of three. Local mints in
//     the operator, by the operator's clock. ServerTime mints in the operator, by the vendor's clock. API has the
//     vendor mint each token.
//   - A tenant is one vendor account, known by its API key.
//   - The skew is how far the vendor's clock is ahead of the operator's.
//   - A check is a pair of requests that asks the vendor whether it accepts an API key and an API secret.
//   - During a hold, the operator keeps minting with the previous API secret, because the vendor does not accept the
//     stored one yet. LoginRadius takes up to 20 minutes to apply the reset of a secret.
//   - An additional secret is one that the vendor's API accepts, but that cannot mint tokens in the operator.
//     Only the tenant's primary secret can.
package issuer

import (
	"context"
	"time"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/render"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// A Kind adapts one kind of resource, such as SottToken. Its methods are safe for concurrent use.
type Kind interface {
	// Name returns the kind's name in the Kubernetes API.
	Name() string
	// New returns an empty resource of this kind.
	New() v1alpha1.Resource
	// Issuer returns the issuer for a resource and its credentials, or the reason why they cannot mint tokens.
	// The caller asks for a new issuer only when the spec or the credentials change, so a failure is never retried.
	// Anything that can fail for a while, such as a call to the vendor, therefore belongs in [Minter.Mint].
	Issuer(resource v1alpha1.Resource, pair credentials.Pair) (*Issuer, *problem.Problem)
}

// Kinds returns every kind. The API may be nil if the caller never asks a kind for an [Issuer] or a [Verifier].
func Kinds(api *loginradius.API) []Kind { return []Kind{&Sott{API: api}, OpenTok{}} }

// An Issuer mints the tokens of one resource.
type Issuer struct {
	// SpecSummary lists, as text, the values of the spec that go into a token. Its hash is stored with each token, and
	// a different hash renews the token. So a new release must produce the same text for the same spec.
	SpecSummary string
	// SealKey is the key for the seal in a target's record; see [token.Sealer]. The vendor never sees it.
	// It is required, must be secret, and must change when the API key or the API secret does.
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

// VerifiableKind is implemented by a [Kind] whose vendor can be asked whether credentials are valid.
type VerifiableKind interface {
	// Verifier returns a verifier for one resource.
	// The function wake is called, on another goroutine, when the vendor's answer changes.
	Verifier(wake func()) Verifier
}

// A Verifier verifies the credentials of one resource. It asks the vendor in the background, so its methods never
// wait for the vendor. It is not safe for concurrent use.
type Verifier interface {
	// Verify returns the verdict that follows from the vendor's answers so far, and starts a new check if one is due.
	// The caller must pass the same pointer in stored for as long as the credentials stay the same.
	Verify(resource v1alpha1.Resource, stored *credentials.Credentials, now time.Time) Verdict
	// Close stops the calls to wake, and drops what the verifier remembers.
	Close()
}

// A Verdict tells the reconciler what follows from the vendor's answers about a resource's credentials.
// The zero value means that there is nothing to report or to do.
type Verdict struct {
	// Condition is the condition CredentialsVerified. It is nil unless spec.verifyCredentials is set.
	Condition *metav1.Condition
	// FallbackCredentials is set during a hold. Tokens are then minted with these, and not with the stored credentials.
	FallbackCredentials *credentials.Pair
	// Problem makes the resource not Ready. It does not stop minting.
	Problem *problem.Problem
	// RefusalDigest identifies credentials that the vendor refuses. It is stored in status.refusedCredentialsDigest.
	RefusalDigest string
	// KeyRefused says that the vendor does not know the API key. The value may really be the API secret, so it must
	// not reach pods that do not have it yet.
	KeyRefused bool
	// KeyUnanswered says that the vendor's first answer about the API key is awaited. It has the effect of KeyRefused.
	KeyUnanswered bool
	// Pending says that an answer is expected shortly, and that the status should not be written before it comes.
	Pending bool
	// WakeAt is when Verify should be called again. The zero time means that there is no need to.
	WakeAt time.Time
}
