package config

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/executable/kinds"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
)

// maxDeadline limits the wait for upstreams' offers. It stays below the 29 seconds after which API Gateway gives up.
const maxDeadline = 20 * time.Second

var defaultFederation = routing.Settings{Deadline: 5 * time.Second}

var errUpstreamAddress = errors.New("a planner's address is an http or https URL with no credentials in it, or an ivo:// identifier")

// AddUpstream adds an upstream planner that is given only by its address, unless that address is already there.
// An upstream is another planner that this planner asks for offers.
func (c *Config) AddUpstream(address string) error {
	upstream, err := newUpstream(address)
	if err != nil {
		return err
	}
	for _, existing := range c.Federation.Upstreams {
		if existing.URL == upstream.URL {
			return nil
		}
	}
	c.Federation.Upstreams = append(c.Federation.Upstreams, upstream)
	return nil
}

// newUpstream returns an upstream with the default settings. Its name is its address without the scheme.
func newUpstream(address string) (routing.Upstream, error) {
	address = strings.TrimRight(strings.TrimSpace(address), "/")
	if !isWebURL(address) && !document.IsRegistryIdentifier(address) {
		return routing.Upstream{}, errUpstreamAddress
	}

	_, name, _ := strings.Cut(address, "://")
	return routing.Upstream{
		Name:        name,
		URL:         address,
		Audience:    address,
		Credentials: routing.None,
	}, nil
}

// readFederation reads the section federation. c must already have its authority.
func readFederation(fields *yamldoc.Fields, c *Config) {
	settings := &c.Federation
	settings.Deadline = cmp.Or(readDeadline(fields.Get("deadline")), settings.Deadline)
	settings.Issuer = cmp.Or(fields.Get("issuer").Text(), "ivo://"+c.Authority+"/planner")
	settings.Datasets = readStrings(fields.Get("datasets"))
	settings.Discover = readDiscover(fields.Get("discover"))

	for _, item := range fields.Get("upstreams").List(maxEntries) {
		upstream := readUpstream(item)
		if hasUpstreamNamed(settings.Upstreams, upstream.Name) {
			item.Fail("another upstream is also named %s", fault.Quote(upstream.Name))
		}
		settings.Upstreams = append(settings.Upstreams, upstream)
	}
}

func hasUpstreamNamed(upstreams []routing.Upstream, name string) bool {
	return slices.ContainsFunc(upstreams, func(upstream routing.Upstream) bool { return upstream.Name == name })
}

// readDeadline reads how long to wait for upstreams' offers.
// It also accepts Go's form of a duration, such as 500ms, because a deadline may be less than a second.
func readDeadline(value yamldoc.Value) time.Duration {
	deadline, err := time.ParseDuration(value.Word())
	if err == nil && deadline > 0 && deadline <= maxDeadline {
		return deadline
	}
	return readDuration(value, time.Second, maxDeadline)
}

// readDiscover returns prefixes of identifiers. A planner in the registry becomes an upstream if its identifier starts with one of them.
func readDiscover(list yamldoc.Value) []string {
	var prefixes []string
	for _, item := range list.List(maxEntries) {
		word := item.Word()
		switch {
		case isTrue(item):
			prefixes = append(prefixes, "ivo://") // Every identifier starts with this.
		case isFalse(item):
			continue
		case document.IsRegistryIdentifier(word):
			prefixes = append(prefixes, strings.TrimRight(word, "/")+"/")
		default:
			item.Fail("must be true, or the identifiers of authorities or planners, such as ivo://example.org")
		}
	}
	return prefixes
}

// readUpstream reads an upstream's address by itself, or a mapping with its address and other settings.
func readUpstream(value yamldoc.Value) routing.Upstream {
	if value.IsText() {
		return readUpstreamAddress(value)
	}

	fields := value.Fields()
	address := fields.Get("url")
	users := fields.Get("users")

	upstream := readUpstreamAddress(address)
	upstream.Name = cmp.Or(fields.Get("name").Text(), upstream.Name)
	upstream.Audience = cmp.Or(fields.Get("audience").Text(), upstream.Audience)
	upstream.Expose = readBool(fields.Get("expose"))
	upstream.Credentials = cmp.Or(readCredentials(fields.Get("credentials")), upstream.Credentials)
	upstream.Secrets = readBool(fields.Get("secrets"))
	upstream.Burst = readBool(fields.Get("burst"))
	upstream.Datasets = readStrings(fields.Get("datasets"))
	upstream.Types = readTypes(fields.Get("types"), kinds.Types()...)
	upstream.Accelerators = readTypes(fields.Get("accelerators"), slices.Concat(document.GPUs, document.FPGAs)...)
	upstream.Users = readUserMapping(users)

	usesOurTokens := upstream.Credentials == routing.Mint
	receivesSecrets := upstream.Credentials != routing.None || upstream.Secrets
	switch {
	case usesOurTokens && upstream.Expose:
		value.Fail("users could not accept offers that were made to our token; leave out expose")
	case !usesOurTokens && users.Present():
		users.Fail(`goes with "credentials: token"`)
	case receivesSecrets && document.IsRegistryIdentifier(upstream.URL):
		address.Fail("must be a URL, or else a registry would choose where credentials go")
	case receivesSecrets && isWebURL(upstream.URL) && !outbound.IsSecureURL(upstream.URL):
		address.Fail("must be https, since credentials go there")
	}
	return upstream
}

func readUpstreamAddress(value yamldoc.Value) routing.Upstream {
	upstream, err := newUpstream(value.Text())
	if err != nil {
		value.Fail("%v", err)
	}
	return upstream
}

func readCredentials(value yamldoc.Value) routing.Credentials {
	choice := value.OneOf(string(routing.None), string(routing.Forward), string(routing.Mint))
	return routing.Credentials(choice)
}

// readUserMapping reads a mapping from our users to their names at an upstream. It returns nil if the key is left out.
func readUserMapping(mapping yamldoc.Value) map[string]string {
	if !mapping.Present() {
		return nil
	}

	users := map[string]string{}
	for _, pair := range mapping.Pairs(maxEntries) {
		users[pair.Key] = pair.Value.Text()

		// Two users come from no issuer: "local", the one user of a planner without sign-in,
		// and "anonymous", who stands for the callers from the networks in aws.anonymous.
		needsIssuer := pair.Key != routing.Anyone && pair.Key != "local" && pair.Key != "anonymous"
		if needsIssuer && !strings.Contains(pair.Key, userSeparator) {
			pair.Value.Fail("a user is named with their issuer, as in htpasswd#%s", pair.Key)
		}
	}
	return users
}

// readTypes reads the types of executable, or of accelerator, that an upstream has. Each must be one of the known types.
// It returns nil if the key is left out, which means that the upstream's types are not known, and an empty list for "none".
func readTypes(list yamldoc.Value, known ...document.Type) []document.Type {
	if !list.Present() {
		return nil
	}

	types := []document.Type{}
	for _, item := range list.List(maxEntries) {
		if isWord(item, "none") {
			continue
		}
		name := item.Text()
		found, isKnown := document.FindType(name, known...)
		if !isKnown {
			item.Fail("%s is not a type, such as %s", fault.Quote(name), known[0].Short())
			continue
		}
		types = append(types, found)
	}
	return types
}
