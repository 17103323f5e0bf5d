package loginradius

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/url"
	"strings"
	"time"
)

// signatureLife is what the vendor's documents give.
const signatureLife = 20 * time.Minute

// likeJavaScript turns Go's query escapes into those of encodeURIComponent.
var likeJavaScript = strings.NewReplacer("+", "%20", "%21", "!", "%27", "'", "%28", "(", "%29", ")", "%2A", "*")

// Sign returns the headers X-Request-Expires and digest of a signed request, for a time on the vendor's clock.
// The address is the whole URL, with the API key in its query. The body is empty if there is none.
func Sign(apiSecret, address, body string, expiresAt time.Time) (expires, digest string) {
	if decoded, err := url.PathUnescape(address); err == nil {
		address = decoded
	}
	expires = expiresAt.UTC().Format(time.DateTime)
	text := expires + ":" + strings.ToLower(likeJavaScript.Replace(url.QueryEscape(address)))
	if body != "" {
		text += ":" + body
	}
	mac := hmac.New(sha256.New, []byte(apiSecret))
	mac.Write([]byte(text))
	return expires, "SHA-256=" + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}
