package cli

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"

	"golang.org/x/term"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/auth/devicelogin"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
)

const tokenVariable, passwordVariable = "EXECPLAN_TOKEN", "EXECPLAN_PASSWORD"

// clientOf returns a client of a planner, with the credential that is meant for that planner and no other.
//
// A job's URL can come from anyone. So a flag's credential goes to the planner that the
// command names, a variable's to the one that the variables name, and a login's to its own.
func (r *remote) clientOf(address string) (*client.Client, error) {
	c, err := locate(address)
	if err != nil {
		return nil, err
	}
	named := strings.Join(r.addresses(), " ") // which, if there are several, is none of them
	is := func(address string) bool {
		other, err := locate(address)
		return err == nil && other.URL == c.URL
	}
	variablesApply := is(cmp.Or(strings.TrimSpace(os.Getenv(plannerVariable)), named, config.Default().Listen))

	switch token := strings.TrimSpace(os.Getenv(tokenVariable)); {
	case r.token != "" && r.user != "":
		return nil, errors.New("give --token or --user, not both")
	case r.token+r.user != "" && named != "" && !is(named):
		return nil, fmt.Errorf("the credential is for %s, and this URL is on %s; name that one with --planner if it is meant", named, c.URL)
	case r.token != "":
		c.Authorization = fixed(bearer(r.token))
	case r.user != "":
		header := sync.OnceValues(func() (string, error) { return r.password(c.URL, variablesApply) })
		c.Authorization = func(context.Context) (string, error) { return header() }
	case token != "" && variablesApply:
		c.Authorization = fixed(bearer(token))
	default:
		c.Authorization = func(ctx context.Context) (string, error) { return storedHeader(ctx, c.URL) }
	}
	return c, nil
}

func fixed(header string) func(context.Context) (string, error) {
	return func(context.Context) (string, error) { return header, nil }
}

func bearer(token string) string {
	return "Bearer " + strings.Join(strings.Fields(strings.TrimPrefix(strings.TrimSpace(token), "Bearer ")), "")
}

func basic(name, password string) string {
	return "Basic " + base64.StdEncoding.EncodeToString([]byte(name+":"+password))
}

func storedHeader(ctx context.Context, planner string) (string, error) {
	file, err := devicelogin.DefaultFile()
	if err != nil {
		return "", nil // a user with no home has not logged in
	}
	token, err := file.Token(ctx, planner)
	if token == "" || err != nil {
		return "", err
	}
	return bearer(token), nil
}

// password returns the header for --user.
func (r *remote) password(planner string, variableApplies bool) (string, error) {
	name, password, given := strings.Cut(r.user, ":")
	if !given && variableApplies {
		password, given = os.LookupEnv(passwordVariable)
	}
	if given {
		return basic(name, password), nil
	}
	terminal, err := os.OpenFile("/dev/tty", os.O_RDWR, 0) // standard input may be the request
	if err != nil {
		return "", fmt.Errorf("there is no terminal to ask for the password on; set %s, and name the planner", passwordVariable)
	}
	defer terminal.Close()
	fmt.Fprintf(terminal, "Password of %s at %s: ", printable(name), printable(planner))
	typed, err := term.ReadPassword(int(terminal.Fd()))
	fmt.Fprintln(terminal)
	return basic(name, string(typed)), err
}

// continueAs has the client go on with the credential of its request that an offer names, unless the offer names the client's own.
func continueAs(c *client.Client, text []byte, named []document.Authentication) {
	if len(named) == 0 || named[0].Mode != document.Explicit {
		return
	}
	reading, _ := request.Read(text) // the planner has read it
	list := reading.Request.Authentication
	switch i := slices.IndexFunc(list, func(a document.Authentication) bool { return a.Name == named[0].Name }); {
	case i < 0:
	case list[i].Type == document.BasicAuth:
		c.Authorization = fixed(basic(list[i].Spec.Username, list[i].Spec.Password))
	default:
		c.Authorization = fixed(bearer(list[i].Spec.Token))
	}
}
