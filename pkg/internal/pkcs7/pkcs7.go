// Package pkcs7 adds and removes PKCS #7 padding, which AES-CBC needs because it encrypts only whole blocks. The
// padding is n bytes of the value n, where n is from 1 to 16. The packages loginradius and orange use it.
package pkcs7

import (
	"bytes"
	"crypto/aes"
)

// Pad appends padding to text, so that its length is a multiple of the AES block size.
func Pad(text []byte) []byte {
	size := aes.BlockSize - len(text)%aes.BlockSize
	for range size {
		text = append(text, byte(size))
	}
	return text
}

// Unpad removes the padding from text, and reports whether the padding was well formed. The text must be at least one
// block long.
func Unpad(text []byte) ([]byte, bool) {
	size := text[len(text)-1]
	text, padded := bytes.CutSuffix(text, bytes.Repeat([]byte{size}, int(size)))
	return text, padded && size > 0 && size <= aes.BlockSize
}
