// Package connect decides which planner a command calls, and with which credential.
package connect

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

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

// These environment variables stand in for flags.
const (
	// PlannerVariable holds the addresses of one or more planners, separated by commas or spaces.
	PlannerVariable = "EXECPLAN_PLANNER"
	// RegistryVariable holds the URL of the planner in whose registry an ivo:// address is looked up.
	RegistryVariable = "EXECPLAN_REGISTRY"
	// TokenVariable holds a bearer token.
	TokenVariable = "EXECPLAN_TOKEN"
	// PasswordVariable holds the password that goes with --user.
	PasswordVariable = "EXECPLAN_PASSWORD"
)

// Flags holds the flags that name a planner and a credential.
type Flags struct {
	planners []string
	token    string
	// user is NAME or NAME:PASSWORD.
	user string
}

// AddFlags adds --planner, --token and --user to a command.
func AddFlags(cmd *cobra.Command) *Flags {
	f := &Flags{}
	flags := cmd.Flags()
	flags.StringArrayVar(&f.planners, "planner", nil, "the planner's `URL` (default $"+PlannerVariable+")")
	flags.StringVar(&f.token, "token", "", "sign in with this `TOKEN` (default $"+TokenVariable+", else that of \"execplan login\")")
	flags.StringVar(&f.user, "user", "", "sign in as `NAME`, with $"+PasswordVariable+" or a password that is asked for")
	return f
}

// Addresses returns the planners that the user named, by flag or else by variable. An address is a URL or an ivo:// identifier.
// Such an identifier is the name of a service in the registries of the IVOA, as in ivo://example.org/planner.
func (f *Flags) Addresses() []string {
	if len(f.planners) > 0 {
		return f.planners
	}
	isSeparator := func(char rune) bool { return char == ',' || char == ' ' }
	return strings.FieldsFunc(os.Getenv(PlannerVariable), isSeparator)
}

// Client returns a client of the one planner that the user named, or else of the default planner.
func (f *Flags) Client() (*client.Client, error) {
	addresses := f.Addresses()
	if len(addresses) > 1 {
		return nil, errors.New("only plan and run ask several planners; name one, or give a job's whole URL")
	}
	if len(addresses) == 0 || addresses[0] == "" {
		return f.ClientOf(defaultAddress())
	}
	return f.ClientOf(addresses[0])
}

// Clients returns a client of each planner that the user named. If the user named no planner, it returns a client of the default planner.
func (f *Flags) Clients() ([]*client.Client, error) {
	addresses := f.Addresses()
	if len(addresses) <= 1 {
		planner, err := f.Client()
		if err != nil {
			return nil, err
		}
		return []*client.Client{planner}, nil
	}

	if f.HasCredential() {
		return nil, errors.New(`--token and --user are for one planner; with several, use "execplan login" on each`)
	}
	var planners []*client.Client
	for _, address := range addresses {
		planner, err := f.ClientOf(address)
		if err != nil {
			return nil, err
		}
		planners = append(planners, planner)
	}
	return planners, nil
}

// ResolveJob is Resolve for an argument that names a job or an offer.
func (f *Flags) ResolveJob(argument string) (planner *client.Client, ident string, err error) {
	return f.Resolve(argument, "jobs", "offers")
}

// Resolve reads an argument that is an ident, or a URL in one of the given collections, such as "pipes".
// For a URL, the planner is the one in that URL. For an ident, it is the planner that Client returns.
func (f *Flags) Resolve(argument string, collections ...string) (planner *client.Client, ident string, err error) {
	trimmed := strings.TrimSpace(argument)
	link, err := url.Parse(strings.TrimRight(trimmed, "/"))
	isURL := err == nil && link.Host != ""
	if !isURL {
		planner, err = f.Client()
		return planner, trimmed, err
	}

	// The URL's path is BASE/COLLECTION/IDENT, where BASE is the path of the planner's own URL, if that has one.
	parent, ident := path.Split(link.Path)
	base, collection := path.Split(strings.TrimSuffix(parent, "/"))
	if !slices.Contains(collections, collection) {
		return nil, "", fmt.Errorf("%s is not the URL of one of a planner's %s", fault.Quote(argument), strings.Join(collections, " or "))
	}
	planner, err = f.ClientOf(link.Scheme + "://" + link.Host + base)
	return planner, ident, err
}

// defaultAddress is where "execplan serve" listens unless it is told otherwise.
func defaultAddress() string {
	return config.Default().Listen
}

// locate returns a client, with no credential, of the planner at an address. It looks an ivo:// identifier up in a registry.
func locate(address string) (*client.Client, error) {
	if !document.IsRegistryIdentifier(address) {
		return client.New(address)
	}

	registry, err := client.New(cmp.Or(os.Getenv(RegistryVariable), defaultAddress()))
	if err != nil {
		return nil, err
	}
	const maxRecords = 1
	found, err := registry.SearchRegistry(context.Background(), url.Values{"id": {address}}, maxRecords)
	if err != nil {
		return nil, fmt.Errorf("look the planner up in the registry that %s names: %w", RegistryVariable, err)
	}

	var plannerURL string
	if len(found.Records) > 0 {
		plannerURL = found.Records[0].URLOf(document.PlannerStandard)
	}
	if plannerURL == "" {
		return nil, fmt.Errorf("%s is not a planner", address)
	}
	return client.New(plannerURL)
}
