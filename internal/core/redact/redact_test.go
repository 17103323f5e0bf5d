package redact_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/sott-operator/sott-operator/internal/core/redact"
)

func TestNoVerbOrEncoderShowsTheValue(t *testing.T) {
	text := redact.New("hunter2")
	holder := struct{ Exported, unexported redact.Text }{text, text}
	encoded, err := json.Marshal(holder)
	if err != nil {
		t.Fatal(err)
	}
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d", "%p"} {
		encoded = fmt.Appendf(encoded, verb+verb+verb, text, holder, &holder)
	}
	printed := string(encoded)
	if strings.Contains(printed, "hunter2") || strings.Contains(printed, fmt.Sprintf("%x", "hunter2")) {
		t.Error(printed)
	}
	if text.Reveal() != "hunter2" || (redact.Text{}).Reveal() != "" {
		t.Error("Reveal does not return the value")
	}
}
