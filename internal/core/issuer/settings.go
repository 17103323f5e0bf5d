package issuer

import (
	"cmp"
	"time"

	"github.com/sott-operator/sott-operator/api/v1alpha1"
	"github.com/sott-operator/sott-operator/internal/core/rotation"
	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

// Settings are the parts of a spec that decide what LoginRadius is asked about the credentials, and what its answers
// mean for the tokens. They are zero for a resource of another vendor.
type Settings struct {
	Issuer            v1alpha1.Issuer
	Region            string
	SignRequests      bool
	VerifyCredentials bool
	// Backdate and Margin decide how much skew the issuer Local tolerates.
	Backdate, Margin time.Duration
}

// SettingsOf returns a resource's settings.
func SettingsOf(resource v1alpha1.Resource) Settings {
	sott, isSott := resource.(*v1alpha1.SottToken)
	if !isSott {
		return Settings{}
	}
	return Settings{
		Issuer:            cmp.Or(sott.Spec.Issuer, v1alpha1.IssuerLocal),
		Region:            sott.Spec.Region,
		SignRequests:      sott.Spec.SignRequests,
		VerifyCredentials: sott.Spec.VerifyCredentials,
		Backdate:          sott.Backdate(),
		Margin:            rotation.Margin(sott),
	}
}

// SettingsOfSource returns the settings of a source, which are those of a resource of it that has the default timing.
func SettingsOfSource(source *v1alpha1.TokenSource) Settings {
	vendor := source.Spec.LoginRadius
	if vendor == nil {
		return Settings{}
	}
	return SettingsOf(&v1alpha1.SottToken{Spec: v1alpha1.SottTokenSpec{
		Issuer:            vendor.Issuer,
		Region:            vendor.Region,
		SignRequests:      vendor.SignRequests,
		VerifyCredentials: vendor.VerifyCredentials,
	}})
}

// ForLoginRadius reports whether the settings are those of a SOTT.
func (s Settings) ForLoginRadius() bool { return s.Issuer != "" }

// Options returns the options for requests to LoginRadius.
func (s Settings) Options() loginradius.Options {
	return loginradius.Options{Region: s.Region, SignRequests: s.SignRequests}
}

// NeedsPrimarySecret reports whether the operator mints the tokens itself, which only the tenant's primary secret can.
func (s Settings) NeedsPrimarySecret() bool { return s.Issuer != v1alpha1.IssuerAPI }

// ToleratesSkew reports whether LoginRadius accepts the tokens when its clock is that far ahead of the operator's.
func (s Settings) ToleratesSkew(skew time.Duration) bool {
	if s.Issuer != v1alpha1.IssuerLocal {
		return true // The other issuers go by the vendor's clock.
	}
	notYetValidWhenMinted := skew < -s.Backdate-time.Second
	endsBeforeRenewal := skew >= s.Margin
	return !notYetValidWhenMinted && !endsBeforeRenewal
}
