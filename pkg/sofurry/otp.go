// Package sofurry signs HTTP requests with version 2.1 of SoFurry's one-time password (OTP) protocol. The sott command
// uses this package. The operator does not, because each password is valid for only one request.
//
// Each request carries the user's name, a sequence number and a [Hash]. The hash is computed from the password, a salt,
// a padding string and the sequence number. The server may answer any request with a challenge, which gives a new salt,
// padding and sequence number. The client must then repeat the request with those. A [Transport] does all of this for
// an [net/http.Client].
//
// The site announced the protocol's retirement and has since been rewritten, so there is no default address. The
// formula comes from third-party clients, and the package is tested only against a stand-in (a fake server).
package sofurry

import (
	"cmp"
	"crypto/md5" //nolint:gosec // The protocol requires MD5.
	"encoding/hex"
	"encoding/json"
	"errors"
	"strconv"

	"github.com/sott-operator/sott-operator/pkg/internal/fips"
)

// InitialPadding is the padding that a client uses until its first challenge, with an empty salt and the sequence
// number 0.
const InitialPadding = "@6F393fk6FzVz9aM63CfpsWE0J1Z7flEl9662X"

// Hash returns the one-time password for one request, which is sent as the parameter otphash.
// It panics if [CheckFIPS] returns an error.
func Hash(password, salt, padding string, sequence uint64) string {
	return md5Hex(md5Hex(password+salt) + padding + strconv.FormatUint(sequence, 10))
}

// CheckFIPS returns an error under GODEBUG=fips140=only, which forbids the protocol's hash.
func CheckFIPS() error { return fips.Refuse("the vendor's scheme, with MD5,") }

func md5Hex(text string) string {
	sum := md5.Sum([]byte(text)) //nolint:gosec // The protocol requires MD5.
	return hex.EncodeToString(sum[:])
}

// state holds the values, besides the password, from which the next request's hash is computed.
type state struct {
	salt, padding string
	sequence      uint64
}

// These are the values of messageType that this package acts on.
const (
	messageTypeError     = "5"
	messageTypeChallenge = "6"
)

// message is the part that all of the server's JSON replies share.
type message struct {
	// The server may put numbers in quotes. json.Number accepts both forms.
	MessageType json.Number
}

// messageType returns the type of the reply in body, or "" if it has none.
func messageType(body []byte) json.Number {
	var m message
	_ = json.Unmarshal(body, &m) // A reply need not be JSON.
	return m.MessageType
}

// IsError reports whether the body of a reply is an API error, which can come with any HTTP status.
func IsError(body []byte) bool { return messageType(body) == messageTypeError }

// readChallenge returns the state that the challenge in body asks for. It returns nil and no error if body is not a
// challenge.
func readChallenge(body []byte) (*state, error) {
	if messageType(body) != messageTypeChallenge {
		return nil, nil
	}
	var challenge struct {
		NewSequence, Version      json.Number
		NewPadding, Salt, NewSalt string
	}
	err := json.Unmarshal(body, &challenge)
	sequence, sequenceErr := strconv.ParseUint(challenge.NewSequence.String(), 10, 63)
	switch {
	case err != nil || sequenceErr != nil:
		return nil, errors.New("the server's challenge has no usable sequence, padding or salt; check the address")
	case cmp.Or(challenge.Version, "21") != "21":
		return nil, errors.New("the server's challenge is not of version 2.1, the only one that this client speaks")
	}
	return &state{
		salt:     cmp.Or(challenge.Salt, challenge.NewSalt),
		padding:  challenge.NewPadding,
		sequence: sequence,
	}, nil
}
