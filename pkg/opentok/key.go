package opentok

import (
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

var (
	applicationID = regexp.MustCompile(`(?i)^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)
	// A key's line breaks may have become spaces, escapes or nothing, which encoding/pem does not take.
	pemBlock    = regexp.MustCompile(`(?s)-----BEGIN\s+([A-Z0-9\s]+?)-----(.*?)-----END\s+[A-Z0-9\s]+-----`)
	lineEscapes = strings.NewReplacer(`\\r`, " ", `\\n`, " ", `\r`, " ", `\n`, " ")
)

func isPEM(text string) bool {
	return strings.Contains(text, "-----BEGIN") || strings.Contains(text, "-----END")
}

// parseKey reads an RSA private key. No error quotes any of it.
func parseKey(text string) (*rsa.PrivateKey, error) {
	const download = "the private.key that the Vonage dashboard gave"
	block := pemBlock.FindStringSubmatch(lineEscapes.Replace(text))
	switch {
	case block == nil:
		return nil, errors.New("the private key is cut off; store all of it, from -----BEGIN to the last dash of the END line")
	case strings.Contains(block[1], "PUBLIC") || strings.Contains(block[1], "CERTIFICATE"):
		return nil, errors.New("this is a public key or a certificate, which cannot sign; use " + download)
	case strings.Contains(block[1]+block[2], "ENCRYPTED"):
		return nil, errors.New("the private key is encrypted; take its passphrase off with `openssl pkey`")
	case strings.HasPrefix(block[1], "OPENSSH"):
		return nil, errors.New("the private key is in OpenSSH's format; use " + download)
	}
	der, _ := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(block[2]), "")) // What is damaged fails below.
	key, err := x509.ParsePKCS1PrivateKey(der)
	if parsed, pkcs8Err := x509.ParsePKCS8PrivateKey(der); pkcs8Err == nil || strings.HasPrefix(block[1], "EC") {
		if key, _ = parsed.(*rsa.PrivateKey); key == nil {
			return nil, errors.New("the private key is not an RSA key; use " + download)
		}
	} else if err != nil {
		return nil, errors.New("the private key is damaged or cut off; store it again from " + download)
	}
	if bits := key.N.BitLen(); bits < 1024 || bits > 4096 {
		return nil, fmt.Errorf("the private key has %d bits; use one of 1024 to 4096", bits)
	}
	return key, nil
}
