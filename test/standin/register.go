package standin

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// Register signs a user up with a token, as a pod would. A refusal is an error with the vendor's code.
func (s *LoginRadius) Register(ctx context.Context, apiKey, token string) error {
	address := s.URL + RegisterPath + "?apikey=" + url.QueryEscape(apiKey)
	const user = `{"Email":[{"Type":"Primary","Value":"user@example.com"}]}`
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, address, strings.NewReader(user))
	if err != nil {
		return err
	}
	request.Header.Set("X-LoginRadius-Sott", token)
	response, err := s.Client().Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	var body struct{ ErrorCode int }
	if err := json.NewDecoder(response.Body).Decode(&body); err != nil || body.ErrorCode == 0 {
		return err
	}
	return fmt.Errorf("error %d (HTTP %d)", body.ErrorCode, response.StatusCode)
}
