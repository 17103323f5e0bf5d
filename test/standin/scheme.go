package standin

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hmac"
	"crypto/md5"
	"crypto/pbkdf2"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"time"
)

// This file implements LoginRadius's side of the token encryption and of request signing. It shares no code with
// pkg/loginradius, so that a mistake there is not repeated here.

const (
	sottIV     = "tu89geji340t89u2"
	sottLayout = "2006/01/02 15:04:05"
)

// ciphers caches the AES cipher of each API secret, because deriving the key is slow.
var ciphers sync.Map

func cipherOf(secret string) cipher.Block {
	block, known := ciphers.Load(secret)
	if !known {
		key, _ := pbkdf2.Key(sha1.New, secret, make([]byte, 8), 10000, 32)
		block, _ = aes.NewCipher(key)
		ciphers.Store(secret, block)
	}
	return block.(cipher.Block)
}

// encrypt returns the token that is valid from start to end.
func encrypt(apiKey, secret string, start, end time.Time) string {
	text := []byte(start.UTC().Format(sottLayout) + "#" + apiKey + "#" + end.UTC().Format(sottLayout))
	padding := aes.BlockSize - len(text)%aes.BlockSize
	text = append(text, bytes.Repeat([]byte{byte(padding)}, padding)...)
	cipher.NewCBCEncrypter(cipherOf(secret), []byte(sottIV)).CryptBlocks(text, text)
	encoded := base64.StdEncoding.EncodeToString(text)
	return fmt.Sprintf("%s*%x", encoded, md5.Sum([]byte(encoded)))
}

// isValidToken reports whether the token belongs to these credentials and is valid at the time now. It accepts only
// the exact format in the vendor's documentation, which is the one that encrypt produces.
func isValidToken(token, apiKey, secret string, now time.Time) bool {
	encoded, _, _ := strings.Cut(token, "*")
	text, err := base64.StdEncoding.DecodeString(encoded)
	if err != nil || len(text)%aes.BlockSize != 0 {
		return false
	}
	cipher.NewCBCDecrypter(cipherOf(secret), []byte(sottIV)).CryptBlocks(text, text)
	fields := strings.Split(string(text), "#")
	if len(fields) != 3 || len(fields[2]) < len(sottLayout) {
		return false
	}
	start, _ := time.Parse(sottLayout, fields[0])
	end, _ := time.Parse(sottLayout, fields[2][:len(sottLayout)])
	return token == encrypt(apiKey, secret, start, end) && !now.Before(start) && now.Before(end)
}

// signature returns the digest header of a signed request.
func signature(secret, expires, address, body string) string {
	decoded, _ := url.PathUnescape(address)
	text := []byte(expires + ":")
	for _, c := range []byte(strings.ToLower(decoded)) {
		if strings.IndexByte("abcdefghijklmnopqrstuvwxyz0123456789-_.!~*'()", c) >= 0 {
			text = append(text, c)
		} else {
			text = fmt.Appendf(text, "%%%02x", c)
		}
	}
	if body != "" {
		text = append(text, ":"+body...)
	}
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write(text)
	return "SHA-256=" + base64.StdEncoding.EncodeToString(mac.Sum(nil))
}
