package sofurry_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net/http"

	"github.com/sott-operator/sott-operator/pkg/sofurry"
	"github.com/sott-operator/sott-operator/test/standin"
)

func ExampleHash() {
	fmt.Println(sofurry.Hash("made-up-password", "", sofurry.InitialPadding, 0))
	// Output: 5cd3dcf11f5b48d5632f4129bea3db29
}

func ExampleTransport() {
	handler := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "signed in")
	})
	server := standin.NewSoFurry("user", "made-up-password", 1, handler)
	defer server.Close()

	transport, err := sofurry.NewTransport(server.URL, "user", "made-up-password", nil)
	if err != nil {
		log.Panic(err)
	}
	client := &http.Client{Transport: transport}

	request, _ := http.NewRequestWithContext(context.Background(), http.MethodGet, server.URL+"/profile", nil)
	response, err := client.Do(request)
	if err != nil {
		log.Panic(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	fmt.Println(string(body))
	// Output: signed in
}
