package standin

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"sync"

	"github.com/sott-operator/sott-operator/pkg/sofurry"
)

// SoFurry is the stand-in for SoFurry's API. It passes a request on to a handler only if the request has one user's
// next one-time password, so each hash works once. Otherwise it answers with a challenge: a new salt, padding and
// sequence number. It also challenges correct requests at random, as a server that has lost its state would.
type SoFurry struct {
	*httptest.Server
	user, password string
	guarded        http.Handler

	mu              sync.Mutex
	random          *rand.Rand
	salt, padding   string
	sequence        uint64
	challenges      int
	challengesInRow int
}

// NewSoFurry starts the server. The caller closes it.
func NewSoFurry(user, password string, seed uint64, guarded http.Handler) *SoFurry {
	s := &SoFurry{
		user:     user,
		password: password,
		guarded:  guarded,
		random:   rand.New(rand.NewPCG(seed, 0)),
		padding:  "unknown",
	}
	s.Server = httptest.NewServer(s)
	return s
}

// Challenges returns the number of requests that were answered with a challenge.
func (s *SoFurry) Challenges() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.challenges
}

func (s *SoFurry) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.admit(w, r) {
		s.guarded.ServeHTTP(w, r)
	}
}

// admit reports whether the request is authenticated. If it is not, admit has written a challenge to w.
func (s *SoFurry) admit(w http.ResponseWriter, r *http.Request) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	// Lose the state only after fewer than four challenges in a row: a client takes a fifth for a wrong password.
	stateLost := s.challengesInRow < 4 && s.random.IntN(4) == 0
	if !stateLost && r.FormValue("otpuser") == s.user && r.FormValue("otpsequence") == fmt.Sprint(s.sequence) &&
		r.FormValue("otphash") == sofurry.Hash(s.password, s.salt, s.padding, s.sequence) {
		s.sequence++
		s.challengesInRow = 0
		return true
	}
	s.challenges++
	s.challengesInRow++
	s.salt = fmt.Sprint("s+", s.random.Int())
	s.padding = fmt.Sprint("@&", s.random.Int())
	s.sequence = s.random.Uint64N(1 << 31)
	// The vendor's documents differ on the name of the salt's field, so the stand-in uses either at random.
	saltField := [...]string{"salt", "newSalt"}[s.random.IntN(2)]
	_, _ = fmt.Fprintf(w, `{"messageType":6,"newSequence":%d,"newPadding":%q,%q:%q,"version":21}`,
		s.sequence, s.padding, saltField, s.salt)
	return false
}
