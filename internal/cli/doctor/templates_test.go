package doctor

import "testing"

func TestWhatAChartLeavesOfATemplateIsToldFromAConstant(t *testing.T) {
	for _, left := range []string{
		"", "SOTT=", "export SOTT=\nMODE=live\n", "SOTT=\r\nMODE=live", `SOTT=""`, "SOTT=''", `{"sott": }`, `{"sott": , "a": 1}`, `{"sott": null}`, `{"sott": ""}`,
		"https://example.com/?sott=", "https://example.com/?sott=&a=1", "sott: \nmode: live", "sott: ", "<no value>", "Authorization: Bearer ", "window.sott = ;", `init("")`,
	} {
		if !emptied(left) {
			t.Errorf("%q is not found", left)
		}
	}
	for _, whole := range []string{
		"SOTT={{ .Token }}", "EMPTY=\nSOTT={{ .Token }}", "value", "MODE=live\n", `{"mode": "live"}`, "app:\n  mode: live\nlist:\n- a\n", "https://example.com/?a=1", "KEY=YWJjZA==",
	} {
		if emptied(whole) {
			t.Errorf("%q is taken for a fault", whole)
		}
	}
}
