package problem

// An Explanation is a message in two parts, for callers such as `sott doctor` that show the cause and the fix
// separately. The zero value is the empty message.
type Explanation struct {
	// Cause says what is wrong.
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
