package controllers

import (
	"testing"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/issuer"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
)

// keylessKind is a kind whose author forgot to set the issuer's SealKey.
type keylessKind struct{ issuer.Sott }

func (k keylessKind) Issuer(
	resource v1alpha1.Resource, creds issuer.Credentials,
) (*issuer.Issuer, *problem.Problem) {
	made, failure := k.Sott.Issuer(resource, creds)
	if failure != nil {
		return nil, failure
	}
	made.SealKey = redact.Text{}
	return made, nil
}

// Without that key, a change of the credentials would not renew the token, and the resource would still be Ready.
func TestAKindWithoutASealKeyMintsNothing(t *testing.T) {
	resource := newHarness(t, time.Hour).resource
	h := newHarnessFor(t, keylessKind{}, resource)
	h.syncOnce()
	h.wantReadyReason(v1alpha1.ReasonIssuerFailed)
}
