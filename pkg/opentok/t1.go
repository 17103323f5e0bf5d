package opentok

import (
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // The T1 format requires HMAC-SHA1.
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"
)

const t1Prefix = "T1=="

// mintT1 returns a token in the format [T1]. The form's fields are ordered and escaped as in the vendor's Python SDK.
func (p *Project) mintT1(c Claims) (string, error) {
	if err := refuseUnderFIPS(T1, p.secret()); err != nil {
		return "", err
	}
	data := fmt.Sprintf("session_id=%s&create_time=%d&expire_time=%d&role=%s&nonce=%d&initial_layout_class_list=%s",
		url.QueryEscape(c.SessionID), c.IssuedAt.Unix(), c.ExpiresAt.Unix(), c.Role, c.Nonce,
		url.QueryEscape(c.classList()))
	if c.ConnectionData != "" {
		data += "&connection_data=" + url.QueryEscape(c.ConnectionData)
	}
	payload := fmt.Appendf(nil, "partner_id=%s&sig=%x:%s", p.apiKey, signT1(p.secret(), data), data)
	return t1Prefix + base64.StdEncoding.EncodeToString(payload), nil
}

// signT1 returns the signature of a T1 token's form.
func signT1(secret []byte, data string) []byte {
	mac := hmac.New(sha1.New, secret)
	mac.Write([]byte(data))
	return mac.Sum(nil)
}

// readT1 parses a T1 token without verifying it. The returned check is nil if the text is malformed.
func readT1(text string) (Token, signatureCheck) {
	decoded, err := decodeBase64(strings.TrimPrefix(text, t1Prefix))
	if err != nil {
		return Token{}, nil
	}
	head, data, _ := strings.Cut(string(decoded), ":")
	// Errors are ignored: ParseQuery leaves out a pair that it cannot parse, and the function read then refuses a token
	// that lacks a required field.
	header, _ := url.ParseQuery(head)
	form, _ := url.ParseQuery(data)
	sum, err := hex.DecodeString(header.Get("sig"))
	if err != nil || len(sum) != sha1.Size {
		return Token{}, nil
	}
	token := Token{Format: T1, APIKey: header.Get("partner_id"), Claims: Claims{
		SessionID:      form.Get("session_id"),
		Role:           Role(form.Get("role")),
		IssuedAt:       parseSeconds(form.Get("create_time")),
		ExpiresAt:      parseSeconds(form.Get("expire_time")),
		ConnectionData: form.Get("connection_data"),
		LayoutClasses:  strings.Fields(form.Get("initial_layout_class_list")),
		Nonce:          parseNonce(form.Get("nonce")),
	}}
	if !form.Has("expire_time") {
		token.ExpiresAt = token.IssuedAt.Add(24 * time.Hour) // The vendor's default.
	}
	return token, func(key verificationKey) error {
		if key.secret == nil {
			return ErrWrongSecret
		}
		// The signatures are compared as hex text and not as bytes, because the vendor's signature is in lower case.
		want := hex.AppendEncode(nil, signT1(key.secret, data))
		if !hmac.Equal([]byte(header.Get("sig")), want) {
			return ErrWrongSecret
		}
		return nil
	}
}

// decodeBase64 decodes standard or URL-safe base64, with or without padding.
func decodeBase64(text string) ([]byte, error) {
	unpadded := strings.TrimRight(text, "=")
	standard := strings.NewReplacer("-", "+", "_", "/").Replace(unpadded)
	return base64.RawStdEncoding.DecodeString(standard)
}

// parseSeconds parses a Unix time in seconds, and drops any fraction. If text is not a number, it returns a time that
// inSupportedYears rejects.
func parseSeconds(text string) time.Time {
	whole, _, _ := strings.Cut(text, ".")
	seconds, _ := strconv.ParseInt(whole, 10, 64)
	return time.Unix(seconds, 0).UTC()
}
