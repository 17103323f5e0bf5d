package agent

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// During a swap, the top-level files change before ..data does. [Check] therefore tries several times before it reports
// that they differ.
const (
	checkAttempts = 5
	checkPause    = 50 * time.Millisecond
)

// errFileDiffers means that a top-level file does not match the current generation. Its text follows the file's name.
var errFileDiffers = errors.New("is missing or was altered; see the agent's log")

// Check returns nil if the output folder at path holds a valid token, and otherwise an error that says why it does not.
// It implements sott-agent --check, which runs as a separate process and so knows only what is in the folder.
func Check(path string, now time.Time) error {
	err := checkOnce(path, now)
	for attempt := 1; attempt < checkAttempts && errors.Is(err, errFileDiffers); attempt++ {
		time.Sleep(checkPause)
		err = checkOnce(path, now)
	}
	if err != nil {
		return cmp.Or(checkWritable(path), err)
	}
	return nil
}

// checkWritable returns an error if the agent cannot write the output folder. That explains any other fault there.
func checkWritable(path string) error {
	// A swap writes every file twice: into a new generation, and to the top level.
	needed := uint64(64 << 10)
	if generation := linkedGeneration(path); generation != "" {
		content, _ := readFiles(filepath.Join(path, generation))
		for _, f := range content {
			needed += 2 * uint64(len(f.content))
		}
	}
	free, err := writableSpace(path)
	switch {
	case errors.Is(err, errors.ErrUnsupported), errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return fmt.Errorf("the folder %s cannot be written (%w); make it an emptyDir that this user may write",
			path, err)
	case free < needed:
		return fmt.Errorf("the folder %s is full, so the agent cannot write the token; "+
			"mount it read-only in the app, or give its emptyDir more room", path)
	}
	return nil
}

// HoldsTarget reports whether the volume at a path has a target in it. One whose Secret is optional may not have yet.
// A volume that cannot be read counts as holding one.
func HoldsTarget(path string) bool {
	content, err := readVolume(path)
	if err != nil {
		return true
	}
	_, err = newSource(content, nil)
	return !errors.Is(err, errEmpty) && !errors.Is(err, errNotATarget)
}

// checkOnce checks that the top-level files match the current generation, and that its tokens are valid now.
func checkOnce(path string, now time.Time) error {
	generation := linkedGeneration(path)
	if generation == "" {
		return errors.New("there is no token yet; see the agent's log")
	}
	content, err := readFiles(filepath.Join(path, generation))
	if err != nil {
		return fmt.Errorf("the token cannot be read; see the agent's log: %w", err)
	}
	for _, name := range slices.Sorted(maps.Keys(content)) {
		if !hasContent(filepath.Join(path, name), content[name].content) {
			return fmt.Errorf("%s %w", name, errFileDiffers)
		}
	}
	return checkValidity(generation, content, now)
}

// hasContent reports whether a path leads to a regular file with the wanted content.
func hasContent(path string, wanted []byte) bool {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	content, err := readFile(path, info)
	return err == nil && bytes.Equal(content, wanted)
}

// checkValidity returns an error unless the tokens of a generation are valid now.
//
// It first uses the period in the generation's name, which is correct even if the tokens' windows are on a vendor's
// clock. If the name has no period, or now is outside it, the windows in the notBefore and expiresAt files decide.
func checkValidity(generation string, content files, now time.Time) error {
	labelPeriod, hasLabelPeriod := generationPeriod(generation)
	if hasLabelPeriod && labelPeriod.contains(now) {
		return nil
	}
	windows := slices.Collect(maps.Values(windowsByFolder(content)))
	if len(windows) == 0 && !hasLabelPeriod {
		return errors.New("notBefore and expiresAt hold no times; check that --from is a target")
	}
	if len(windows) == 0 {
		windows = []period{labelPeriod}
	}
	for _, window := range windows {
		if !window.contains(now) {
			return fmt.Errorf("the token is valid only from %s until %s; check the operator and this node's clock",
				window.from.UTC().Format(time.RFC3339), window.until.UTC().Format(time.RFC3339))
		}
	}
	return nil
}
