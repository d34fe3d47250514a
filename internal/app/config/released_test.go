package config_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"net/netip"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"go.yaml.in/yaml/v3"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// The configuration may gain keys, but every key of the release must keep working. testdata/released/config has the
// list of those keys, and two sample files that together use them all.

func releasedFile(name string) []byte {
	return testkit.Must(os.ReadFile(testkit.RepoPath("testdata", "released", "config", name)))
}

func TestTheReleasedSamplesKeepTheirMeaning(t *testing.T) {
	for name, want := range map[string]config.Config{
		"every-key.yaml":   everyKeyConfig(),
		"other-forms.yaml": otherFormsConfig(),
	} {
		got, err := config.Read(releasedFile(name))
		if err != nil {
			t.Errorf("%s is no longer accepted: %v", name, err)
			continue
		}
		testkit.Equal(t, name, got, want, configOptions...)
	}
}

// A key takes effect if the sample that has it means something else, or is refused, without it.
func TestEveryReleasedKeyTakesEffect(t *testing.T) {
	for line := range strings.Lines(string(releasedFile("keys.txt"))) {
		key := strings.TrimSpace(line)
		if key == "" || strings.HasPrefix(key, "#") {
			continue
		}

		t.Run(key, func(t *testing.T) {
			sample, reduced := sampleWithAndWithout(t, key)
			with, err := config.Read(sample)
			testkit.Check(t, err)

			without, err := config.Read(reduced)
			isRequired := err != nil
			if !isRequired && testkit.Diff(without, with, configOptions...) == "" {
				t.Error("the key is accepted, but changes nothing")
			}
		})
	}
}

// sampleWithAndWithout returns the first sample that has a key, and the same sample without that key. Both are JSON.
func sampleWithAndWithout(t *testing.T, key string) (with, without []byte) {
	t.Helper()
	path := strings.Split(strings.ReplaceAll(key, "[]", ""), ".")
	for _, name := range []string{"every-key.yaml", "other-forms.yaml"} {
		var tree any
		testkit.Check(t, yaml.Unmarshal(releasedFile(name), &tree))
		with = testkit.Must(json.Marshal(tree))
		if deleteKey(tree, path) {
			return with, testkit.Must(json.Marshal(tree))
		}
	}
	t.Fatal("no sample has this key")
	return nil, nil
}

// deleteKey deletes the first key at the end of a path, and reports whether there was one. It looks into lists.
func deleteKey(tree any, path []string) bool {
	switch tree := tree.(type) {
	case []any:
		return slices.ContainsFunc(tree, func(item any) bool { return deleteKey(item, path) })
	case map[string]any:
		value, found := tree[path[0]]
		if len(path) > 1 {
			return deleteKey(value, path[1:])
		}
		delete(tree, path[0])
		return found
	default:
		return false
	}
}

// configOptions make two configurations comparable.
var configOptions = []cmp.Option{
	cmpopts.EquateComparable(netip.Prefix{}),
	cmp.Transformer("effect", effectOfChanges),
	cmp.Transformer("JSON", func(key jose.JSONWebKey) string { return string(testkit.Must(key.MarshalJSON())) }),
	cmp.Transformer("text", catalogue.ImagePattern.String),
}

// effectOfChanges applies a rule's changes to limits that no sample sets, so that every change shows.
func effectOfChanges(changes []func(*quota.Limits)) quota.Limits {
	limits := quota.Limits{
		Pools:        []string{"unchanged"},
		Images:       images("unchanged"),
		MaxDuration:  -1,
		Cores:        -1,
		Accelerators: -1,
		Waiting:      -1,
		Monthly:      -1,
		Storage:      -1,
		Rate:         -1,
	}
	for _, change := range changes {
		change(&limits)
	}
	return limits
}

func images(patterns ...string) catalogue.Images {
	var all catalogue.Images
	for _, pattern := range patterns {
		all = append(all, catalogue.NewImagePattern(pattern))
	}
	return all
}

func networks(texts ...string) []netip.Prefix {
	var all []netip.Prefix
	for _, text := range texts {
		all = append(all, netip.MustParsePrefix(text))
	}
	return all
}

func ed25519Keys(encoded string) []jose.JSONWebKey {
	key := testkit.Must(base64.RawURLEncoding.DecodeString(encoded))
	return []jose.JSONWebKey{{Key: ed25519.PublicKey(key)}}
}

