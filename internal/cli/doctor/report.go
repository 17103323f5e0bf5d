package doctor

import (
	"errors"
	"fmt"

	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/types"
	"k8s.io/apimachinery/pkg/util/sets"

	"github.com/sott-operator/sott-operator/internal/cli/inventory"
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
	// Field is the object's field that the finding is about, such as spec.targets[0], if there is one.
	Field string `json:"field,omitempty"`
	// File and Line say where that is in a manifest.
	File string `json:"file,omitempty"`
	Line int    `json:"line,omitempty"`
	// UID is that of the object, if the finding could be about one in a [Set].
	UID types.UID `json:"-"`
}

// newFinding returns a finding about something that only a cluster has.
func newFinding(check, object, cause, fix string) Finding {
	return Finding{Check: check, Object: object, Problem: cause, Fix: fix}
}

// A subject is an object that a finding can be about.
type subject interface {
	fmt.Stringer
	GetUID() types.UID
}

// described makes any object of a kind a subject.
type described struct {
	kind string
	metav1.Object
}

// String returns "KIND NAMESPACE/NAME".
func (d described) String() string { return d.kind + " " + d.GetNamespace() + "/" + d.GetName() }

// findingAbout returns a finding about a field of an object.
func findingAbout(object subject, field, check, cause, fix string) Finding {
	finding := newFinding(check, object.String(), cause, fix)
	finding.Field = field
	finding.UID = object.GetUID()
	return finding
}

// A Report is the result of [Examine] or [ExamineSet].
type Report struct {
	// Findings are the problems. Each harms a token now: a reader gets a bad one, or will if nothing is changed.
	Findings []Finding `json:"findings"`
	// Warnings are faults that harm no token now, or that are not certain to.
	Warnings []Finding `json:"warnings"`
	// Unchecked says what could not be checked, usually because the user may not read it.
	Unchecked inventory.Notes `json:"unchecked"`
	Checked   Counts          `json:"checked"`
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

func newReporter(unchecked inventory.Notes) *reporter {
	// The lists are not nil, so that an empty one is [] in JSON instead of null.
	report := Report{Findings: []Finding{}, Warnings: []Finding{}, Unchecked: append(inventory.Notes{}, unchecked...)}
	return &reporter{report: report, seen: sets.New[Finding]()}
}

func (r *reporter) addProblem(finding Finding) { r.addFinding(severityProblem, finding) }

func (r *reporter) addWarning(finding Finding) { r.addFinding(severityWarning, finding) }

func (r *reporter) addFinding(level severity, finding Finding) {
	anywhere := finding
	anywhere.Field = ""
	if r.seen.Has(anywhere) {
		return
	}
	r.seen.Insert(anywhere)
	if level == severityProblem {
		r.report.Findings = append(r.report.Findings, finding)
	} else {
		r.report.Warnings = append(r.report.Warnings, finding)
	}
}

// noteUnchecked records something that could not be checked.
func (r *reporter) noteUnchecked(format string, args ...any) {
	r.report.Unchecked.Add(inventory.Note{Text: fmt.Sprintf(format, args...)})
}

// noteUnreadable records something that could not be checked because of an error. The format says what.
func (r *reporter) noteUnreadable(err error, format string, args ...any) {
	if !errors.Is(err, errElsewhere) {
		r.report.Unchecked.AddError(err, format, args...)
	}
}
