// Package config reads the operator's configuration file, which is YAML.
//
// The readers in this package do not return errors. They record each mistake in the document with Value.Fail and go on,
// so that Read can report all mistakes at once. A key that is left out reads as zero, and cmp.Or then picks its default.
package config

import (
	"bytes"
	"cmp"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/registry"
)

// Config is the whole configuration.
type Config struct {
	// Listen is the host and port on which the server listens.
	Listen string
	// URL is the address at which callers reach the planner. It is needed behind a proxy,
	// and for {{job.link}} in the template of a callout, which stands for the job's URL.
	URL string
	// Proxies are the networks whose X-Forwarded-For headers are believed.
	Proxies []netip.Prefix
	// Certificate and Key are the PEM files that turn TLS on.
	Certificate string
	Key         string

	// Data is the folder in which the planner keeps its state.
	Data string
	// SealKey is the file with the key that encrypts stored secrets. If it is empty, the key is kept in Data.
	SealKey string
	// Authority is the planner's name in IVOA identifiers, as in ivo://<authority>/planner.
	Authority string

	SignIn SignIn
	Policy quota.Policy
	// AllowNet lists the private networks in which images, storage and callouts may be. Other private addresses are refused.
	AllowNet []netip.Prefix

	Runner     Runner
	AWS        AWS
	Federation routing.Settings
	Registry   registry.Settings

	// Catalogue has no pools yet. Package local or cloud/pools makes them from Pools, with defaults for what the operator left out.
	Catalogue catalogue.Catalogue
	Pools     []Pool
}

// Runner says how containers run when the planner is on one machine.
type Runner struct {
	// Engine is one of Engines.
	Engine string
	// Socket is the socket of Docker or Podman.
	Socket string
	// Offline gives containers no network.
	Offline bool
	// MaxImage limits the size of an image, in GiB.
	MaxImage float64
	// TrustUsers lets several users share an engine that cannot keep their jobs apart.
	TrustUsers bool
}

// Engines lists the values of runner.engine. "docker" also stands for Podman, and "builtin" is the runtime inside this program.
// "auto" takes Docker or Podman if one of them answers, and otherwise the built-in runtime.
var Engines = []string{"auto", "docker", "builtin"}

// authorityPattern matches a name like a host name, of 3 to 253 characters, such as planner.example.org.
var authorityPattern = regexp.MustCompile(`^[a-z0-9][a-z0-9.-]{2,252}$`)

// Default returns the configuration of an operator who has no file.
func Default() Config {
	c := Config{
		Listen:     "127.0.0.1:8080",
		Authority:  "execplan.local",
		Runner:     Runner{Engine: "auto", MaxImage: 100},
		AWS:        defaultAWS,
		Federation: defaultFederation,
		Registry:   defaultRegistry,
		Catalogue:  catalogue.Default(),
	}
	c.Catalogue.Notebooks.Authority = c.SpaceAuthority()
	return c
}

// SpaceAuthority returns the authority in the vos:// URIs of the planner's own VOSpace. It stands for the identifier
// ivo://<authority>/vospace, because the VOSpace standard writes the slash of that identifier as "~".
func (c Config) SpaceAuthority() string {
	return c.Authority + "~vospace"
}

// Load reads a configuration file. A relative path in the file starts at the file's own folder, and a path that begins
// with ~/ starts at the user's home folder.
func Load(path string) (Config, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return Config{}, err
	}
	c, err := Read(data)
	if err != nil {
		return Config{}, fmt.Errorf("%s: %w", path, err)
	}

	for _, setting := range []*string{&c.Data, &c.SealKey, &c.Certificate, &c.Key, &c.SignIn.Htpasswd} {
		resolved, err := resolvePath(*setting, filepath.Dir(path))
		if err != nil {
			return Config{}, fmt.Errorf("%s: %w", path, err)
		}
		*setting = resolved
	}
	return c, nil
}

func resolvePath(path, baseFolder string) (string, error) {
	if path == "" || filepath.IsAbs(path) {
		return path, nil
	}
	rest, isInHome := strings.CutPrefix(path, "~/")
	if !isInHome {
		return filepath.Join(baseFolder, path), nil
	}

	home, err := os.UserHomeDir()
	if err != nil {
		return "", fmt.Errorf("find the home folder for %s: %w", path, err)
	}
	return filepath.Join(home, rest), nil
}

// Read reads the content of a configuration file. An unknown key is an error.
func Read(data []byte) (Config, error) {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return Config{}, err
	}
	if len(bytes.TrimSpace(data)) == 0 {
		// A failed copy can leave an empty file. Using the defaults then would quietly allow every image.
		return Config{}, fault.New(fault.Invalid, "the file is empty; for the defaults, name no file")
	}

	c := Default()
	top := doc.Root().Fields()
	readServer(top, &c)
	readRunner(top.Get("runner").Fields(), &c.Runner)
	c.AWS = readAWS(top.Get("aws").Fields())
	readCatalogue(top, &c.Catalogue)

	// The order matters from here on, because these readers use settings that were read before them.
	readNotebooks(top.Get("notebooks").Fields(), &c)
	readFederation(top.Get("federation").Fields(), &c)
	readRegistry(top.Get("registry").Fields(), &c.Registry)
	c.Pools = readPools(top.Get("pools"))
	c.SignIn = readSignIn(top)
	c.Policy = readPolicy(top, c)

	if err := doc.StrictErr(); err != nil {
		return Config{}, err
	}
	return c, nil
}

// readServer reads the top-level keys that say where the planner is, and where it keeps its state.
func readServer(top *yamldoc.Fields, c *Config) {
	c.Listen = cmp.Or(top.Get("listen").Text(), c.Listen)
	c.Data = top.Get("data").Text()
	c.SealKey = top.Get("sealkey").Text()

	address := top.Get("url")
	c.URL = strings.TrimRight(address.Text(), "/")
	if c.URL != "" && !outbound.IsSecureURL(c.URL) {
		address.Fail("%s is not an https URL", fault.Quote(c.URL))
	}

	tls := top.Get("tls")
	files := tls.Fields()
	c.Certificate = files.Get("certificate").Text()
	c.Key = files.Get("key").Text()
	if top.Has("tls") && (c.Certificate == "" || c.Key == "") {
		tls.Fail("needs a certificate and a key, each a PEM file")
	}
	c.Proxies = readNetworks(top.Get("proxies"))

	authority := top.Get("authority")
	c.Authority = cmp.Or(authority.Word(), c.Authority)
	if !authorityPattern.MatchString(c.Authority) {
		authority.Fail("%s is not an authority; write a name like planner.example.org", fault.Quote(c.Authority))
	}
	c.AllowNet = readNetworks(top.Get("allownet"))
}

func readRunner(fields *yamldoc.Fields, runner *Runner) {
	runner.Engine = cmp.Or(fields.Get("engine").OneOf(Engines...), runner.Engine)
	runner.Socket = fields.Get("socket").Text()
	runner.Offline = fields.Get("network").OneOf("default", "none") == "none"
	runner.MaxImage = cmp.Or(fields.Get("maximage").SizeGiB(), runner.MaxImage)
	runner.TrustUsers = readBool(fields.Get("trustusers"))
}