// everyKeyConfig returns the meaning of every-key.yaml. It starts from the defaults, so a new setting does not break it.
func everyKeyConfig() config.Config {
	c := config.Default()
	c.Listen = "0.0.0.0:8443"
	c.URL = "https://planner.example.org"
	c.Proxies = networks("10.0.0.0/8")
	c.Certificate = "tls/cert.pem"
	c.Key = "tls/key.pem"
	c.Data = "/srv/execplan"
	c.SealKey = "/etc/execplan/seal.key"
	c.Authority = "example.org"
	c.AllowNet = networks("10.1.0.0/16", "192.168.0.7/32")

	c.Runner.Engine = "docker"
	c.Runner.Socket = "/run/podman.sock"
	c.Runner.Offline = true
	c.Runner.MaxImage = 5
	c.Runner.TrustUsers = true

	c.AWS.Stack = "site-a"
	c.AWS.REST = true
	c.AWS.Anonymous = networks("203.0.113.0/24")
	c.AWS.URL = "https://api.example.org"
	c.AWS.Certificate = "arn:aws:acm:us-east-1:111122223333:certificate/example"
	c.AWS.Zones = 3
	c.AWS.ZoneNames = []string{"us-east-1b", "us-east-1c", "us-east-1d"}
	c.AWS.Reserve = 9
	c.AWS.Rate = 5
	c.AWS.LogDays = 14
	c.AWS.Alarms = "ops@example.org"

	setEveryCatalogueKey(&c)
	setEveryPoolKey(&c)
	setEveryAccessKey(&c)
	setEveryFederationKey(&c)
	setEveryRegistryKey(&c)
	return c
}

func setEveryCatalogueKey(c *config.Config) {
	c.Catalogue.Name = "Example Observatory"
	c.Catalogue.Currency = "EUR"
	c.Catalogue.MaxDuration = 2 * time.Hour
	c.Catalogue.Horizon = 30 * iso8601.Day
	c.Catalogue.OfferLifetime = 90 * time.Second
	c.Catalogue.Retention = 7 * iso8601.Day
	c.Catalogue.MaxLifetime = 2 * iso8601.Day
	c.Catalogue.MaxLog = 1 << 20
	c.Catalogue.Images = images("ghcr.io/team/*", "ubuntu")
	c.Catalogue.Substitutes = map[document.Type]document.Type{document.XilinxVU19P: document.XilinxVU47P}

	c.Catalogue.Notebooks.Authority = "example.org~vospace"
	c.Catalogue.Notebooks.Origins = "https://*.notebooks.example.net"
	c.Catalogue.Notebooks.Image = document.Container{
		Repo:    "images.example.org",
		Image:   "team/lab",
		Version: "v3",
		Digest:  "sha256:" + strings.Repeat("0123456789abcdef", 4),
	}
}

func setEveryPoolKey(c *config.Config) {
	small := config.Shape{
		Name:  "small",
		Arch:  "arm64",
		Size:  catalogue.Size{Cores: 2, Memory: 4},
		Price: new(0.1),
	}
	c.Pools = []config.Pool{
		{
			Name:        "main",
			Cores:       new(8.0),
			Memory:      new(32.0),
			Disk:        new(1024.0),
			Bandwidth:   new(70.0),
			Archs:       []string{"arm64", "amd64"},
			Shapes:      []config.Shape{small},
			Prices:      map[string]float64{},
			CorePrice:   new(0.03),
			MemoryPrice: new(0.002),
			DiskPrice:   new(0.0005),
			Lead:        new(iso8601.Duration(10 * time.Second)),
			Prefetch:    new(iso8601.Duration(time.Minute)),
			Allowance:   new(iso8601.Duration(2 * time.Minute)),
			Grace:       new(iso8601.Duration(20 * time.Second)),
			Teardown:    new(iso8601.Duration(3 * time.Minute)),
		},
		{
			Name:      "gpu",
			Family:    "G",
			Cores:     new(16.0),
			Instances: []string{"g6", "g5.xlarge"},
			AMI:       "ami-0123456789abcdef0",
			Prices:    map[string]float64{"g6.xlarge": 0.75},
		},
	}
}

func setEveryAccessKey(c *config.Config) {
	c.SignIn.Htpasswd = "users.htpasswd"
	c.SignIn.Issuers = []signin.Issuer{
		{
			Name:       "https://login.example.org",
			Client:     "command-line",
			Audience:   "planner",
			GroupClaim: "realm.roles",
			Scopes:     []string{"openid", "profile"},
			Algorithms: []string{"RS256", "ES256"},
		},
		{
			Name:       "portal",
			Audience:   "jobs",
			GroupClaim: "teams",
			Algorithms: []string{"EdDSA"},
			Keys:       ed25519Keys("YJK7K6qA81ehk1mb2NgdH8v2oufzk8TN9OBJuOnKdLw"),
		},
	}

	setLimits := func(limits *quota.Limits) {
		limits.Admin = true
		limits.Cores = 6
		limits.Accelerators = 1
		limits.Waiting = 20
		limits.Monthly = 150
		limits.Storage = 2048
		limits.Rate = 120
		limits.MaxDuration = time.Hour
		limits.Pools = []string{"main", "partner"}
		limits.Images = images("ghcr.io/team/tool")
	}
	c.Policy.Budget = new(900.0)
	c.Policy.Rules = []quota.Rule{{
		Issuer:  "portal",
		User:    "vera",
		Group:   "survey",
		Changes: []func(*quota.Limits){setLimits},
	}}
}

