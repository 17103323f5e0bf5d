package loginradius

import (
	"crypto/md5" //nolint:gosec // The vendor's format requires MD5.
	"regexp"
	"strings"
)

var (
	// percentEscape matches the percent-encoding of the characters "%", "*", "+", "/" and "=".
	percentEscape = regexp.MustCompile(`%(2[5ABFabf]|3[Dd])`)
	// tokenStart matches a token or the beginning of one, and captures the base64 and the "*" with the checksum. It
	// requires 16 characters, so that an ordinary word is not taken for a truncated token.
	tokenStart = regexp.MustCompile(`^([A-Za-z0-9+/]{16,}={0,2})(\*[0-9A-Fa-f]{0,32})?$`)
)

// diagnose returns the error that best explains why token does not match its checksum.
func diagnose(token string) error {
	restored := strings.ReplaceAll(token, " ", "+")
	// If the token began with "+", the space that replaced it may also have been trimmed off.
	for _, candidate := range []string{restored, "+" + restored} {
		if _, intact := cutChecksum(candidate); intact {
			return ErrPlusAsSpace
		}
	}
	if percentEscape.MatchString(token) {
		return ErrPercentEncoded
	}
	parts := tokenStart.FindStringSubmatch(token)
	if parts == nil {
		return ErrMalformed
	}
	checksumIsShort := len(parts[2]) < len("*")+2*md5.Size
	base64IsPartial := len(parts[1])%4 != 0
	if checksumIsShort || base64IsPartial {
		return ErrTruncated
	}
	return ErrChecksum
}
