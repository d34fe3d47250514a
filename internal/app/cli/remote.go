package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

const plannerVariable = "EXECPLAN_PLANNER"

// remote holds the flags of every command that calls a planner.
type remote struct {
	planners    []string
	token, user string
	output      choice
}

func (r *remote) addFlags(cmd *cobra.Command) {
	r.output = choice{value: "table", allowed: []string{"table", "yaml", "json"}}
	cmd.Flags().StringArrayVar(&r.planners, "planner", nil, "the planner's `URL` (default $"+plannerVariable+")")
	cmd.Flags().StringVar(&r.token, "token", "", "sign in with this `TOKEN` (default $"+tokenVariable+", else that of \"execplan login\")")
	cmd.Flags().StringVar(&r.user, "user", "", "sign in as `NAME`, with $"+passwordVariable+" or a password that is asked for")
	r.output.addTo(cmd, "output", "o", "how to print the result")
}

// addresses returns the planners that the user named.
func (r *remote) addresses() []string {
	if len(r.planners) > 0 {
		return r.planners
	}
	return strings.FieldsFunc(os.Getenv(plannerVariable), func(r rune) bool { return r == ',' || r == ' ' })
}

// named returns the planner that the user named, if any.
func (r *remote) named() (string, error) {
	if len(r.addresses()) > 1 {
		return "", errors.New("only plan and run ask several planners; name one, or give a job's whole URL")
	}
	return strings.Join(r.addresses(), ""), nil
}

const registryVariable = "EXECPLAN_REGISTRY"

// locate returns the client of a planner that is given by its URL, or by its identifier in the registry of another.
func locate(address string) (*client.Client, error) {
	if !document.IsIdentifier(address) {
		return client.New(address)
	}
	registry, err := client.New(cmp.Or(os.Getenv(registryVariable), config.Default().Listen))
	if err != nil {
		return nil, err
	}
	found, err := registry.Search(context.Background(), url.Values{"id": {address}}, 1)
	if err != nil {
		return nil, fmt.Errorf("look the planner up in the registry that %s names: %w", registryVariable, err)
	} else if len(found.Records) == 0 || found.Records[0].URLOf(document.PlannerStandard) == "" {
		return nil, fmt.Errorf("%s is not a planner", address)
	}
	return client.New(found.Records[0].URLOf(document.PlannerStandard))
}

func (r *remote) client() (*client.Client, error) {
	address, err := r.named()
	if err != nil {
		return nil, err
	}
	return r.clientOf(cmp.Or(address, config.Default().Listen))
}

// target reads an argument that is the ident of an offer or a job, or its URL.
func (r *remote) target(argument string) (_ *client.Client, ident string, _ error) {
	return r.member(argument, "jobs", "offers")
}

// member reads one that is the ident or the URL of a member of some collections.
func (r *remote) member(argument string, collections ...string) (_ *client.Client, ident string, _ error) {
	u, err := url.Parse(strings.TrimRight(strings.TrimSpace(argument), "/"))
	if err != nil || u.Host == "" {
		c, err := r.client()
		return c, strings.TrimSpace(argument), err
	}
	collection, ident := path.Split(u.Path)
	root, kind := path.Split(strings.TrimSuffix(collection, "/"))
	if !slices.Contains(collections, kind) {
		return nil, "", fmt.Errorf("%s is not the URL of one of a planner's %s", fault.Quote(argument), strings.Join(collections, " or "))
	}
	c, err := r.clientOf(u.Scheme + "://" + u.Host + root)
	return c, ident, err
}

// completeJobs offers the idents of the newest jobs with one of the statuses.
func (r *remote) completeJobs(statuses ...string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) ([]cobra.Completion, cobra.ShellCompDirective) {
		c, err := r.client()
		if err != nil || len(args) > 0 || r.user != "" { // which might ask for a password
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), 2*time.Second)
		defer cancel()
		list, _ := c.Jobs(ctx, statuses, 50, false) // a shell is no place for an error
		var idents []cobra.Completion
		for _, j := range list.Jobs {
			idents = append(idents, cobra.CompletionWithDesc(printable(j.Ident), printable(string(j.Status)+" "+j.Name)))
		}
		return idents, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
	}
}

// choice is a flag that takes one of a few words.
type choice struct {
	value   string
	allowed []string
}

func (c *choice) addTo(cmd *cobra.Command, name, short, usage string) {
	cmd.Flags().VarP(c, name, short, usage)
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(name, cobra.FixedCompletions(c.allowed, cobra.ShellCompDirectiveNoFileComp)))
}

func (c *choice) String() string { return c.value }

func (c *choice) Type() string { return strings.Join(c.allowed, "|") }

func (c *choice) Set(text string) error {
	if c.value = strings.ToLower(text); !slices.Contains(c.allowed, c.value) {
		return fmt.Errorf("must be one of %s", strings.Join(c.allowed, ", "))
	}
	return nil
}
