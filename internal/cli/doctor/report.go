package doctor

import (
	"fmt"
	"slices"

	"k8s.io/apimachinery/pkg/util/sets"
)

// A Finding is one fault, together with its fix.
type Finding struct {
	// Check is the name of the check that failed. It is one word, for scripts to test.
	Check string `json:"check"`
	// Object names the object that the finding is about.
	Object string `json:"object"`
	// Problem says what is wrong, and Fix says what to do about it.
	Problem string `json:"problem"`
	Fix     string `json:"fix"`
}

// A Report is the result of [Examine].
type Report struct {
	// Findings are the problems. Each harms a token now: a reader gets a bad one, or will if nothing is changed.
	Findings []Finding `json:"findings"`
	// Warnings are faults that harm no token now, or that are not certain to.
	Warnings []Finding `json:"warnings"`
	// Unchecked says what could not be checked, usually because the user may not read it.
	Unchecked []string `json:"unchecked"`
	Checked   Counts   `json:"checked"`
}

// Counts says how many objects were checked.
type Counts struct {
	// Tokens counts the resources, and the tokens that are received from other namespaces.
	Tokens int `json:"tokens"`
	// Sources counts the TokenSources.
	Sources int `json:"sources,omitempty"`
	// Workloads counts the pods, and the objects that make pods.
	Workloads int `json:"workloads"`
}

// A severity says whether a finding is a warning or a problem. A greater value is more severe, and zero means that
// there is no finding.
type severity int

const (
	severityWarning severity = iota + 1
	severityProblem
)

// problemIf returns severityProblem if a fault is harmful now, and otherwise severityWarning.
func problemIf(harmful bool) severity {
	if harmful {
		return severityProblem
	}
	return severityWarning
}

// A reporter builds a [Report], and leaves out duplicate findings and notes.
type reporter struct {
	report Report
	seen   sets.Set[Finding]
}

func newReporter(unchecked []string) *reporter {
	// The lists are not nil, so that an empty one is [] in JSON instead of null.
	report := Report{Findings: []Finding{}, Warnings: []Finding{}, Unchecked: append([]string{}, unchecked...)}
	return &reporter{report: report, seen: sets.New[Finding]()}
}

func (r *reporter) addProblem(finding Finding) { r.addFinding(severityProblem, finding) }

func (r *reporter) addWarning(finding Finding) { r.addFinding(severityWarning, finding) }

func (r *reporter) addFinding(level severity, finding Finding) {
	if r.seen.Has(finding) {
		return
	}
	r.seen.Insert(finding)
	if level == severityProblem {
		r.report.Findings = append(r.report.Findings, finding)
	} else {
		r.report.Warnings = append(r.report.Warnings, finding)
	}
}

// noteUnchecked records something that could not be checked.
func (r *reporter) noteUnchecked(format string, args ...any) {
	note := fmt.Sprintf(format, args...)
	if !slices.Contains(r.report.Unchecked, note) {
		r.report.Unchecked = append(r.report.Unchecked, note)
	}
}
