// Package fips tells the vendors' packages what they may not compute. With GODEBUG=fips140=only, Go's hashes panic
// if they are not approved by FIPS 140-3, so the packages return an error before they get that far.
package fips

import (
	"crypto/fips140"
	"errors"
	"fmt"
)

// ErrNotApproved is wrapped by every error of this package.
var ErrNotApproved = errors.New("is not FIPS-approved")

// Refuse returns an error if only approved algorithms may run. The scheme names what is not approved.
func Refuse(scheme string) error {
	if !fips140.Enforced() {
		return nil
	}
	return fmt.Errorf("%s %w, and GODEBUG=fips140=only forbids it; use fips140=on", scheme, ErrNotApproved)
}

// RefuseShortKey returns an error if only approved algorithms may run, and a secret is too short to be an HMAC key.
func RefuseShortKey(length int) error {
	const minLength = 112 / 8
	if length >= minLength {
		return nil
	}
	return Refuse("signing with a secret of under 14 bytes")
}
