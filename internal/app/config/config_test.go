package config_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/testkit"
)

func TestEverySettingIsRead(t *testing.T) {
	path := filepath.Join(t.TempDir(), "execplan.yaml")
	testkit.Check(t, os.WriteFile(path, []byte(`
listen: localhost:9000
data: state
allownet: [10.1.2.3/16, 192.168.0.7]
runner: {engine: Docker, socket: /run/d.sock, network: none, maximage: 5G}
name: site
aws: {stack: site-a, api: REST, anonymous: 203.0.113.0/24, url: "https://example.org/", zones: [us-east-1b], reserve: 9, rate: 5, logdays: 14, alarms: ops@example.org, certificate: arn}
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
  - {name: a, cores: 8, arch: aarch64, disk: 1T, bandwidth: 7, price: {core: 0, disk: 0.5}, lead: 0s, prefetch: 1m, allowance: 2m, grace: 1m, shapes: {cores: 2, memory: 4}}
`), 0o600))
	c := testkit.Must(config.Load(path))
	pool, _, err := c.Pools[0].Over(testkit.Catalogue().Pools[0])
	testkit.Check(t, err)

	got := fmt.Sprintln(c.AWS, c.Listen, c.Data == filepath.Join(filepath.Dir(path), "state"), c.AllowNet, c.Runner, c.Catalogue, pool, c.SpaceAuthority())
	want := "{site-a true [203.0.113.0/24] https://example.org arn 1 [us-east-1b] 9 5 14 ops@example.org} localhost:9000 true [10.1.0.0/16 192.168.0.7/32] {docker /run/d.sock true 5 false} {site EUR [] [ubuntu] {{  a.test lab 1  [] [] map[]  <nil>} example.org~vospace https://*.nb.example.net } map[] 2h0m0s 720h0m0s 1m30s 168h0m0s 48h0m0s 1048576} " +
		"{a 8 cores and 16 GiB [arm64] [{ 2 cores and 4 GiB  0.02 none}] {0 0.005} {PT0S PT1M PT2M PT1M PT1M55S} 1024 GiB} example.org~vospace\n"
	if got != want {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"notebooks: {url: 'http://*.example.org'}":                                  "is not an https URL with *",
		"{url: 'https://a.example.org', notebooks: {url: 'https://*.example.org'}}": "a domain of their own",
		"maxdurration: 1h":                       `maxdurration (line 1): unknown key; the nearest known name is "maxduration"`,
		"\n":                                     "the file is empty",
		"maxduration: P60D":                      "must be between PT1S and P42D",
		"maxlog: 64":                             "write a size like 64MiB",
		"images: []":                             "lists no image",
		"allownet: intranet":                     "not a network",
		"runner: {engine: lxc}":                  "not one of auto, docker, builtin",
		"pools: [{name: a}, {name: a}]":          "also named",
		"pools: {name: a/b}":                     "not a pool's name",
		"aws: {anonymous: maybe}":                "not a network",
		"aws: {stack: My_Stack}":                 "not a stack's name",
		"aws: {logdays: 10}":                     "not one of",
		"substitutes: {xilinx-vu19p: fpga}":      "not the type of a chip",
		"pools: {family: G}":                     "needs cores",
		"pools: {family: F, cores: 24}":          "needs an ami",
		"pools: {instances: g6}":                 "goes with a family",
		"pools: {cores: -1}":                     "negative",
		"pools: {lead: P1D}":                     "at most PT12H",
		"pools: {shapes: {cores: 1}}":            "needs cores and memory",
		"pools: {teardown: 2s}":                  "must be longer than its grace",
		"pools: {cores: 0.01}":                   "no job fits",
		"pools: {shapes: {cores: 9, memory: 1}}": "no job fits",
	} {
		c, err := config.Read([]byte(text))
		if err == nil {
			_, _, err = c.WantedPools()[0].Over(testkit.Catalogue().Pools[0])
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func FuzzAMistakeIsBlamedOnTheFile(f *testing.F) {
	for _, example := range []string{"examples/config.yaml", "examples/bursting.yaml", "infra/execplan.yaml", "localstack/execplan.yaml"} {
		f.Add(testkit.Must(os.ReadFile(testkit.Checkout(example))))
	}
	f.Add([]byte(strings.Join(testkit.Examples("docs/users.md", "yaml")[:1], "") + "policy: {cores: 4}"))
	f.Fuzz(func(t *testing.T, data []byte) {
		if _, err := config.Read(data); fault.CodeOf(err) == fault.Internal {
			t.Errorf("got %v, want a fault that blames the input", err)
		}
	})
}
