package loginradius

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/url"
	"strings"
	"time"
)

// signatureValidity is how long a request's signature is valid. The value comes from the vendor's documentation.
const signatureValidity = 20 * time.Minute

// toURIComponentEscapes converts the output of [url.QueryEscape] to that of JavaScript's encodeURIComponent, which is
// the encoding that the signature is computed over.
var toURIComponentEscapes = strings.NewReplacer("+", "%20", "%21", "!", "%27", "'", "%28", "(", "%29", ")", "%2A", "*")

// Sign signs a request to the LoginRadius API, and returns the values of its headers X-Request-Expires and digest.
//
// The address is the whole URL, with the API key in its query. The body is empty if the request has none. expiresAt is
// when the signature expires, on the vendor's clock.
func Sign(apiSecret, address, body string, expiresAt time.Time) (expires, digest string) {
	if decoded, err := url.PathUnescape(address); err == nil {
		address = decoded
	}
	expires = expiresAt.UTC().Format(time.DateTime)
	text := expires + ":" + strings.ToLower(toURIComponentEscapes.Replace(url.QueryEscape(address)))
	if body != "" {
		text += ":" + body
	}
	mac := hmac.New(sha256.New, []byte(apiSecret))
	mac.Write([]byte(text))
	return expires, "SHA-256=" + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}
