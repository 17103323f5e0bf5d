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
	// applicationID matches the ID of a Vonage application, which is a UUID.
	applicationID = regexp.MustCompile(`(?i)^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$`)
	// pemBlock captures the type and the body of a PEM block. encoding/pem is not used, because it refuses a key whose
	// line breaks were turned into spaces or escapes, or were removed.
	pemBlock = regexp.MustCompile(`(?s)-----BEGIN\s+([A-Z0-9\s]+?)-----(.*?)-----END\s+[A-Z0-9\s]+-----`)
	// lineEscapes replaces line breaks that were escaped, once or twice, with spaces.
	lineEscapes = strings.NewReplacer(`\\r`, " ", `\\n`, " ", `\r`, " ", `\n`, " ")
)

// isPEM reports whether text contains a PEM block, or the start or end of one.
func isPEM(text string) bool {
	return strings.Contains(text, "-----BEGIN") || strings.Contains(text, "-----END")
}

// parseKey parses an RSA private key in PEM, as PKCS#8 or PKCS#1. No error quotes any part of the key.
func parseKey(text string) (*rsa.PrivateKey, error) {
	const download = "the private.key that the Vonage dashboard gave"
	block := pemBlock.FindStringSubmatch(lineEscapes.Replace(text))
	if block == nil {
		return nil, errors.New("the private key is cut off; " +
			"store all of it, from -----BEGIN to the last dash of the END line")
	}
	blockType := block[1]
	body := block[2]
	switch {
	case strings.Contains(blockType, "PUBLIC") || strings.Contains(blockType, "CERTIFICATE"):
		return nil, errors.New("this is a public key or a certificate, which cannot sign; use " + download)
	case strings.Contains(blockType+body, "ENCRYPTED"):
		return nil, errors.New("the private key is encrypted; take its passphrase off with `openssl pkey`")
	case strings.HasPrefix(blockType, "OPENSSH"):
		return nil, errors.New("the private key is in OpenSSH's format; use " + download)
	}
	// A decoding error is ignored here, because damaged bytes fail to parse as a key below.
	der, _ := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(body), ""))
	key, pkcs1Err := x509.ParsePKCS1PrivateKey(der)
	pkcs8Key, pkcs8Err := x509.ParsePKCS8PrivateKey(der)
	if pkcs8Err == nil || strings.HasPrefix(blockType, "EC") {
		key, _ = pkcs8Key.(*rsa.PrivateKey)
		if key == nil {
			return nil, errors.New("the private key is not an RSA key; use " + download)
		}
	} else if pkcs1Err != nil {
		return nil, errors.New("the private key is damaged or cut off; store it again from " + download)
	}
	if bits := key.N.BitLen(); bits < 1024 || bits > 4096 {
		return nil, fmt.Errorf("the private key has %d bits; use one of 1024 to 4096", bits)
	}
	return key, nil
}
