package doctor

import "testing"

func TestAnEmptiedTemplateIsToldFromAConstantOne(t *testing.T) {
	for _, emptied := range []string{
		"", "SOTT=", "export SOTT=\nMODE=live\n", "SOTT=\r\nMODE=live", `SOTT=""`, "SOTT=''",
		`{"sott": }`, `{"sott": , "a": 1}`, `{"sott": null}`, `{"sott": ""}`,
		"https://example.com/?sott=", "https://example.com/?sott=&a=1", "sott: \nmode: live", "sott: ",
		"<no value>", "Authorization: Bearer ", "window.sott = ;", `init("")`,
	} {
		if !looksEmptied(emptied) {
			t.Errorf("%q was not recognised as emptied", emptied)
		}
	}
	for _, intact := range []string{
		"SOTT={{ .Token }}", "EMPTY=\nSOTT={{ .Token }}", "value", "MODE=live\n", `{"mode": "live"}`,
		"app:\n  mode: live\nlist:\n- a\n", "https://example.com/?a=1", "KEY=YWJjZA==",
	} {
		if looksEmptied(intact) {
			t.Errorf("%q was wrongly taken to be emptied", intact)
		}
	}
}
