package cli

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/auth/devicelogin"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

// plannerCommand returns a command that calls a planner, and takes no argument.
func plannerCommand(use, short string, run func(*cobra.Command, *remote, *client.Client) error) *cobra.Command {
	var r remote
	cmd := &cobra.Command{
		Use: use, Short: short, Args: takes(0, 0), ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, _ []string) error {
			c, err := r.client()
			if err != nil {
				return err
			}
			return run(cmd, &r, c)
		},
	}
	r.addFlags(cmd)
	return cmd
}

func loginCommand() *cobra.Command {
	var issuer string
	cmd := plannerCommand("login", "Sign in to a planner through a browser, on this machine or another", func(cmd *cobra.Command, _ *remote, c *client.Client) error {
		file, err := devicelogin.DefaultFile()
		if err != nil {
			return err
		}
		c.Authorization = nil
		method, err := providerOf(cmd, c, issuer)
		if err != nil {
			return err
		}
		session, err := devicelogin.Begin(cmd.Context(), method, func(url, code string) {
			fmt.Fprintf(cmd.ErrOrStderr(), "To sign in to %s, which will get a token for %s, open\n  %s\nand give the code %s\n",
				c.URL, printable(strconv.Quote(method.Audience)), printable(url), printable(code))
		})
		if err != nil {
			return err
		}
		c.Authorization = fixed(bearer(session.Token))
		q, err := c.Quota(cmd.Context())
		if err == nil {
			err = file.Change(cmd.Context(), func(sessions map[string]devicelogin.Session) error { sessions[c.URL] = session; return nil })
		}
		if err == nil {
			fmt.Fprintln(cmd.OutOrStdout(), "Signed in as", printable(q.User))
		}
		return err
	})
	cmd.Flags().StringVar(&issuer, "issuer", "", "the provider's `URL`, if the planner has several (default: its first)")
	return cmd
}

func providerOf(cmd *cobra.Command, c *client.Client, issuer string) (document.Method, error) {
	ways, err := c.SignIn(cmd.Context())
	i := slices.IndexFunc(ways.Methods, func(m document.Method) bool {
		return m.Type == document.OIDCAuth && (issuer == "" || m.Issuer == issuer)
	})
	switch {
	case err != nil:
		return document.Method{}, err
	case len(ways.Methods) == 0:
		return document.Method{}, errors.New("this planner has no sign-in, so you need none")
	case i < 0 && issuer != "":
		return document.Method{}, fmt.Errorf("that is not a provider of this planner; %s/signin lists them", c.URL)
	case i < 0:
		return document.Method{}, errors.New("this planner has no provider to log in with; use --user or --token")
	}
	return ways.Methods[i], nil
}

func logoutCommand() *cobra.Command {
	return plannerCommand("logout", "Forget the login to a planner", func(cmd *cobra.Command, _ *remote, c *client.Client) error {
		file, err := devicelogin.DefaultFile()
		if err != nil {
			return err
		}
		return file.Change(cmd.Context(), func(sessions map[string]devicelogin.Session) error { delete(sessions, c.URL); return nil })
	})
}

func quotaCommand() *cobra.Command {
	return plannerCommand("quota", "Show your limits, and what is left of them", func(cmd *cobra.Command, r *remote, c *client.Client) error {
		q, err := c.Quota(cmd.Context())
		if err != nil {
			return err
		}
		return r.print(cmd, q, func(w io.Writer) { printQuota(w, q) })
	})
}

func printQuota(w io.Writer, q document.Quota) {
	rows := [][]string{{"User", q.User}}
	if q.Admin {
		rows[0][1] += " (administrator)"
	}
	list := func(label string, names []string) {
		if names != nil {
			rows = append(rows, []string{label, strings.Join(names, ", ")})
		}
	}
	list("Groups", q.Groups)
	list("Pools", q.Pools)
	list("Images", q.Images)
	rows = append(rows, []string{"Longest job", length(q.MaxDuration.Std())})
	allowance := func(label string, a *document.Allowance) {
		if a != nil && a.Limit != nil && a.Left != nil {
			rows = append(rows, []string{label, fmt.Sprintf("%.10g of %.10g, so %.10g left", a.Used, *a.Limit, *a.Left)})
		} else if a != nil {
			rows = append(rows, []string{label, fmt.Sprintf("%.10g, with no limit", a.Used)})
		}
	}
	allowance("Cores now", q.Cores)
	allowance("Accelerators now", q.Accelerators)
	allowance("Jobs waiting", q.Waiting)
	allowance("GiB of VOSpace", q.Storage)
	allowance(q.Currency+" in "+q.Month, q.Monthly)
	allowance(q.Currency+" of all users", q.Budget)
	printTable(w, rows)
}
