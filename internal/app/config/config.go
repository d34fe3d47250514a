// Package config reads the operator's YAML file.
package config

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/registry"
)

// Config is the whole configuration. What a pool leaves out, its home fills in.
type Config struct {
	Listen string
	// URL is where callers reach a server that is behind Proxies, or that sends job.link to others.
	URL     string
	Proxies []netip.Prefix
	// Certificate and Key are the files that turn TLS on.
	Certificate, Key string
	Data             string
	// Authority names the planner in IVOA identifiers.
	Authority string
	// SealKey is the file with the key that seals secrets, if it is not in Data.
	SealKey  string
	SignIn   SignIn
	Policy   quota.Policy
	AllowNet []netip.Prefix
	Runner   Runner
	AWS      AWS

	Federation routing.Settings
	Registry   registry.Settings
	// Catalogue has no pools yet: they are made from Pools.
	Catalogue catalogue.Catalogue
	Pools     []Pool
}

// Runner says how containers run on one machine.
type Runner struct {
	Engine   string
	Socket   string
	Offline  bool
	MaxImage float64 // GiB
	// TrustUsers lets many users share an engine that cannot keep their jobs apart.
	TrustUsers bool
}

// Engines are the values of runner.engine.
var Engines = []string{"auto", "docker", "builtin"}

// Bounds on what an operator can set.
const (
	longestJob      = calendar.MaxSpan - 3*iso8601.Day // the rest is for a start range and a pool's timing
	longestOffer    = iso8601.Day
	longestTiming   = 12 * time.Hour
	furthestHorizon = 5 * 366 * iso8601.Day
	largestLog      = 1 << 30
	maxEntries      = 1000
)

// Default returns the configuration of an operator who has no file.
func Default() Config {
	c := Config{Listen: "127.0.0.1:8080", Authority: "execplan.local", Runner: Runner{Engine: "auto", MaxImage: 100}, AWS: defaultAWS, Federation: defaultFederation, Registry: defaultRegistry, Catalogue: catalogue.Default()}
	c.Catalogue.Notebooks.Authority = c.SpaceAuthority()
	return c
}

// SpaceAuthority returns what the URIs of the planner's nodes start with, which stands for ivo://<authority>/vospace.
func (c Config) SpaceAuthority() string { return c.Authority + "~vospace" }

var authorityName = regexp.MustCompile(`^[a-z0-9][a-z0-9.-]{2,252}$`)

// Load reads a file. The relative paths in it are taken from where it is.
func Load(path string) (Config, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return Config{}, err
	}
	c, err := Read(data)
	if err != nil {
		return Config{}, fmt.Errorf("%s: %w", path, err)
	}
	for _, file := range []*string{&c.Data, &c.SealKey, &c.Certificate, &c.Key, &c.SignIn.Htpasswd} {
		if rest, inHome := strings.CutPrefix(*file, "~/"); inHome {
			home, err := os.UserHomeDir()
			if *file = filepath.Join(home, rest); err != nil {
				return Config{}, err
			}
		} else if *file != "" && !filepath.IsAbs(*file) {
			*file = filepath.Join(filepath.Dir(path), *file)
		}
	}
	return c, nil
}

// Read reads a document. An unknown key is an error.
func Read(data []byte) (Config, error) {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return Config{}, err
	}
	if len(bytes.TrimSpace(data)) == 0 {
		// As a failed copy leaves it. Taking that for the defaults would quietly allow every image.
		return Config{}, fault.New(fault.Invalid, "the file is empty; for the defaults, name no file")
	}
	c, f := Default(), doc.Root().Fields()
	c.Listen = cmp.Or(f.Get("listen").Text(), c.Listen)
	c.Data, c.SealKey = f.Get("data").Text(), f.Get("sealkey").Text()
	readAddress(f, &c)
	authority := f.Get("authority")
	if c.Authority = cmp.Or(authority.Word(), c.Authority); !authorityName.MatchString(c.Authority) {
		authority.Fail("%s is not an authority; write a name like planner.example.org", fault.Quote(c.Authority))
	}
	c.AllowNet = networks(f.Get("allownet"))

	runner := f.Get("runner").Fields()
	c.Runner = Runner{
		Engine:     cmp.Or(runner.Get("engine").OneOf(Engines...), c.Runner.Engine),
		Socket:     runner.Get("socket").Text(),
		Offline:    runner.Get("network").OneOf("default", "none") == "none",
		MaxImage:   cmp.Or(runner.Get("maximage").Size(), c.Runner.MaxImage),
		TrustUsers: flag(runner.Get("trustusers")),
	}
	c.AWS = readAWS(f.Get("aws").Fields())
	readCatalogue(f, &c.Catalogue)
	readNotebooks(f.Get("notebooks").Fields(), &c)
	readFederation(f.Get("federation").Fields(), &c)
	readRegistry(f.Get("registry").Fields(), &c)
	c.Pools = readPools(f.Get("pools"))
	c.SignIn = readSignIn(f)
	c.Policy = readPolicy(f, c)
	return c, doc.StrictErr()
}

