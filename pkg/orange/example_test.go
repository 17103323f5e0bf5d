package orange_test

import (
	"fmt"
	"log"
	"net/url"
	"time"

	"github.com/sott-operator/sott-operator/pkg/orange"
)

func ExampleMinter_Mint() {
	minter, err := orange.NewMinter("made-up-client-secret")
	if err != nil {
		log.Fatal(err)
	}
	hint, err := minter.Mint("+33 6 12 34 56 78", time.Now())
	if err != nil {
		log.Fatal(err)
	}
	query := url.Values{"login_hint": {hint}} // Send this query to /authorize.

	claims, err := minter.Read(query.Get("login_hint"))
	fmt.Println(claims.Number, err)
	// Output: 33612345678 <nil>
}
