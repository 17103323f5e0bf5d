package issuer

import (
	"strings"
	"sync/atomic"
	"testing"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

func TestAVideoTokenNeedsTheSecretAndNotASottKey(t *testing.T) {
	pair, err := credentials.NewPair(
		credentials.Stored{Raw: []byte("12345678"), Location: "apiKey"},
		credentials.Stored{},
		credentials.Stored{Raw: []byte(loginradius.KeyPrefix + strings.Repeat("ab", 32)), Location: "sottKey"},
	)
	if err != nil {
		t.Fatal(err)
	}

	failure := OpenTok{}.CheckCredentials(Credentials{MintingKey: NewMintingKey(1, pair, new(atomic.Int64))})
	if failure == nil {
		t.Fatal("a SOTT key was accepted for a video token")
	}
	if failure.Reason != v1alpha1.ReasonCredentialsInvalid || !strings.Contains(failure.Message, "only a SOTT key") {
		t.Errorf("got %s: %s", failure.Reason, failure.Message)
	}
}
