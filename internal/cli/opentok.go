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

var openTokVariables = []variable{{"OPENTOK_API_KEY", "apiKey"}, {"OPENTOK_API_SECRET", "apiSecret"}}

func openTokProject(ctx context.Context, from *source) (*opentok.Project, error) {
	values, err := from.read(ctx)
	if err != nil {
		return nil, err
	}
	return opentok.NewProject(values[0], values[1])
}

func openTokCommand() *cobra.Command {
	return group("opentok", "Mint and inspect OpenTok and Vonage Video tokens, and create sessions", `
  sott opentok generate --session-id "$(sott opentok session)"`,
		openTokGenerateCommand(), openTokInspectCommand(), openTokSessionCommand())
}

func openTokGenerateCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "generate --session-id ID",
		Short: "Mint a token for a session",
		Example: `
  sott opentok generate --session-id "$SESSION" --role subscriber --validity 1h
  sott opentok generate --session-id "$SESSION" --format T1 --connection-data 'name=kiosk'`,
	}
	from, out := sourceFlags(command, openTokVariables...), outputFlag(command, "url")
	var claims opentok.Claims
	command.Flags().StringVar(&claims.SessionID, "session-id", "", "The session that the token admits to")
	command.Flags().StringVar(&claims.ConnectionData, "connection-data", "", "What everyone in the session is told of the client")
	command.Flags().StringSliceVar(&claims.LayoutClasses, "layout-class", nil, "The initial layout `classes` of the client's streams")
	role := choiceFlag(command, "role", "", "What the client may do", "publisher", "subscriber", "publisheronly", "moderator")
	format := choiceFlag(command, "format", "", "The spelling of the token", "JWT", "T1")
	validity := durationFlag(command, "validity", 24*time.Hour, "How long from now the token ends, at most 720h")
	_ = command.MarkFlagRequired("session-id")

	return does(command, func([]string) error {
		project, err := openTokProject(command.Context(), from)
		if err != nil {
			return err
		}
		now := time.Now()
		claims.SessionID, claims.Role = credentials.Trim(claims.SessionID), opentok.Role(role.value)
		claims.IssuedAt, claims.ExpiresAt = now, now.Add(*validity)
		token, err := project.Mint(opentok.Format(format.value), claims)
		switch {
		case errors.Is(err, opentok.ErrForeignSession):
			return err
		case err != nil:
			return usageError{err}
		}
		return emit(out, minted{token, stamp(claims.IssuedAt), stamp(claims.ExpiresAt)}, tokenText(out, token))
	})
}

type inspectedOpenTok struct {
	Format         opentok.Format `json:"format,omitempty"`
	APIKey         string         `json:"apiKey,omitempty"`
	SessionID      string         `json:"sessionId,omitempty"`
	Role           opentok.Role   `json:"role,omitempty"`
	ConnectionData string         `json:"connectionData,omitempty"`
	LayoutClasses  []string       `json:"initialLayoutClassList,omitempty"`
	NotBefore      string         `json:"notBefore,omitempty"`
	ExpiresAt      string         `json:"expiresAt,omitempty"`
	verdict
}

func openTokInspectCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "inspect [TOKEN|-]",
		Short: "Show what a token grants, and verify it if there are credentials",
		Example: `
  sott opentok inspect < token.txt
  sott opentok inspect "$TOKEN" --from-secret opentok -o json`,
		Args: arguments(0, 1),
	}
	from, out, at := sourceFlags(command, openTokVariables...), outputFlag(command), timeFlag(command, "at", "When to judge it, if not now")

	return does(command, func(args []string) error {
		project, missing := openTokProject(command.Context(), from)
		if missing != nil && !errors.Is(missing, errNoCredentials) {
			return missing
		}
		text, err := subject(command, args, "token")
		if err != nil {
			return err
		}
		text, now := credentials.Trim(unwrapBase64(command, text, isOpenTokToken)), at.orNow()
		t, fault := opentok.Read(text)
		switch {
		case fault != nil:
		case project != nil:
			_, fault = project.Verify(text, now)
		case !t.Ended(now):
			fault = missing
		default:
			fault = opentok.ErrExpired
		}
		fault = explainMistake(command, text, fault, opentok.ErrMalformed)
		result := inspectedOpenTok{t.Format, t.APIKey, t.SessionID, t.Role, t.ConnectionData, t.LayoutClasses, stamp(t.IssuedAt), stamp(t.ExpiresAt), verdictOn(fault)}
		if fault == nil && t.ExpiresAt.IsZero() {
			result.Message += ", but it states no end, so how long the vendor takes it is not certain"
		}
		return judge(out, result, facts(
			"Format", string(t.Format), "API key", t.APIKey, "Session", t.SessionID, "Role", string(t.Role),
			"Connection data", t.ConnectionData, "Layout classes", strings.Join(t.LayoutClasses, " "),
			"Issued at", relative(t.IssuedAt, now), "Expires at", relative(t.ExpiresAt, now), "Verdict", result.String(),
		), result.positive())
	})
}

func isOpenTokToken(text string) bool {
	_, err := opentok.Read(text)
	return err == nil
}

func openTokSessionCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "session",
		Short: "Have OpenTok create a session, and print its ID",
		Example: `
  sott opentok session --env-file .env
  sott opentok session --media-mode routed --archive-mode always`,
	}
	from, out := sourceFlags(command, openTokVariables...), outputFlag(command)
	var options opentok.SessionOptions
	media := choiceFlag(command, "media-mode", "", "Whether streams go from client to client, or through the vendor", "relayed", "routed")
	archive := choiceFlag(command, "archive-mode", "", "Whether the whole session is recorded, which needs routed", "manual", "always")
	command.Flags().TextVar(&options.Location, "location", netip.Addr{}, "An IPv4 `address` near which to place the session")
	command.Flags().StringVar(&options.URL, "opentok-api-url", "", "Where to send the request, if not "+opentok.DefaultURL+", or for an application "+opentok.ApplicationURL)

	return does(command, func([]string) error {
		if options.Routed, options.AlwaysArchive = media.value == "routed", archive.value == "always"; options.AlwaysArchive && !options.Routed {
			return usage("--archive-mode always needs --media-mode routed")
		}
		if options.Location.IsValid() && !options.Location.Is4() {
			return usage("--location takes only an IPv4 address, such as 192.0.2.1")
		}
		project, err := openTokProject(command.Context(), from)
		if err != nil {
			return err
		}
		id, err := project.CreateSession(command.Context(), options)
		if err != nil {
			return err
		}
		return emit(out, struct {
			SessionID string `json:"sessionId"`
		}{id}, id+"\n")
	})
}
