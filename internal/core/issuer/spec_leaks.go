package issuer

import (
	"cmp"
	"fmt"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/internal/core/problem"
)

// New returns the issuer of a kind for a resource, as [Kind.Issuer] does, and adds the checks that every kind needs.
func New(kind Kind, resource v1alpha1.Resource, creds Credentials) (*Issuer, *problem.Problem) {
	tokenIssuer, failure := kind.Issuer(resource, creds)
	if failure != nil {
		return nil, failure
	}
	if tokenIssuer.SealKey.Reveal() == "" {
		// Anyone could forge the seal, and a change of the credentials would go unnoticed.
		return nil, problem.New(v1alpha1.ReasonIssuerFailed, problem.Change,
			"This is a bug in the operator: the issuer of the kind %s must set SealKey", kind.Name())
	}
	inToken := findSecretIn(tokenIssuer.SpecSummary, "a field of the spec that goes into the token", creds.Pair)
	if failure := cmp.Or(inToken, FindSecretInTargets(resource, creds.Pair)); failure != nil {
		return nil, failure
	}
	return tokenIssuer, nil
}

// FindSecretInTargets returns a problem if the API secret or a SOTT key is written out in spec.targets.
func FindSecretInTargets(resource v1alpha1.Resource, pair credentials.Pair) (failure *problem.Problem) {
	for i, target := range resource.Common().Targets {
		copiedText := fmt.Sprint(target.Name, target.Key, target.Templates, target.Labels, target.Annotations)
		failure = cmp.Or(failure, findSecretIn(copiedText, fmt.Sprintf("spec.targets[%d]", i), pair))
	}
	return failure
}

func findSecretIn(text, field string, pair credentials.Pair) *problem.Problem {
	const format = "%s is written out in %s, where pods would see it, so nothing is minted; " +
		"take it out of the spec, and reset the API secret with the vendor"
	switch {
	case pair.SecretAppearsIn(text):
		return problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Spec, format, "The API secret", field).At(field)
	case pair.SottKeyAppearsIn(text):
		return problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Spec, format, "A SOTT key", field).At(field)
	}
	return nil
}
