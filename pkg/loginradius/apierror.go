package loginradius

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/sott-operator/sott-operator/pkg/internal/vendorapi"
)

// An APIError is a reply in which LoginRadius refuses a request. It keeps none of the reply's text, because that could
// quote the API secret from the request.
type APIError struct {
	// Status is the HTTP status code.
	Status int
	// Code is the vendor's ErrorCode, or 0 if the reply had none.
	Code int
	// RetryAfter is how long the reply asked the client to wait, or 0.
	RetryAfter time.Duration
}

// parseAPIError returns the refusal that reply contains, or nil if the request succeeded. A reply with an ErrorCode is
// a refusal even if its status is 200.
func parseAPIError(reply *vendorapi.Reply) *APIError {
	var body struct{ ErrorCode json.Number }
	_ = json.Unmarshal(reply.Body, &body) // A refusal need not be JSON.
	if reply.Status == http.StatusOK && body.ErrorCode == "" {
		return nil
	}
	refusal := &APIError{Status: reply.Status}
	refusal.Code, _ = strconv.Atoi(body.ErrorCode.String())
	after := reply.Header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(after, 10, 31); err == nil {
		refusal.RetryAfter = time.Duration(seconds) * time.Second
	} else if at, err := http.ParseTime(after); err == nil {
		refusal.RetryAfter = max(time.Until(at), 0)
	}
	return refusal
}

// WrongKey reports whether the vendor does not accept the API key.
func (e *APIError) WrongKey() bool { return e.Code == 901 || e.Code == 920 || e.Code == 922 }

// WrongSecret reports whether the vendor does not accept the API secret, or a signature that was made with it.
func (e *APIError) WrongSecret() bool {
	return e.Code == 902 || e.Code == 921 || e.Code == 1208
}

// RateLimited reports whether the tenant has sent too many requests.
func (e *APIError) RateLimited() bool { return e.Status == http.StatusTooManyRequests }

// Error returns a message with the vendor's code, what it means, and how to fix it.
func (e *APIError) Error() string {
	answer := fmt.Sprint("HTTP ", e.Status)
	if e.Code != 0 {
		answer = fmt.Sprintf("error %d (%s)", e.Code, answer)
	}
	return fmt.Sprintf("LoginRadius answers %s: %s", answer, e.meaning())
}

// meaning explains the error code, and names the fix.
func (e *APIError) meaning() string {
	switch {
	case e.WrongKey():
		return "the API key is not accepted; copy it again from the tenant's console, " +
			"or set the tenant's region (spec.region, --region)"
	case e.Code == 1208:
		return "the signature is not accepted; signed requests need the current API secret, " +
			"and the address as the vendor sees it"
	case e.WrongSecret():
		return "the API secret is not accepted; if you have just reset it, wait up to 20 minutes, " +
			"and otherwise copy it again from the tenant's console"
	case e.RateLimited():
		return "the tenant sends too many requests; ask less often, or mint locally"
	case e.Code == 923:
		return "the API secret is missing from the request; " +
			"if requests are signed (spec.signRequests, --sign-requests), " +
			"ask the vendor's support to enable signing for the account, and otherwise check any proxy on the way"
	case e.Code == 909:
		return "the site has no access to the endpoint; ask the vendor's support to grant it, or mint locally"
	case e.Code == 1143:
		return "this secret has no access to the endpoint; grant it that, or use the primary secret"
	case e.Code == 1206:
		return "requests from this address are refused; add it to the tenant's allowed addresses"
	case e.Code == 1207 || e.Code == 1209:
		return "the tenant requires signed requests; set spec.signRequests, or pass --sign-requests"
	case e.Code >= 1210 && e.Code <= 1212:
		return "the signature's expiry is not accepted; check this machine's clock, and any proxy on the way"
	case e.Code == 950 || e.Status >= http.StatusInternalServerError:
		return "the fault is on the vendor's side; try again later"
	}
	return "the request is refused; check the address, and look the code up in the vendor's documents"
}
