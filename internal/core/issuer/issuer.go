// Package issuer adapts each vendor's library to the reconciler. It is the only
// part of the operator that knows one kind of token from another.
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

// A Kind is one kind of resource. Its methods are safe for concurrent use.
type Kind interface {
	// Name is the kind's name in the API.
	Name() string
	New() v1alpha1.Resource
	// Issuer is called again when the resource's spec or its credentials change.
	Issuer(resource v1alpha1.Resource, pair credentials.Pair) (*Issuer, *problem.Problem)
}

// Kinds returns every kind. The API may be nil for a caller that asks for no [Issuer].
func Kinds(api *loginradius.API) []Kind { return []Kind{&Sott{API: api}, OpenTok{}} }

// An Issuer mints the tokens of one resource.
type Issuer struct {
	// Shape spells out the fields of the spec that go into a token. A change renews
	// every token, so a release must not change it for a spec that it accepts.
	Shape string
	// SealKey is secret, and changes with either of the credentials' values.
	SealKey redact.Text
	// Fields are what templates see besides the token and its window.
	Fields render.Fields
	// Reserve, if the resource has one, mints a token's successors. The same token gives the same entries.
	Reserve func(token.Token) []reserve.Entry
	// MintedWithKeyAsSecret reports whether a token was minted with what is now stored as the API key for its secret.
	// It is nil for a kind whose credentials cannot change places unnoticed.
	MintedWithKeyAsSecret func(token.Token) bool
	Minter
}

// A Minter makes tokens. It is safe for concurrent use.
type Minter interface {
	// Mint may wait for the vendor. Held is the token that is being replaced, if that is genuine and of the present shape.
	Mint(ctx context.Context, now time.Time, held *token.Token) (token.Token, *problem.Problem)
}

// CallsVendor reports whether minting a resource's tokens may have to wait for the vendor.
func CallsVendor(resource v1alpha1.Resource) bool {
	sott, isSott := resource.(*v1alpha1.SottToken)
	return isSott && (sott.Spec.Issuer == v1alpha1.IssuerServerTime || sott.Spec.Issuer == v1alpha1.IssuerAPI)
}

// Verifying is a [Kind] whose vendor can be asked about credentials.
type Verifying interface {
	// Verifier returns one for a resource. Wake is called when the vendor says something new.
	Verifier(wake func()) Verifier
}

// A Verifier never waits for the vendor. Only one goroutine at a time may use it.
type Verifier interface {
	// Verify is called whenever the resource is worked on.
	// Stored is the same pointer for as long as the credentials stay the same.
	Verify(resource v1alpha1.Resource, stored *credentials.Credentials, now time.Time) Verdict
	Close()
}

// A Verdict is what follows from the vendor's word. It is zero for a resource that does not ask for that.
type Verdict struct {
	Condition *metav1.Condition
	// Instead, if set, is what to mint with in place of the stored credentials.
	Instead *credentials.Pair
	// Problem makes the resource not Ready. It does not stop minting.
	Problem *problem.Problem
	// RefusalDigest identifies the credentials if the vendor refuses them, for status.refusedCredentialsDigest.
	RefusalDigest string
	// KeyRefused says that the vendor does not know the API key, and KeyUnanswered that its first answer is awaited.
	// Either keeps that key from pods that do not have it yet, since it may really be the API secret.
	KeyRefused, KeyUnanswered bool
	// Pending says that an answer is worth waiting for before the status is written.
	Pending bool
	WakeAt  time.Time
}