func setEveryFederationKey(c *config.Config) {
	c.Federation.Deadline = 1500 * time.Millisecond
	c.Federation.Issuer = "https://planner.example.org/tokens"
	c.Federation.Datasets = []string{"ivo://example.org/plates"}
	c.Federation.Discover = []string{"ivo://friends.example/"}
	c.Federation.Upstreams = []routing.Upstream{
		{
			Name:         "partner",
			URL:          "https://partner.example/planner",
			Credentials:  routing.Mint,
			Audience:     "partner-planner",
			Users:        map[string]string{"portal#vera": "vrubin", "*": "guest"},
			Secrets:      true,
			Burst:        true,
			Datasets:     []string{"ivo://partner.example/survey"},
			Types:        []document.Type{document.OCIContainer},
			Accelerators: []document.Type{document.NvidiaAD104},
		},
		{
			Name:        "open.example",
			URL:         "https://open.example",
			Credentials: routing.Forward,
			Audience:    "https://open.example",
			Expose:      true,
		},
	}
}

func setEveryRegistryKey(c *config.Config) {
	c.Registry.Publisher = "Example Data Centre"
	c.Registry.Contact = "The help desk"
	c.Registry.Email = "help@example.org"
	c.Registry.PageSize = 25
	c.Registry.Every = 12 * time.Hour
	c.Registry.Harvest = []string{"https://registry.example/oai"}
	c.Registry.Resources = []document.Record{{
		Identifier:   "plates/sia",
		Title:        "The plate archive",
		Description:  "Scanned photographic plates.",
		Subjects:     []string{"astrometry", "plates"},
		Capabilities: []document.Capability{{Standard: "ivo://ivoa.net/std/SIA", URL: "https://plates.example.org/sia"}},
	}}
}

// otherFormsConfig returns the meaning of other-forms.yaml.
func otherFormsConfig() config.Config {
	c := config.Default()
	c.AWS.Anonymous = networks("0.0.0.0/0", "::/0")
	c.AWS.Zones = 4
	c.Catalogue.Notebooks.Image = document.Container{Repo: "images.example.org", Image: "team/lab", Version: "v4"}
	c.Pools = []config.Pool{{Name: "local", Disk: new(0.0), Prices: map[string]float64{}}}
	c.SignIn.Issuers = []signin.Issuer{{
		Name:       "portal",
		Audience:   "jobs",
		GroupClaim: "groups",
		Keys:       ed25519Keys("jR9i4P6Pll3Axg7d2Wd1TjDWh51Auz11qY9DqQ0fhlU"),
	}}

	allowNothing := func(limits *quota.Limits) {
		limits.Storage = 0
		limits.Pools = []string{}
	}
	liftEveryLimit := func(limits *quota.Limits) {
		limits.Cores = quota.Unlimited
		limits.Accelerators = quota.Unlimited
		limits.Waiting = quota.Unlimited
		limits.Monthly = quota.Unlimited
		limits.Storage = quota.Unlimited
		limits.Rate = quota.Unlimited
		limits.MaxDuration = 0
		limits.Pools = nil
		limits.Images = nil
	}
	c.Policy.Rules = []quota.Rule{
		{Changes: []func(*quota.Limits){allowNothing}},
		{Issuer: "portal", Group: "staff", Changes: []func(*quota.Limits){liftEveryLimit}},
	}

	c.Federation.Deadline = 10 * time.Second
	c.Federation.Issuer = "ivo://execplan.local/planner"
	c.Federation.Discover = []string{"ivo://"}
	c.Federation.Upstreams = []routing.Upstream{
		{
			Name:        "partner.example/planner",
			URL:         "ivo://partner.example/planner",
			Audience:    "ivo://partner.example/planner",
			Credentials: routing.None,
		},
		{
			Name:         "cpu.example",
			URL:          "https://cpu.example",
			Audience:     "https://cpu.example",
			Credentials:  routing.None,
			Accelerators: []document.Type{},
		},
	}
	return c
}
