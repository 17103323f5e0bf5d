package opentok

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// A Role decides what a client may do in a session.
type Role string

// The values of [Role]. A Subscriber can only receive streams, a Publisher can also send them, PublisherOnly can send
// but not receive, and a Moderator is a Publisher that can also control other clients.
const (
	Subscriber    Role = "subscriber"
	Publisher     Role = "publisher"
	PublisherOnly Role = "publisheronly"
	Moderator     Role = "moderator"
)

func (r Role) known() bool {
	return slices.Contains([]Role{Subscriber, Publisher, PublisherOnly, Moderator}, r)
}

const (
	// MaxValidity is the longest time for which the vendor lets a token be valid.
	MaxValidity = 30 * 24 * time.Hour
	// maxTextLength is the vendor's limit, in characters, on the connection data and on the joined layout classes.
	maxTextLength = 1000
)

// Claims are the contents of a token: which session a client may join, in which role, and for how long. A token stores
// its times in whole seconds.
type Claims struct {
	SessionID string
	// Role defaults to [Publisher] if it is empty.
	Role                Role
	IssuedAt, ExpiresAt time.Time
	// ConnectionData, of at most 1,000 characters, is shown to everyone in the session.
	ConnectionData string
	// LayoutClasses are the initial layout classes of the client's streams. Joined by spaces, they may have at most
	// 1,000 characters.
	LayoutClasses []string
	// Nonce makes the token unique. If it is 0, Mint chooses one at random. When a token is read, Nonce is 0 unless the
	// token's nonce is a whole number that fits. A Vonage application's tokens have no nonce.
	Nonce uint32
}

// check returns an error if the claims break one of the vendor's limits.
func (c Claims) check() error {
	validSeconds := c.ExpiresAt.Unix() - c.IssuedAt.Unix()
	classes := c.classList()
	switch {
	case !c.Role.known():
		return fmt.Errorf("the role %q is unknown; use subscriber, publisher, publisheronly or moderator", c.Role)
	case !inSupportedYears(c.IssuedAt) || !inSupportedYears(c.ExpiresAt):
		return errors.New("the token's times must lie within the years 1970 to 9999")
	case validSeconds < 1 || validSeconds > int64(MaxValidity/time.Second):
		return errors.New("the token must last from 1s to 720h")
	case !utf8.ValidString(c.ConnectionData + " " + classes):
		return errors.New("the connection data and the layout classes must be UTF-8")
	case utf8.RuneCountInString(c.ConnectionData) > maxTextLength:
		return errors.New("the connection data is longer than 1,000 characters")
	case utf8.RuneCountInString(classes) > maxTextLength:
		return errors.New("the layout classes are longer than 1,000 characters in all")
	case slices.ContainsFunc(c.LayoutClasses, isInvalidClass):
		return errors.New("a layout class is empty or has a space in it; give each class by itself")
	}
	return nil
}

func isInvalidClass(class string) bool {
	return class == "" || strings.ContainsFunc(class, unicode.IsSpace)
}

// classList returns the layout classes as a token stores them: joined by spaces.
func (c Claims) classList() string { return strings.Join(c.LayoutClasses, " ") }

// inSupportedYears reports whether t is after the Unix epoch and before the year 10000.
func inSupportedYears(t time.Time) bool {
	const year10000 = 253402300800
	return t.Unix() > 0 && t.Unix() < year10000
}

// parseNonce returns 0 if text is not a whole number that fits in 32 bits.
func parseNonce(text string) uint32 {
	nonce, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0
	}
	return uint32(nonce)
}