func readAddress(f *yamldoc.Fields, c *Config) {
	address, tls := f.Get("url"), f.Get("tls")
	if c.URL, c.Proxies = strings.TrimRight(address.Text(), "/"), networks(f.Get("proxies")); c.URL != "" && !outbound.SafeURL(c.URL) {
		address.Fail("%s is not an https URL", fault.Quote(c.URL))
	}
	files := tls.Fields()
	if c.Certificate, c.Key = files.Get("certificate").Text(), files.Get("key").Text(); f.Has("tls") && (c.Certificate == "" || c.Key == "") {
		tls.Fail("needs a certificate and a key, each a PEM file")
	}
}

func readCatalogue(f *yamldoc.Fields, c *catalogue.Catalogue) {
	c.Name = cmp.Or(f.Get("name").Text(), c.Name)
	c.Currency = cmp.Or(strings.ToUpper(f.Get("currency").Word()), c.Currency)
	c.MaxDuration = cmp.Or(duration(f.Get("maxduration"), time.Second, longestJob), c.MaxDuration)
	c.Horizon = cmp.Or(duration(f.Get("horizon"), time.Hour, furthestHorizon), c.Horizon)
	c.OfferLifetime = cmp.Or(duration(f.Get("offerlifetime"), 2*time.Second, longestOffer), c.OfferLifetime)
	c.Retention = cmp.Or(duration(f.Get("retention"), time.Second, 2*furthestHorizon), c.Retention)

	c.MaxLifetime = cmp.Or(duration(f.Get("maxlifetime"), time.Second, 2*furthestHorizon), c.MaxLifetime)
	maxLog := f.Get("maxlog")
	if c.MaxLog = cmp.Or(int64(maxLog.Size()*(1<<30)), c.MaxLog); c.MaxLog > largestLog {
		maxLog.Fail("is above 1 GiB; a lone number is GiB, so write a size like 64MiB")
	}

	for _, pair := range f.Get("substitutes").Pairs(maxEntries) {
		if c.Substitutes == nil {
			c.Substitutes = map[document.Type]document.Type{}
		}
		c.Substitutes[accelerator(pair.Value, pair.Key)] = accelerator(pair.Value, pair.Value.Text())
	}

	if images := f.Get("images"); f.Has("images") {
		c.Images = readImages(images)
	}
}

func readImages(v yamldoc.Value) (images catalogue.Images) {
	for _, text := range texts(v) {
		images = append(images, catalogue.NewImagePattern(text))
	}
	if len(images) == 0 {
		v.Fail("lists no image; leave the key out to allow every image")
	}
	return images
}

func accelerator(at yamldoc.Value, text string) document.Type {
	t, ok := document.FindType(text, slices.Concat(document.GPUs[1:], document.FPGAs[1:])...)
	if !ok {
		at.Fail("%s is not the type of a chip, such as xilinx-vu47p", fault.Quote(text))
	}
	return t
}

// duration reads a duration within bounds, or zero if it is left out.
func duration(v yamldoc.Value, least, most time.Duration) time.Duration {
	d := v.PositiveDuration().Std()
	if d != 0 && (d < least || d > most) {
		v.Fail("must be between %s and %s", iso8601.Duration(least), iso8601.Duration(most))
	}
	return d
}

func networks(v yamldoc.Value) (all []netip.Prefix) {
	for _, item := range v.List(maxEntries) {
		network, err := ParseNetwork(item.Text())
		if err != nil {
			item.Fail("%v", err)
		}
		all = append(all, network)
	}
	return all
}

// ParseNetwork reads a network in CIDR form, or one address.
func ParseNetwork(text string) (netip.Prefix, error) {
	text = strings.TrimSpace(text)
	if addr, err := netip.ParseAddr(text); err == nil {
		return addr.Prefix(addr.BitLen())
	}
	network, err := netip.ParsePrefix(text)
	if err != nil {
		return network, fmt.Errorf("%s is not a network; write it like 10.1.0.0/16", fault.Quote(text))
	}
	return network.Masked(), nil
}
