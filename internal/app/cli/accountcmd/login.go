package accountcmd

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/auth/devicelogin"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

func newLoginCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "login",
		Short:             "Sign in to a planner through a browser, on this machine or another",
		Args:              command.ExactArgs(0),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	output.AddFlag(cmd) // Every command that calls a planner accepts --output, even if it prints no document.
	issuer := cmd.Flags().String("issuer", "", "the provider's `URL`, if the planner has several (default: its first)")

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		planner, err := connection.Client()
		if err != nil {
			return err
		}
		return login(cmd, planner, *issuer)
	}
	return cmd
}

// login signs the user in, and saves the token. The user opens a URL in any browser and types a code there, which OAuth calls
// the device flow. issuer is the URL of the identity provider to use, or empty for the planner's first.
func login(cmd *cobra.Command, planner *client.Client, issuer string) error {
	ctx := cmd.Context()
	logins, err := devicelogin.DefaultFile()
	if err != nil {
		return err
	}

	planner.Authorization = nil // An old credential may have expired, and must not stand in the way of a new one.
	method, err := findProvider(ctx, planner, issuer)
	if err != nil {
		return err
	}
	session, err := devicelogin.Login(ctx, method, func(url, code string) {
		messages := output.Stderr(cmd)
		messages.Printf("To sign in to %s, which will get a token for %q, open", planner.URL, method.Audience)
		messages.Printf("  %s", url)
		messages.Printf("and give the code %s", code)
	})
	if err != nil {
		return err
	}

	// Reading the quota shows that the planner accepts the token, before the token is saved. The reply also says who the user is.
	connect.UseToken(planner, session.Token)
	quota, err := planner.Quota(ctx)
	if err != nil {
		return err
	}
	if err := logins.Save(ctx, planner.URL, session); err != nil {
		return err
	}
	fmt.Fprintln(cmd.OutOrStdout(), "Signed in as", output.Escape(quota.User))
	return nil
}

// findProvider returns the planner's OpenID Connect provider with the given issuer. If issuer is empty, it returns the first.
func findProvider(ctx context.Context, planner *client.Client, issuer string) (document.SignInMethod, error) {
	signIn, err := planner.SignInMethods(ctx)
	if err != nil {
		return document.SignInMethod{}, err
	}
	if len(signIn.Methods) == 0 {
		return document.SignInMethod{}, errors.New("this planner has no sign-in, so you need none")
	}

	for _, method := range signIn.Methods {
		if method.Type == document.OIDCAuth && (issuer == "" || method.Issuer == issuer) {
			return method, nil
		}
	}
	if issuer != "" {
		return document.SignInMethod{}, fmt.Errorf("that is not a provider of this planner; %s/signin lists them", planner.URL)
	}
	return document.SignInMethod{}, errors.New("this planner has no provider to log in with; use --user or --token")
}

func newLogoutCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "logout",
		Short:             "Forget the login to a planner",
		Args:              command.ExactArgs(0),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		planner, err := connection.Client()
		if err != nil {
			return err
		}
		logins, err := devicelogin.DefaultFile()
		if err != nil {
			return err
		}
		return logins.Delete(cmd.Context(), planner.URL)
	}
	return cmd
}
