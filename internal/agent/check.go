package agent

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// The files at the top are ahead of ..data during a swap, so a difference counts only if it lasts.
const (
	checkAttempts = 5
	checkPause    = 50 * time.Millisecond
)

var errDiffers = errors.New("is missing or was altered; see the agent's log")

// Check says why a folder that an agent keeps holds no valid token, or is nil.
func Check(path string, now time.Time) error {
	err := checkOnce(path, now)
	for attempt := 1; attempt < checkAttempts && errors.Is(err, errDiffers); attempt++ {
		time.Sleep(checkPause)
		err = checkOnce(path, now)
	}
	return err
}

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
			return fmt.Errorf("%s %w", name, errDiffers)
		}
	}
	return checkTimes(generation, content, now)
}

func hasContent(path string, wanted []byte) bool {
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() {
		return false
	}
	content, err := readFile(path, info)
	return err == nil && bytes.Equal(content, wanted)
}

// checkTimes goes by the period in the generation's name, which is right even if the windows are on a vendor's clock.
// Outside that period, or without one, it goes by the windows that the files state.
func checkTimes(generation string, content files, now time.Time) error {
	good, labelled := generationPeriod(generation)
	if labelled && good.contains(now) {
		return nil
	}
	stated := slices.Collect(maps.Values(windows(content)))
	if len(stated) == 0 && !labelled {
		return errors.New("notBefore and expiresAt hold no times; check that --from is a target")
	}
	if len(stated) == 0 {
		stated = []period{good}
	}
	for _, window := range stated {
		if !window.contains(now) {
			return fmt.Errorf("the token is valid only from %s until %s; check the operator and this node's clock",
				window.from.UTC().Format(time.RFC3339), window.until.UTC().Format(time.RFC3339))
		}
	}
	return nil
}
