package config

import (
	"cmp"
	"fmt"
	"net/mail"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/registry"
)

var (
	defaultFederation = routing.Settings{Deadline: 5 * time.Second}
	defaultRegistry   = registry.Settings{PageSize: 100, Every: 6 * time.Hour}
)

// AddUpstream adds one that is given by its URL alone.
func (c *Config) AddUpstream(address string) error {
	u, err := upstreamAt(address)
	if err == nil && !slices.ContainsFunc(c.Federation.Upstreams, func(other routing.Upstream) bool { return other.URL == u.URL }) {
		c.Federation.Upstreams = append(c.Federation.Upstreams, u)
	}
	return err
}

func upstreamAt(address string) (routing.Upstream, error) {
	address = strings.TrimRight(strings.TrimSpace(address), "/")
	if !isWeb(address) && !document.IsIdentifier(address) {
		return routing.Upstream{}, fmt.Errorf("a planner's address is an http or https URL with no credentials in it, or an ivo:// identifier")
	}
	_, name, _ := strings.Cut(address, "://")
	return routing.Upstream{Name: name, URL: address, Audience: address, Credentials: routing.None}, nil
}

func isWeb(address string) bool {
	u := document.WebURL(address)
	return u != nil && u.User == nil && len(address) <= 1000
}

func readFederation(f *yamldoc.Fields, c *Config) {
	s := &c.Federation
	// Below the 29 seconds after which API Gateway gives up.
	s.Deadline = cmp.Or(milliseconds(f.Get("deadline"), 20*time.Second), s.Deadline)
	s.Issuer, s.Datasets = cmp.Or(f.Get("issuer").Text(), "ivo://"+c.Authority+"/planner"), texts(f.Get("datasets"))
	for _, item := range f.Get("discover").List(maxEntries) {
		switch word := item.Word(); {
		case word == "true" || word == "yes":
			s.Discover = append(s.Discover, "ivo://")
		case document.IsIdentifier(word):
			s.Discover = append(s.Discover, strings.TrimRight(word, "/")+"/")
		case word != "false" && word != "no":
			item.Fail("must be true, or the identifiers of authorities or planners, such as ivo://example.org")
		}
	}
	for _, item := range f.Get("upstreams").List(maxEntries) {
		u := readUpstream(item)
		if slices.ContainsFunc(s.Upstreams, func(other routing.Upstream) bool { return other.Name == u.Name }) {
			item.Fail("another upstream is also named %s", fault.Quote(u.Name))
		}
		s.Upstreams = append(s.Upstreams, u)
	}
}

// milliseconds reads a duration that may be written as Go's are, like 500ms.
func milliseconds(v yamldoc.Value, most time.Duration) time.Duration {
	if d, err := time.ParseDuration(v.Word()); err == nil && d > 0 && d <= most {
		return d
	}
	return duration(v, time.Second, most)
}

func readUpstream(v yamldoc.Value) routing.Upstream {
	if v.IsText() {
		u, err := upstreamAt(v.Text())
		if err != nil {
			v.Fail("%v", err)
		}
		return u
	}
	f := v.Fields()
	address, users := f.Get("url"), f.Get("users")
	u, err := upstreamAt(address.Text())
	if err != nil {
		address.Fail("%v", err)
	}
	u.Name, u.Audience, u.Expose = cmp.Or(f.Get("name").Text(), u.Name), cmp.Or(f.Get("audience").Text(), u.Audience), flag(f.Get("expose"))
	u.Credentials = routing.Credentials(cmp.Or(f.Get("credentials").OneOf(string(routing.None), string(routing.Forward), string(routing.Mint)), string(u.Credentials)))
	u.Secrets, u.Burst, u.Datasets = flag(f.Get("secrets")), flag(f.Get("burst")), texts(f.Get("datasets"))
	u.Types = types(f.Get("types"), document.OCIContainer, document.JupyterNotebook)
	u.Accelerators = types(f.Get("accelerators"), slices.Concat(document.GPUs, document.FPGAs)...)
	if users.Present() {
		u.Users = map[string]string{}
	}
	for _, pair := range users.Pairs(maxEntries) {
		if u.Users[pair.Key] = pair.Value.Text(); pair.Key != routing.Anyone && pair.Key != "local" && pair.Key != "anonymous" && !strings.Contains(pair.Key, "#") {
			pair.Value.Fail("a user is named with their issuer, as in htpasswd#%s", pair.Key)
		}
	}
	switch {
	case u.Credentials == routing.Mint && u.Expose:
		v.Fail("users could not accept offers that were made to our token; leave out expose")
	case u.Credentials != routing.Mint && users.Present():
		users.Fail(`goes with "credentials: token"`)
	case (u.Credentials != routing.None || u.Secrets) && document.IsIdentifier(u.URL):
		address.Fail("must be a URL, or else a registry would choose where credentials go")
	case (u.Credentials != routing.None || u.Secrets) && isWeb(u.URL) && !outbound.SafeURL(u.URL):
		address.Fail("must be https, since credentials go there")
	}
	return u
}

// types returns nil for a list that is left out, and an empty one for "none".
func types(v yamldoc.Value, known ...document.Type) (all []document.Type) {
	if v.Present() {
		all = []document.Type{}
	}
	for _, item := range v.List(maxEntries) {
		if t, ok := document.FindType(item.Text(), known...); ok {
			all = append(all, t)
		} else if item.Word() != "none" {
			item.Fail("%s is not a type, such as %s", fault.Quote(item.Text()), known[0].Short())
		}
	}
	return all
}

var resourceKey = regexp.MustCompile(`^\w[\w.~-]*(/\w[\w.~-]*)*$`)

func readRegistry(f *yamldoc.Fields, c *Config) {
	s, email := &c.Registry, f.Get("email")
	s.Publisher, s.Contact, s.Email = f.Get("publisher").Text(), f.Get("contact").Text(), email.Text()
	if parsed, err := mail.ParseAddress(s.Email); s.Email != "" && (err != nil || parsed.Address != s.Email) {
		email.Fail("%s is not an email address", fault.Quote(s.Email))
	}
	s.PageSize = cmp.Or(int(f.Get("pagesize").PositiveNumber()), s.PageSize)
	s.Every = cmp.Or(duration(f.Get("every"), time.Second, 30*iso8601.Day), s.Every)
	for _, item := range f.Get("harvest").List(maxEntries) {
		if address := strings.TrimRight(strings.TrimSpace(item.Text()), "?"); !isWeb(address) {
			item.Fail("is not an http or https URL")
		} else if !slices.Contains(s.Harvest, address) {
			s.Harvest = append(s.Harvest, address)
		}
	}
	taken := []string{"registry", "planner", "vospace"}
	for _, item := range f.Get("resources").List(maxEntries) {
		r := item.Fields()
		record := document.Record{Identifier: r.Get("key").Text(), Title: r.Get("title").Text(), Subjects: texts(r.Get("subjects"))}
		record.Description, record.Capabilities = cmp.Or(r.Get("description").Text(), record.Title), []document.Capability{{Standard: r.Get("standard").Text(), URL: r.Get("url").Text()}}
		if key := strings.ToLower(record.Identifier); !resourceKey.MatchString(key) || len(key) > 200 || slices.Contains(taken, key) || record.Title == "" || !isWeb(record.Capabilities[0].URL) {
			item.Fail("a resource needs a key of its own, such as plates/sia, a title, and an http or https url")
		}
		s.Resources, taken = append(s.Resources, record), append(taken, strings.ToLower(record.Identifier))
	}
}
