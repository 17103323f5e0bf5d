package cli

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sott-operator/sott-operator/internal/core/credentials"
	"github.com/sott-operator/sott-operator/pkg/opentok"
)

var openTokFields = []credentialField{
	{envVar: "OPENTOK_API_KEY", secretKey: "apiKey"},
	{envVar: "OPENTOK_API_SECRET", secretKey: "apiSecret"},
}

func loadOpenTokProject(ctx context.Context, source *credentialSource) (*opentok.Project, error) {
	values, err := source.read(ctx)
	if err != nil {
		return nil, err
	}
	apiKey, apiSecret := values[0], values[1]
	return opentok.NewProject(apiKey, apiSecret)
}

func openTokCommand() *cobra.Command {
	const short = "Mint and inspect OpenTok and Vonage Video tokens, and create sessions"
	const example = `
  sott opentok generate --session-id "$(sott opentok session)"`
	command := newParentCommand("opentok", short, example)
	command.AddCommand(openTokGenerateCommand(), openTokInspectCommand(), openTokSessionCommand())
	return command
}

func openTokGenerateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "generate --session-id ID",
		Short: "Mint a token for a session",
		Example: `
  sott opentok generate --session-id "$SESSION" --role subscriber --validity 1h
  sott opentok generate --session-id "$SESSION" --format T1 --connection-data 'name=kiosk'`,
	}
	source := addCredentialFlags(command, openTokFields...)
	out := addOutputFlag(command, "url")
	var claims opentok.Claims
	flags := command.Flags()
	flags.StringVar(&claims.SessionID, "session-id", "", "The session that the token lets a client join")
	flags.StringVar(&claims.ConnectionData, "connection-data", "",
		"A text about the client, which everyone in the session can read")
	flags.StringSliceVar(&claims.LayoutClasses, "layout-class", nil,
		"The initial layout `classes` of the client's streams")
	role := addEnumFlag(command, "role", "", "The client's role, which decides what it may do in the session",
		"publisher", "subscriber", "publisheronly", "moderator")
	format := addEnumFlag(command, "format", "", "The format of the token", "JWT", "T1")
	validity := addDurationFlag(command, "validity", 24*time.Hour,
		"How long the token is valid, counted from now. The maximum is 720h")
	_ = command.MarkFlagRequired("session-id")

	return withRun(command, func([]string) error {
		project, err := loadOpenTokProject(command.Context(), source)
		if err != nil {
			return err
		}
		now := time.Now()
		claims.SessionID = credentials.Trim(claims.SessionID)
		claims.Role = opentok.Role(role.value)
		claims.IssuedAt = now
		claims.ExpiresAt = now.Add(*validity)
		token, err := project.Mint(opentok.Format(format.value), claims)
		if errors.Is(err, opentok.ErrForeignSession) {
			return err // This is not bad usage, because the flags may be right and the credentials wrong.
		}
		if err != nil {
			return usageError{err}
		}
		result := generateResult{
			Token:     token,
			NotBefore: formatTime(claims.IssuedAt),
			ExpiresAt: formatTime(claims.ExpiresAt),
		}
		return printResult(out, result, formatToken(out, token))
	})
}

// An openTokInspection is the JSON result of "sott opentok inspect".
type openTokInspection struct {
	Format         opentok.Format `json:"format,omitempty"`
	APIKey         string         `json:"apiKey,omitempty"`
	SessionID      string         `json:"sessionId,omitempty"`
	Role           opentok.Role   `json:"role,omitempty"`
	ConnectionData string         `json:"connectionData,omitempty"`
	LayoutClasses  []string       `json:"initialLayoutClassList,omitempty"`
	NotBefore      string         `json:"notBefore,omitempty"`
	ExpiresAt      string         `json:"expiresAt,omitempty"`
	// Fingerprint finds the token in the operator's log. It is left out for a token that cannot be read.
	Fingerprint string `json:"fingerprint,omitempty"`
	verdict
}

func openTokInspectCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "inspect [TOKEN|-]",
		Short: "Show what a token grants, and verify it if there are credentials",
		Example: `
  sott opentok inspect < token.txt
  sott opentok inspect "$TOKEN" --from-secret opentok -o json`,
		Args: argsBetween(0, 1),
	}
	source := addCredentialFlags(command, openTokFields...)
	out := addOutputFlag(command)
	at := addTimeFlag(command, "at", "Check the token as of this time instead of now")

	return withRun(command, func(args []string) error {
		project, credentialsErr := loadOpenTokProject(command.Context(), source)
		if credentialsErr != nil && !errors.Is(credentialsErr, errNoCredentials) {
			return credentialsErr
		}
		input, err := readInput(command, args, "token")
		if err != nil {
			return err
		}
		token := credentials.Trim(unwrapBase64(command, input, isOpenTokToken))
		now := at.orNow()

		// An OpenTok token is signed and not encrypted, so its claims can be read without credentials.
		claims, tokenErr := opentok.Read(token)
		if tokenErr == nil {
			switch {
			case project != nil:
				_, tokenErr = project.Verify(token, now)
			case claims.Ended(now):
				tokenErr = opentok.ErrExpired
			default:
				tokenErr = credentialsErr // The verdict is Unverified.
			}
		}
		tokenErr = explainIfNotAToken(command, token, tokenErr, opentok.ErrMalformed)

		result := openTokInspection{
			Format:         claims.Format,
			APIKey:         claims.APIKey,
			SessionID:      claims.SessionID,
			Role:           claims.Role,
			ConnectionData: claims.ConnectionData,
			LayoutClasses:  claims.LayoutClasses,
			NotBefore:      formatTime(claims.IssuedAt),
			ExpiresAt:      formatTime(claims.ExpiresAt),
			verdict:        verdictFor(tokenErr),
		}
		if tokenErr == nil && claims.ExpiresAt.IsZero() {
			result.Message += ", but it states no end, so how long the vendor takes it is not certain"
		}
		if isOpenTokToken(token) {
			result.Fingerprint = fingerprintOf(token)
		}
		text := formatValues([]labelledValue{
			{"Format", string(claims.Format)},
			{"API key", claims.APIKey},
			{"Session", claims.SessionID},
			{"Role", string(claims.Role)},
			{"Connection data", claims.ConnectionData},
			{"Layout classes", strings.Join(claims.LayoutClasses, " ")},
			{"Issued at", formatRelativeTime(claims.IssuedAt, now)},
			{"Expires at", formatRelativeTime(claims.ExpiresAt, now)},
			{"Fingerprint", result.Fingerprint},
			{"Verdict", result.String()},
		})
		return printVerdict(out, result, text, result.isPositive())
	})
}

func isOpenTokToken(text string) bool {
	_, err := opentok.Read(text)
	return err == nil
}

// An openTokSessionResult is the JSON result of "sott opentok session".
type openTokSessionResult struct {
	SessionID string `json:"sessionId"`
}

func openTokSessionCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "session",
		Short: "Ask OpenTok to create a session, and print its ID",
		Example: `
  sott opentok session --env-file .env
  sott opentok session --media-mode routed --archive-mode always`,
	}
	source := addCredentialFlags(command, openTokFields...)
	out := addOutputFlag(command)
	var options opentok.SessionOptions
	mediaMode := addEnumFlag(command, "media-mode", "",
		"Whether streams go from client to client (relayed) or through the vendor's servers (routed)",
		"relayed", "routed")
	archiveMode := addEnumFlag(command, "archive-mode", "",
		"Whether the session is recorded on request (manual) or throughout (always, which needs --media-mode routed)",
		"manual", "always")
	command.Flags().TextVar(&options.Location, "location", netip.Addr{},
		"An IPv4 `address` near which the vendor should host the session")
	command.Flags().StringVar(&options.URL, "opentok-api-url", "",
		"The URL of the vendor's API. The default is "+opentok.DefaultURL+
			", or "+opentok.ApplicationURL+" for a Vonage application")

	return withRun(command, func([]string) error {
		options.Routed = mediaMode.value == "routed"
		options.AlwaysArchive = archiveMode.value == "always"
		if options.AlwaysArchive && !options.Routed {
			return usageErrorf("--archive-mode always needs --media-mode routed")
		}
		if options.Location.IsValid() && !options.Location.Is4() {
			return usageErrorf("--location takes only an IPv4 address, such as 192.0.2.1")
		}
		project, err := loadOpenTokProject(command.Context(), source)
		if err != nil {
			return err
		}
		sessionID, err := project.CreateSession(command.Context(), options)
		if err != nil {
			return err
		}
		return printResult(out, openTokSessionResult{SessionID: sessionID}, sessionID+"\n")
	})
}
