package watchcache

import "testing"

// Each row has the cache's entry before a request, the version that the request returned, and the cache's entry now.
// The row wants true if the entry shows a change that came after the request.
func TestWhenTheCacheSupersedesARequest(t *testing.T) {
	entry := func(version string, listing int, latestVersion string) Entry {
		return Entry{Version: version, position: position{listing: listing, latestVersion: latestVersion}}
	}
	for name, c := range map[string]struct {
		before   Entry
		observed string
		now      Entry
		want     bool
	}{
		"the write has not come back yet": {entry("5", 1, "7"), "9", entry("5", 1, "8"), false},
		"an earlier write comes back":     {entry("5", 1, "7"), "10", entry("9", 1, "9"), false},
		"the write has come back":         {entry("5", 1, "7"), "9", entry("9", 1, "12"), false},
		"someone wrote after it":          {entry("5", 1, "7"), "9", entry("10", 1, "10"), true},
		"created, and not seen yet":       {entry("", 1, "7"), "9", entry("", 1, "8"), false},
		"created, and deleted since":      {entry("", 1, "7"), "9", entry("", 1, "10"), true},
		"deleted, and not seen yet":       {entry("5", 1, "7"), "", entry("5", 1, "8"), false},
		"deleted, and made again":         {entry("5", 1, "7"), "", entry("11", 1, "11"), true},
		"listed again, as it was":         {entry("5", 1, "7"), "9", entry("9", 2, "20"), false},
		"restored, with a raised count":   {entry("5", 1, "7"), "9", entry("5", 2, "2000"), true},
		"restored, going back":            {entry("5", 1, "7"), "9", entry("5", 2, "6"), true},
		"restored, and not listed yet":    {entry("9", 1, "9"), "5", entry("9", 1, "9"), false},
	} {
		if got := c.now.Supersedes(c.before.Observed(c.observed)); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
