package config_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

const siteConfig = `
listen: localhost:9000
data: state
allownet: [10.1.2.3/16, 192.168.0.7]
runner: {engine: Docker, socket: /run/d.sock, network: none, maximage: 5G}
name: site
aws:
  stack: site-a
  api: REST
  anonymous: 203.0.113.0/24
  url: "https://example.org/"
  zones: [us-east-1b]
  reserve: 9
  rate: 5
  logdays: 14
  alarms: ops@example.org
  certificate: arn
notebooks: {image: a.test/lab:1, url: "https://*.NB.example.net/"}
currency: eur
images: ubuntu
maxduration: 2h
horizon: 30d
offerlifetime: 90s
retention: P1W
maxlog: 1MiB
maxlifetime: 2d
authority: Example.org
pools:
  - name: a
    cores: 8
    arch: aarch64
    disk: 1T
    bandwidth: 7
    price: {core: 0, disk: 0.5}
    lead: 0s
    prefetch: 1m
    allowance: 2m
    grace: 1m
    shapes: {cores: 2, memory: 4}
`

func TestEverySettingIsRead(t *testing.T) {
	folder := t.TempDir()
	path := filepath.Join(folder, "execplan.yaml")
	testkit.Check(t, os.WriteFile(path, []byte(siteConfig), 0o600))
	c := testkit.Must(config.Load(path))

	testkit.Equal(t, "listen", c.Listen, "localhost:9000")
	testkit.Equal(t, "data", c.Data, filepath.Join(folder, "state"))
	testkit.Equal(t, "allownet", c.AllowNet, networks("10.1.0.0/16", "192.168.0.7/32"), configOptions...)
	testkit.Equal(t, "VOSpace authority", c.SpaceAuthority(), "example.org~vospace")
	testkit.Equal(t, "runner", c.Runner, config.Runner{
		Engine:   "docker",
		Socket:   "/run/d.sock",
		Offline:  true,
		MaxImage: 5,
	})
	testkit.Equal(t, "aws", c.AWS, config.AWS{
		Stack:       "site-a",
		REST:        true,
		Anonymous:   networks("203.0.113.0/24"),
		URL:         "https://example.org",
		Certificate: "arn",
		Zones:       1,
		ZoneNames:   []string{"us-east-1b"},
		Reserve:     9,
		Rate:        5,
		LogDays:     14,
		Alarms:      "ops@example.org",
	}, configOptions...)

	wantCatalogue := catalogue.Default()
	wantCatalogue.Name = "site"
	wantCatalogue.Currency = "EUR"
	wantCatalogue.Images = images("ubuntu")
	wantCatalogue.Notebooks.Image = document.Container{Repo: "a.test", Image: "lab", Version: "1"}
	wantCatalogue.Notebooks.Authority = "example.org~vospace"
	wantCatalogue.Notebooks.Origins = "https://*.nb.example.net"
	wantCatalogue.MaxDuration = 2 * time.Hour
	wantCatalogue.Horizon = 30 * iso8601.Day
	wantCatalogue.OfferLifetime = 90 * time.Second
	wantCatalogue.Retention = 7 * iso8601.Day
	wantCatalogue.MaxLifetime = 2 * iso8601.Day
	wantCatalogue.MaxLog = 1 << 20
	testkit.Equal(t, "catalogue", c.Catalogue, wantCatalogue, configOptions...)

	// The default pool supplies the memory and its price, and a teardown that is 55 seconds longer than the grace.
	pool, _, err := c.Pools[0].WithDefaults(testkit.Catalogue().Pools[0])
	testkit.Check(t, err)
	testkit.Equal(t, "pool", pool, catalogue.Pool{
		Name:     "a",
		Capacity: catalogue.Size{Cores: 8, Memory: 16},
		Archs:    []string{"arm64"},
		Shapes:   []catalogue.Shape{{Size: catalogue.Size{Cores: 2, Memory: 4}, Price: 0.02}},
		Rates:    catalogue.Rates{Core: 0, Memory: 0.005},
		Disk:     catalogue.Disk{Capacity: 1024, Price: 0.5, Bandwidth: 7},
		Timing: catalogue.Timing{
			Lead:      0,
			Prefetch:  iso8601.Duration(time.Minute),
			Allowance: iso8601.Duration(2 * time.Minute),
			Grace:     iso8601.Duration(time.Minute),
			Teardown:  iso8601.Duration(time.Minute + 55*time.Second),
		},
	})
}

func TestMistakesAreNamed(t *testing.T) {
	for _, test := range []struct{ text, want string }{
		{"notebooks: {url: 'http://*.example.org'}", "is not an https URL with *"},
		{"{url: 'https://a.example.org', notebooks: {url: 'https://*.example.org'}}", "a domain of their own"},
		{"maxdurration: 1h", `maxdurration (line 1): unknown key; the nearest known name is "maxduration"`},
		{"\n", "the file is empty"},
		{"maxduration: P60D", "must be between PT1S and P42D"},
		{"maxlog: 64", "write a size like 64MiB"},
		{"images: []", "lists no image"},
		{"allownet: intranet", "not a network"},
		{"runner: {engine: lxc}", "not one of auto, docker, builtin"},
		{"pools: [{name: a}, {name: a}]", "also named"},
		{"pools: {name: a/b}", "not a pool's name"},
		{"aws: {anonymous: maybe}", "not a network"},
		{"aws: {stack: My_Stack}", "not a stack's name"},
		{"aws: {logdays: 10}", "not one of"},
		{"substitutes: {xilinx-vu19p: fpga}", "not the type of a chip"},
		{"pools: {family: G}", "needs cores"},
		{"pools: {family: F, cores: 24}", "needs an ami"},
		{"pools: {instances: g6}", "goes with a family"},
		{"pools: {cores: -1}", "negative"},
		{"pools: {lead: P1D}", "at most PT12H"},
		{"pools: {shapes: {cores: 1}}", "needs cores and memory"},
		{"pools: {teardown: 2s}", "must be longer than its grace"},
		{"pools: {cores: 0.01}", "no job fits"},
		{"pools: {shapes: {cores: 9, memory: 1}}", "no job fits"},
	} {
		c, err := config.Read([]byte(test.text))
		if err == nil {
			_, _, err = c.PoolsOrDefault()[0].WithDefaults(testkit.Catalogue().Pools[0])
		}
		if err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%s: got %v, want %q", test.text, err, test.want)
		}
	}
}

func FuzzAMistakeIsBlamedOnTheFile(f *testing.F) {
	examples := []string{"examples/config.yaml", "examples/bursting.yaml", "infra/execplan.yaml", "localstack/execplan.yaml"}
	for _, example := range examples {
		f.Add(testkit.Must(os.ReadFile(testkit.RepoPath(example))))
	}
	signIn := testkit.CodeBlocks("docs/users.md", "yaml")[0]
	f.Add([]byte(signIn + "policy: {cores: 4}"))

	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := config.Read(data); fault.CodeOf(err) == fault.Internal {
			t.Errorf("got %v, want a fault that blames the input", err)
		}
	})
}
