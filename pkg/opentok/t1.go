package opentok

import (
	"crypto/hmac"
	"crypto/sha1" //nolint:gosec // The scheme's HMAC hash.
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/url"
	"strconv"
	"strings"
	"time"
)

const t1Prefix = "T1=="

// mintT1 spells the form as the vendor's Python SDK does.
func (p *Project) mintT1(c Claims) string {
	data := fmt.Sprintf("session_id=%s&create_time=%d&expire_time=%d&role=%s&nonce=%d&initial_layout_class_list=%s",
		url.QueryEscape(c.SessionID), c.IssuedAt.Unix(), c.ExpiresAt.Unix(), c.Role, c.Nonce, url.QueryEscape(c.classList()))
	if c.ConnectionData != "" {
		data += "&connection_data=" + url.QueryEscape(c.ConnectionData)
	}
	return t1Prefix + base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "partner_id=%s&sig=%x:%s", p.apiKey, sumT1(p.secret(), data), data))
}

func sumT1(secret []byte, data string) []byte {
	mac := hmac.New(sha1.New, secret)
	mac.Write([]byte(data))
	return mac.Sum(nil)
}

func readT1(text string) (Token, signature) {
	decoded, err := decodeBase64(strings.TrimPrefix(text, t1Prefix))
	if err != nil {
		return Token{}, nil
	}
	head, data, _ := strings.Cut(string(decoded), ":")
	// A pair that cannot be parsed is left out, and read refuses a token that lacks a field.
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
		// As text, since the vendor's signature is in lower case.
		if key.secret == nil || !hmac.Equal([]byte(header.Get("sig")), hex.AppendEncode(nil, sumT1(key.secret, data))) {
			return ErrWrongSecret
		}
		return nil
	}
}

// decodeBase64 takes either alphabet, padded or not.
func decodeBase64(text string) ([]byte, error) {
	return base64.RawStdEncoding.DecodeString(strings.NewReplacer("-", "+", "_", "/").Replace(strings.TrimRight(text, "=")))
}

// parseSeconds gives a time that is not plausible for anything but a number.
func parseSeconds(text string) time.Time {
	whole, _, _ := strings.Cut(text, ".")
	seconds, _ := strconv.ParseInt(whole, 10, 64)
	return time.Unix(seconds, 0).UTC()
}
