package problem

// An Explanation has the two parts of a message, for code that shows them apart. The zero value says nothing.
type Explanation struct {
	// Cause says what is the matter.
	Cause string
	// Fix says what to do about it. It is empty if nothing needs doing.
	Fix string
}

// String joins the parts into one message.
func (e Explanation) String() string {
	if e.Fix == "" {
		return e.Cause
	}
	return e.Cause + "; " + e.Fix
}
