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

// These are the default keys of the API secret and of the SOTT key in the credentials Secret.
const (
	apiSecretKey = "apiSecret"
	sottKeyKey   = "sottKey"
)

var (
	errEmpty = errors.New("--from is empty, so its previous content stays in use; check that the target exists")

	errNotATarget = errors.New("--from is not a target, so nothing is copied from it: it has neither a reserve nor " +
		"times in notBefore and expiresAt; mount the Secret that the operator writes, not the credentials, " +
		"and if the volume has items, list reserve.json or those two keys")
)

// A source is the parsed content of the volume at --from. It holds one target, or several if the volume is projected.
type source struct {
	// files are the files that may be copied to the output folder: all except reserves and credentials.
	files files
	// reserves are the volume's usable reserves.
	reserves []*mountedReserve
	// hasUnusableReserve is true if the volume has a reserve that cannot be parsed or rendered, and the agent has no
	// earlier version of that reserve to use instead.
	hasUnusableReserve bool
}

// newSource parses the files of a volume. The source is nil if the files hold no target. An error may also come
// together with a source: it then describes a problem to log, and the source can still be used.
//
// If a reserve cannot be used, its version from the previous source is used instead. The previous source may be nil.
func newSource(content files, previous *source) (*source, error) {
	if len(content) == 0 {
		return nil, errEmpty
	}
	public, reserveFiles, problem := splitFiles(content)
	s := &source{files: public}
	for _, path := range slices.Sorted(maps.Keys(reserveFiles)) {
		parsed, err := parseMountedReserve(path, reserveFiles[path])
		lastGood := previous.reserveAt(path)
		switch {
		case err == nil:
			s.reserves = append(s.reserves, parsed)
		case lastGood != nil:
			s.reserves = append(s.reserves, lastGood)
			problem = errors.Join(problem, fmt.Errorf("the last good reserve stays in use: %w", err))
		default:
			s.hasUnusableReserve = true
			problem = errors.Join(problem, err)
		}
	}
	holdsTarget := len(s.reserves) > 0 || len(windowsByFolder(public)) > 0
	if !holdsTarget {
		if s.hasUnusableReserve {
			return nil, problem
		}
		return nil, errNotATarget
	}
	locateKeys(s.reserves, public)
	return s, problem
}

// splitFiles splits a volume's files into those that the app may see, and reserves. A file that is named like the API
// secret, or that holds a SOTT key, goes into neither set, and is reported in the problem.
func splitFiles(content files) (public, reserves files, problem error) {
	public = files{}
	reserves = files{}
	for _, name := range slices.Sorted(maps.Keys(content)) {
		switch {
		case isReserve(name, content[name].content):
			reserves[name] = content[name]
		case filepath.Base(name) == apiSecretKey, holdsSottKey(name, content[name].content):
			withheld := fmt.Errorf("%s is not passed on; take the credentials out of the volume at --from", name)
			problem = errors.Join(problem, withheld)
		default:
			public[name] = content[name]
		}
	}
	return public, reserves, problem
}

var (
	// sottKeyStart matches the beginning of a SOTT key as package loginradius writes it, or in base64.
	sottKeyStart = regexp.MustCompile(`(?i:sottkey1_[0-9a-f])|c290dGtleTFf`)
	// sottKeyDigits matches what follows that prefix.
	sottKeyDigits = regexp.MustCompile(`[0-9a-fA-F]{64}`)
)

// holdsSottKey reports whether a file has a SOTT key in it. Its name alone does not say so, because a target may keep
// its token under that name.
func holdsSottKey(name string, content []byte) bool {
	content = bytes.ReplaceAll(content, []byte{0}, nil) // Without its zero bytes, a key in UTF-16 is one in UTF-8.
	return sottKeyStart.Match(content) || (filepath.Base(name) == sottKeyKey && sottKeyDigits.Match(content))
}

// reserveStart matches the first two JSON fields of a reserve as the operator writes it.
var reserveStart = regexp.MustCompile(`^\s*\{\s*"v"\s*:\s*\d+\s*,\s*"key"\s*:`)

// isReserve reports whether a file is a reserve. A reserve must never reach the output folder, and a volume's items can
// rename it, so the content counts as well as the name. The content is not parsed, so that a reserve is recognised even
// if it is damaged or has a later format.
func isReserve(name string, content []byte) bool {
	if filepath.Base(name) == reserve.FileName {
		return true
	}
	hasField := func(field string) bool { return bytes.Contains(content, []byte(`"`+field+`"`)) }
	if !hasField("tokens") {
		return false
	}
	if reserveStart.Match(content) {
		return true
	}
	// Otherwise look for the fields of an entry.
	return hasField("from") && hasField("token") && hasField(notBeforeKey) && hasField(expiresAtKey)
}

// reserveAt returns the reserve at a path of the volume, or nil if there is none. The source may be nil.
func (s *source) reserveAt(path string) *mountedReserve {
	if s == nil {
		return nil
	}
	for _, r := range s.reserves {
		if r.path == path {
			return r
		}
	}
	return nil
}

// chooseTokens returns the token to serve now for each reserve, in the order of the reserves.
func (s *source) chooseTokens(now time.Time) []tokenChoice {
	choices := make([]tokenChoice, len(s.reserves))
	for i, r := range s.reserves {
		choices[i] = r.chooseToken(now, s.files)
	}
	return choices
}

// generationLabel returns the label for a generation with the chosen tokens: the period in which all of them are valid.
func generationLabel(choices []tokenChoice) string {
	if len(choices) == 0 {
		return noPeriodLabel
	}
	common := choices[0].valid
	for _, other := range choices[1:] {
		common = common.intersect(other.valid)
	}
	return common.label()
}

// snapshot returns the source's files with the chosen tokens filled in. The choices come from [source.chooseTokens].
func (s *source) snapshot(choices []tokenChoice) (*snapshot, error) {
	content := maps.Clone(s.files)
	var tokenPaths, expiryPaths []string
	for i, r := range s.reserves {
		tokenPaths = append(tokenPaths, r.keyPaths[r.parsed.Key]...)
		expiryPaths = append(expiryPaths, r.keyPaths[expiresAtKey]...)
		if choices[i].useOwnToken {
			continue // The volume's files already hold that token.
		}
		err := r.applyEntry(content, r.parsed.Tokens[choices[i].index])
		if err != nil {
			return nil, err
		}
	}
	return newSnapshot(generationLabel(choices), content, tokenPaths, expiryPaths), nil
}

// nextSwap returns the next time at which another token may have to be chosen, or limit if that is earlier.
func (s *source) nextSwap(now, limit time.Time) time.Time {
	next := limit
	for _, r := range s.reserves {
		turn := r.currentTurn(now)
		for _, moment := range []time.Time{turn.from, turn.until, r.parsed.At(now).ExpiresAt} {
			if moment.After(now) && moment.Before(next) {
				next = moment
			}
		}
	}
	return next
}
