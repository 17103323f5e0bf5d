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

// A Role is what a client may do in a session.
type Role string

// The roles.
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
	// MaxValidity is the longest life of a token.
	MaxValidity = 30 * 24 * time.Hour
	maxText     = 1000
)

// Claims are what a token grants. The times are in whole seconds.
type Claims struct {
	SessionID string
	// Role is [Publisher] if it is empty.
	Role                Role
	IssuedAt, ExpiresAt time.Time
	// ConnectionData, of at most 1,000 characters, is shown to everyone in the session.
	ConnectionData string
	// LayoutClasses have at most 1,000 characters when joined by spaces.
	LayoutClasses []string
	// Nonce is drawn at random if it is 0. It reads as 0 unless it is a whole number. An application's tokens have none.
	Nonce uint32
}

func (c Claims) check() error {
	life, classes := c.ExpiresAt.Unix()-c.IssuedAt.Unix(), c.classList()
	switch {
	case !c.Role.known():
		return fmt.Errorf("the role %q is unknown; use subscriber, publisher, publisheronly or moderator", c.Role)
	case !plausible(c.IssuedAt) || !plausible(c.ExpiresAt):
		return errors.New("the token's times must lie within the years 1970 to 9999")
	case life < 1 || life > int64(MaxValidity/time.Second):
		return errors.New("the token must last from 1s to 720h")
	case !utf8.ValidString(c.ConnectionData + " " + classes):
		return errors.New("the connection data and the layout classes must be UTF-8")
	case utf8.RuneCountInString(c.ConnectionData) > maxText:
		return errors.New("the connection data is longer than 1,000 characters")
	case utf8.RuneCountInString(classes) > maxText:
		return errors.New("the layout classes are longer than 1,000 characters in all")
	case slices.ContainsFunc(c.LayoutClasses, func(class string) bool { return class == "" || strings.ContainsFunc(class, unicode.IsSpace) }):
		return errors.New("a layout class is empty or has a space in it; give each class by itself")
	}
	return nil
}

func (c Claims) classList() string { return strings.Join(c.LayoutClasses, " ") }

func plausible(t time.Time) bool {
	const year10000 = 253402300800
	return t.Unix() > 0 && t.Unix() < year10000
}

func parseNonce(text string) uint32 {
	nonce, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return 0
	}
	return uint32(nonce)
}
