package doctor

import (
	"fmt"
	"slices"

	"k8s.io/apimachinery/pkg/util/sets"
)

// A Finding is one thing to fix.
type Finding struct {
	// Check is one word for scripts.
	Check   string `json:"check"`
	Object  string `json:"object"`
	Problem string `json:"problem"`
	Fix     string `json:"fix"`
}

// A Report is the result of an examination.
type Report struct {
	// Findings are the problems. Each harms a token now: a reader gets a bad one, or will if nothing is changed.
	Findings []Finding `json:"findings"`
	// Warnings harm no token now, or are not certain to.
	Warnings []Finding `json:"warnings"`
	// Unchecked says what could not be looked at, mostly for lack of rights.
	Unchecked []string `json:"unchecked"`
	Checked   Counts   `json:"checked"`
}

// Counts say how much was looked at.
type Counts struct {
	// Tokens are resources and received tokens.
	Tokens int `json:"tokens"`
	// Workloads are pods and the objects that make them.
	Workloads int `json:"workloads"`
}

// A severity says which list of the report a finding goes into. A greater one is worse.
type severity int

const (
	asWarning severity = iota + 1
	asProblem
)

func problemIf(harmful bool) severity {
	if harmful {
		return asProblem
	}
	return asWarning
}

// A reporter builds a report that says nothing twice.
type reporter struct {
	report   Report
	findings sets.Set[Finding]
}

func newReporter(unchecked []string) *reporter {
	report := Report{Findings: []Finding{}, Warnings: []Finding{}, Unchecked: append([]string{}, unchecked...)}
	return &reporter{report: report, findings: sets.New[Finding]()}
}

func (r *reporter) problem(finding Finding) { r.add(asProblem, finding) }

func (r *reporter) warn(finding Finding) { r.add(asWarning, finding) }

func (r *reporter) add(level severity, finding Finding) {
	if r.findings.Has(finding) {
		return
	}
	r.findings.Insert(finding)
	if level == asProblem {
		r.report.Findings = append(r.report.Findings, finding)
	} else {
		r.report.Warnings = append(r.report.Warnings, finding)
	}
}

// skip notes what was not looked at.
func (r *reporter) skip(format string, args ...any) {
	gap := fmt.Sprintf(format, args...)
	if !slices.Contains(r.report.Unchecked, gap) {
		r.report.Unchecked = append(r.report.Unchecked, gap)
	}
}
