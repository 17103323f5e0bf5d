package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/pkg/sofurry"
)

var soFurryPasswordField = credentialField{envVar: "SOFURRY_PASSWORD", secretKey: "password"}

// maxReplySize is the limit, in bytes, on the body of a reply to "sott sofurry request".
const maxReplySize = 64 << 20

func soFurryCommand() *cobra.Command {
	const example = `
  sott sofurry request --user me 'https://site.example/api?f=unread'`
	command := newParentCommand("sofurry", "Sign requests with SoFurry's one-time passwords", example)
	command.Long = command.Short + `.

There is no default URL, because the site announced that it would retire this
protocol, and has since been rewritten.`
	command.AddCommand(soFurryHashCommand(), soFurryRequestCommand())
	return command
}

// A soFurryHashResult is the JSON result of "sott sofurry hash".
type soFurryHashResult struct {
	Hash     string `json:"otphash"`
	Sequence uint64 `json:"otpsequence"`
}

func soFurryHashCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "hash",
		Short: "Print the one-time password (otphash) for one request",
		Example: `
  sott sofurry hash --env-file .env
  sott sofurry hash --salt "$SALT" --padding "$PADDING" --sequence 42`,
	}
	source := addCredentialFlags(command, soFurryPasswordField)
	out := addOutputFlag(command)
	flags := command.Flags()
	salt := flags.String("salt", "", "The salt from the server's last challenge")
	padding := flags.String("padding", sofurry.InitialPadding, "The padding from the server's last challenge")
	sequence := flags.Uint64("sequence", 0, "The request's sequence number")

	return withRun(command, func([]string) error {
		values, err := source.read(command.Context())
		if err := cmp.Or(sofurry.CheckFIPS(), err); err != nil {
			return err
		}
		password := values[0]
		hash := sofurry.Hash(password, *salt, *padding, *sequence)
		return printResult(out, soFurryHashResult{Hash: hash, Sequence: *sequence}, hash+"\n")
	})
}

// An httpReply is a server's reply, and the JSON result of "sott sofurry request".
type httpReply struct {
	Status int    `json:"status"`
	Body   string `json:"body"`
}

func soFurryRequestCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "request --user NAME URL",
		Short: "Make a signed request, answering any challenges, and print the reply",
		Example: `
  sott sofurry request --user me 'https://site.example/api?f=unread'
  sott sofurry request --user me https://site.example/api -d f=send -d 'text=hello there'`,
		Args: argsBetween(1, 1),
	}
	source := addCredentialFlags(command, soFurryPasswordField)
	out := addOutputFlag(command)
	user := command.Flags().String("user", "", "The account's user name")
	formFields := command.Flags().StringArrayP("data", "d", nil,
		"A form field to POST, as `NAME=VALUE` without URL encoding. Without this flag, the request is a GET")
	timeout := addDurationFlag(command, "timeout", 30*time.Second,
		"How long the request may take, including any challenges")
	_ = command.MarkFlagRequired("user")

	return withRun(command, func(args []string) error {
		request, err := newFormRequest(command.Context(), args[0], *formFields)
		if err != nil {
			return usageError{err}
		}
		values, err := source.read(command.Context())
		if err != nil {
			return err
		}
		password := values[0]
		origin := request.URL.Scheme + "://" + request.URL.Host
		transport, err := sofurry.NewTransport(origin, *user, password, nil)
		if err != nil {
			return usageError{err}
		}
		reply, err := sendRequest(&http.Client{Transport: transport, Timeout: *timeout}, request)
		if err != nil {
			return err
		}
		if err := printResult(out, reply, reply.Body); err != nil {
			return err
		}
		if reply.Status >= http.StatusBadRequest || sofurry.IsError([]byte(reply.Body)) {
			return fmt.Errorf("the reply is an error (HTTP %d)", reply.Status)
		}
		return nil
	})
}

// newFormRequest returns a POST of the NAME=VALUE fields as a form, or a GET if there are no fields.
func newFormRequest(ctx context.Context, address string, fields []string) (*http.Request, error) {
	form := url.Values{}
	for _, field := range fields {
		name, value, hasValue := strings.Cut(field, "=")
		if !hasValue {
			return nil, errors.New("write --data as NAME=VALUE")
		}
		form.Add(name, value)
	}
	method := http.MethodGet
	if len(fields) > 0 {
		method = http.MethodPost
	}
	request, err := http.NewRequestWithContext(ctx, method, address, strings.NewReader(form.Encode()))
	if err != nil {
		return nil, errors.New("the address is not a URL; write it as https://host/path")
	}
	if method == http.MethodPost {
		request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	}
	return request, nil
}

// sendRequest sends a request and reads the whole reply.
func sendRequest(client *http.Client, request *http.Request) (httpReply, error) {
	response, err := client.Do(request)
	// Every error from Do is a *url.Error, which quotes the URL. Only its cause is returned, because after a redirect
	// the URL may contain a one-time password.
	if urlErr, failed := errors.AsType[*url.Error](err); failed {
		return httpReply{}, urlErr.Err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxReplySize+1))
	if len(body) > maxReplySize {
		err = errors.New("the reply is larger than 64 MiB")
	}
	return httpReply{Status: response.StatusCode, Body: string(body)}, err
}
