package main

import (
	"strings"
	"testing"
)

func TestARowHasThePathTheDefaultAndTheComment(t *testing.T) {
	got, err := tables("# A preface.\n\n## Image\n\nimage:\n  # The tag,\n  # in quotes.\n  tag: v1\n# How many.\nk:\n")
	want := "\n### Image\n\n| Value | Default | Meaning |\n|---|---|---|\n" +
		"| `image.tag` | `\"v1\"` | The tag, in quotes. |\n| `k` | unset | How many. |\n"
	if err != nil || got != want {
		t.Errorf("got %q and %v", got, err)
	}
}

func TestAValueWithoutACommentIsRefused(t *testing.T) {
	_, err := tables("image:\n  # The tag.\n  tag: v1\n  digest: ''\n")
	if err == nil || !strings.Contains(err.Error(), "image.digest has no description") {
		t.Errorf("got %v", err)
	}
}
