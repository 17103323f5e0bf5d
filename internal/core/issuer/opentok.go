package issuer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/problem"
	"github.com/sott-operator/sott-operator/internal/core/redact"
	"github.com/sott-operator/sott-operator/internal/core/render"
	"github.com/sott-operator/sott-operator/internal/core/token"
	"github.com/sott-operator/sott-operator/pkg/opentok"
)

// OpenTok is the [Kind] for OpenTokToken.
type OpenTok struct{}

// Name implements [Kind].
func (OpenTok) Name() string { return "OpenTokToken" }

// New implements [Kind].
func (OpenTok) New() v1alpha1.Resource { return &v1alpha1.OpenTokToken{} }

// CheckCredentials implements [Kind].
func (OpenTok) CheckCredentials(creds Credentials) *problem.Problem {
	_, failure := projectOf(creds)
	return failure
}

func projectOf(creds Credentials) (*opentok.Project, *problem.Problem) {
	if !creds.HasAPISecret() {
		return nil, problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change,
			"%s has only a SOTT key, and a video token is signed with the secret itself; store the project's apiSecret",
			creds.Origin)
	}
	project, err := opentok.NewProject(creds.APIKey.Reveal(), creds.APISecret.Reveal())
	if err != nil {
		return nil, problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change, "%s: %v", creds.Origin, err)
	}
	return project, nil
}

// Issuer implements [Kind].
func (OpenTok) Issuer(resource v1alpha1.Resource, creds Credentials) (*Issuer, *problem.Problem) {
	spec := resource.(*v1alpha1.OpenTokToken).Spec
	format := opentok.Format(spec.Format)
	project, failure := projectOf(creds)
	if failure != nil {
		return nil, failure
	}
	if project.IsApplication() && format == opentok.T1 {
		return nil, problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change,
			"%s does not fit spec.format: %v", creds.Origin, opentok.ErrApplicationFormat)
	}
	err := project.CheckSession(spec.SessionID)
	switch {
	case errors.Is(err, opentok.ErrForeignSession):
		return nil, problem.New(v1alpha1.ReasonCredentialsInvalid, problem.Change,
			"%s does not fit spec.sessionId: %v", creds.Origin, err)
	case err != nil:
		return nil, problem.New(v1alpha1.ReasonIssuerFailed, problem.Spec, "spec.sessionId: %v", err).
			At("spec.sessionId")
	}
	claims := opentok.Claims{
		SessionID:      spec.SessionID,
		Role:           opentok.Role(spec.Role),
		ConnectionData: spec.ConnectionData,
		LayoutClasses:  spec.InitialLayoutClassList,
	}
	summary := fmt.Sprintf("%s %v %q %s %q %q",
		spec.Format, resource.Validity(), spec.SessionID, spec.Role, spec.ConnectionData, spec.InitialLayoutClassList)
	minter := openTokMinter{project: project, format: format, claims: claims, validity: resource.Validity()}
	return &Issuer{
		SpecSummary: summary,
		SealKey:     redact.New("seal#" + creds.APIKey.Reveal() + "#" + creds.APISecret.Reveal()),
		Fields:      render.Fields{"APIKey": creds.APIKey.Reveal(), "SessionID": spec.SessionID},
		Minter:      minter,
	}, nil
}

// An openTokMinter mints the tokens of one OpenTokToken. It never calls the vendor.
type openTokMinter struct {
	project  *opentok.Project
	format   opentok.Format
	claims   opentok.Claims
	validity time.Duration
}

// Mint implements [Minter].
func (m openTokMinter) Mint(_ context.Context, now time.Time, _ *token.Token) (token.Token, *problem.Problem) {
	claims := m.claims
	claims.IssuedAt = now
	claims.ExpiresAt = now.Add(m.validity)
	value, err := m.project.Mint(m.format, claims)
	if err != nil {
		return token.Token{}, problem.New(v1alpha1.ReasonIssuerFailed, problem.Retry, "cannot mint: %v", err)
	}
	const noSkew = 0 // The times are on the operator's own clock.
	return token.New(value, now, claims.IssuedAt, claims.ExpiresAt, noSkew), nil
}
