package connect

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"

	"golang.org/x/term"

	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/auth/devicelogin"
	"github.com/execplan/execplan/internal/client"
)

// HasCredential reports whether the user gave --token or --user.
func (f *Flags) HasCredential() bool {
	return f.token != "" || f.user != ""
}

// ClientOf returns a client of the planner at an address, with the credential that is meant for that planner.
//
// The address may be part of a job's URL, and such a URL can come from anyone. So each credential goes to one planner only:
//
//   - --token or --user goes to the planner that the user named or, if no planner is named, to the address;
//   - EXECPLAN_TOKEN or EXECPLAN_PASSWORD goes to the planner of EXECPLAN_PLANNER, or else of --planner, or else to the default planner;
//   - the token of "execplan login" goes to the planner that the user logged in to.
func (f *Flags) ClientOf(address string) (*client.Client, error) {
	planner, err := locate(address)
	if err != nil {
		return nil, err
	}

	// named is the planner of --planner or EXECPLAN_PLANNER, or empty. If the user named several, it is on purpose
	// not a valid address, so that it matches none of them.
	named := strings.Join(f.Addresses(), " ")
	if f.token != "" && f.user != "" {
		return nil, errors.New("give --token or --user, not both")
	}
	if f.HasCredential() && named != "" && !isAddressOf(named, planner) {
		return nil, fmt.Errorf(
			"the credential is for %s, and this URL is on %s; name that one with --planner if it is meant", named, planner.URL)
	}

	// variablesApply says whether EXECPLAN_TOKEN and EXECPLAN_PASSWORD are meant for this planner.
	addressForVariables := cmp.Or(strings.TrimSpace(os.Getenv(PlannerVariable)), named, defaultAddress())
	variablesApply := isAddressOf(addressForVariables, planner)
	tokenFromVariable := strings.TrimSpace(os.Getenv(TokenVariable))

	switch {
	case f.token != "":
		UseToken(planner, f.token)
	case f.user != "":
		f.useUserFlag(planner, variablesApply)
	case tokenFromVariable != "" && variablesApply:
		UseToken(planner, tokenFromVariable)
	default:
		UseSavedLogin(planner)
	}
	return planner, nil
}

func isAddressOf(address string, planner *client.Client) bool {
	other, err := locate(address)
	return err == nil && other.URL == planner.URL
}

// UseToken makes a client sign in with a bearer token.
func UseToken(planner *client.Client, token string) {
	useHeader(planner, bearerHeader(token))
}

// UsePassword makes a client sign in with a name and a password.
func UsePassword(planner *client.Client, name, password string) {
	useHeader(planner, basicHeader(name, password))
}

func useHeader(planner *client.Client, header string) {
	planner.Authorization = func(context.Context) (string, error) {
		return header, nil
	}
}

// UseSavedLogin makes a client sign in with the token that "execplan login" saved for its planner, if there is one.
// The token is read for each call, since it may have to be renewed while a command runs.
func UseSavedLogin(planner *client.Client) {
	planner.Authorization = func(ctx context.Context) (string, error) {
		logins, err := devicelogin.DefaultFile()
		if err != nil {
			return "", nil // A user with no home folder cannot have logged in.
		}
		token, err := logins.Token(ctx, planner.URL)
		if err != nil {
			return "", err
		}
		if token == "" {
			return "", nil
		}
		return bearerHeader(token), nil
	}
}

// useUserFlag makes a client sign in as the user of --user. The password is found at the first call, and only once.
func (f *Flags) useUserFlag(planner *client.Client, variablesApply bool) {
	header := sync.OnceValues(func() (string, error) {
		return f.userHeader(planner.URL, variablesApply)
	})
	planner.Authorization = func(context.Context) (string, error) {
		return header()
	}
}

// userHeader returns the header for --user. The password comes from the flag, or else from EXECPLAN_PASSWORD
// if variablesApply is set, or else from the terminal.
func (f *Flags) userHeader(plannerURL string, variablesApply bool) (string, error) {
	name, password, hasPassword := strings.Cut(f.user, ":")
	if !hasPassword && variablesApply {
		password, hasPassword = os.LookupEnv(PasswordVariable)
	}
	if hasPassword {
		return basicHeader(name, password), nil
	}

	password, err := askForPassword(name, plannerURL)
	if err != nil {
		return "", err
	}
	return basicHeader(name, password), nil
}

// askForPassword uses the terminal itself, because standard input may hold the request.
func askForPassword(name, plannerURL string) (string, error) {
	terminal, err := os.OpenFile("/dev/tty", os.O_RDWR, 0)
	if err != nil {
		return "", fmt.Errorf("there is no terminal to ask for the password on; set %s, and name the planner", PasswordVariable)
	}
	defer terminal.Close()

	fmt.Fprintf(terminal, "Password of %s at %s: ", output.Escape(name), output.Escape(plannerURL))
	password, err := term.ReadPassword(int(terminal.Fd()))
	fmt.Fprintln(terminal)
	return string(password), err
}

// bearerHeader accepts a token as people paste it: perhaps with "Bearer" in front, and with spaces or line breaks inside.
func bearerHeader(token string) string {
	token = strings.TrimPrefix(strings.TrimSpace(token), "Bearer ")
	return "Bearer " + strings.Join(strings.Fields(token), "")
}

func basicHeader(name, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(name+":"+password))
}
