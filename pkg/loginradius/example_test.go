package loginradius_test

import (
	"fmt"
	"log"
	"time"

	"github.com/sott-operator/sott-operator/pkg/loginradius"
)

func Example() {
	// Create the Minter once, when the service starts.
	minter, err := loginradius.NewMinter("00000000-0000-0000-0000-000000000000", "aaaaaaaa-bbbb-4ccc-8ddd-eeeeeeeeeeee")
	if err != nil {
		log.Fatal(err)
	}

	// Mint a token for each registration. A real service would use time.Now() here.
	now := time.Date(2021, 3, 19, 22, 8, 9, 0, time.UTC)
	token, err := minter.Mint(now, now.Add(10*time.Minute))
	if err != nil {
		log.Fatal(err)
	}

	claims, err := minter.Verify(token, now.Add(time.Hour))
	fmt.Println(claims.ExpiresAt)
	fmt.Println(err)
	// Output:
	// 2021-03-19 22:18:09 +0000 UTC
	// the token has expired; mint a new one
}
