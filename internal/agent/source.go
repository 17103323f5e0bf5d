package agent

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"github.com/sott-operator/sott-operator/pkg/reserve"
)

// apiSecretKey is the default key of the API secret in the credentials Secret.
const apiSecretKey = "apiSecret"

var (
	errEmpty = errors.New("--from is empty, so what was there last stays in use; check that the target exists")

	errNotATarget = errors.New("--from is not a target, so nothing is copied from it: it has neither a reserve nor " +
		"times in notBefore and expiresAt; mount the Secret that the operator writes, not the credentials, " +
		"and if the volume has items, list reserve.json or those two keys")
)

// A source is the content of a mounted volume that holds a target. A projected volume may hold several.
type source struct {
	// files are all that may be passed on, which leaves out reserves and the API secret.
	files files
	// supplies has one element for each reserve that can be used.
	supplies []*supply
	// lostReserve says that the volume has a reserve that cannot be used, and no earlier version of it is known.
	lostReserve bool
}

// newSource sorts a volume's files. It returns no source if they hold no target, and may return both a source and
// a problem. A reserve that cannot be used is taken from the previous source, which may be nil.
func newSource(content files, previous *source) (*source, error) {
	if len(content) == 0 {
		return nil, errEmpty
	}
	public, reserves, problem := separate(content)
	s := &source{files: public}
	for _, name := range slices.Sorted(maps.Keys(reserves)) {
		parsed, err := newSupply(name, reserves[name])
		lastGood := previous.supplyNamed(name)
		switch {
		case err == nil:
			s.supplies = append(s.supplies, parsed)
		case lastGood != nil:
			s.supplies = append(s.supplies, lastGood)
			problem = errors.Join(problem, fmt.Errorf("the last good reserve stays in use: %w", err))
		default:
			s.lostReserve = true
			problem = errors.Join(problem, err)
		}
	}
	if len(s.supplies) == 0 && len(windows(public)) == 0 {
		if s.lostReserve {
			return nil, problem
		}
		return nil, errNotATarget
	}
	locateKeys(s.supplies, public)
	return s, problem
}

// separate splits a volume's files into those that the app may see, and reserves. The problem names what is neither.
func separate(content files) (public, reserves files, problem error) {
	public = files{}
	reserves = files{}
	for _, name := range slices.Sorted(maps.Keys(content)) {
		switch {
		case isReserve(name, content[name].content):
			reserves[name] = content[name]
		case filepath.Base(name) == apiSecretKey:
			withheld := fmt.Errorf("%s is not passed on; take the credentials out of the volume at --from", name)
			problem = errors.Join(problem, withheld)
		default:
			public[name] = content[name]
		}
	}
	return public, reserves, problem
}

// reserveStart is how the operator begins a reserve.
var reserveStart = regexp.MustCompile(`^\s*\{\s*"v"\s*:\s*\d+\s*,\s*"key"\s*:`)

// isReserve also knows a reserve that the volume's items have renamed, even if it is damaged or of a later format.
func isReserve(name string, content []byte) bool {
	if filepath.Base(name) == reserve.FileName {
		return true
	}
	has := func(field string) bool { return bytes.Contains(content, []byte(`"`+field+`"`)) }
	if !has("tokens") {
		return false
	}
	return reserveStart.Match(content) || has("from") && has("token") && has(notBeforeKey) && has(expiresAtKey)
}

// supplyNamed returns the supply of the reserve at a path, or nil. The source may be nil.
func (s *source) supplyNamed(name string) *supply {
	if s == nil {
		return nil
	}
	for _, candidate := range s.supplies {
		if candidate.name == name {
			return candidate
		}
	}
	return nil
}

// choices returns the choice of each supply.
func (s *source) choices(now time.Time) []choice {
	chosen := make([]choice, len(s.supplies))
	for i, supply := range s.supplies {
		chosen[i] = supply.choose(now, s.files)
	}
	return chosen
}

// label names the period in which all the chosen tokens are good.
func label(choices []choice) string {
	if len(choices) == 0 {
		return noPeriodLabel
	}
	common := choices[0].good
	for _, other := range choices[1:] {
		common = common.intersect(other.good)
	}
	return common.label()
}

// snapshot returns the volume's files, with the chosen tokens.
func (s *source) snapshot(choices []choice) (*snapshot, error) {
	content := maps.Clone(s.files)
	var tokenNames, expiryNames []string
	for i, supply := range s.supplies {
		tokenNames = append(tokenNames, supply.paths[supply.reserve.Key]...)
		expiryNames = append(expiryNames, supply.paths[expiresAtKey]...)
		if choices[i].own {
			continue
		}
		err := supply.fill(content, supply.reserve.Tokens[choices[i].index])
		if err != nil {
			return nil, err
		}
	}
	return newSnapshot(label(choices), content, tokenNames, expiryNames), nil
}

// nextSwap returns when another token may have to be chosen, or the limit if that comes first.
func (s *source) nextSwap(now, limit time.Time) time.Time {
	next := limit
	for _, supply := range s.supplies {
		turn := supply.turn(now)
		for _, moment := range []time.Time{turn.from, turn.until, supply.reserve.At(now).ExpiresAt} {
			if moment.After(now) && moment.Before(next) {
				next = moment
			}
		}
	}
	return next
}
