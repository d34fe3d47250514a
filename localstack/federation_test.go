package localstack

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// withUpstream extends the users' settings with an upstream planner named "lab", which the stack also harvests.
// The user "remote" may use only that planner, and all other users only the stack's own pools.
func withUpstream(userSettings, address string) string {
	const (
		endOfLimit = "cores: 2}"
		poolLimits = ", {pools: [fargate, gpu, fpga]}, {issuer: *provider, user: remote, pools: [lab]}"
		upstream   = `authority: stack.test
federation: {deadline: 10s, upstreams: {name: lab, url: 'http://%[1]s', credentials: token}}
registry: {harvest: 'http://%[1]s/oai'}
`
	)
	return strings.Replace(userSettings, endOfLimit, endOfLimit+poolLimits, 1) + fmt.Sprintf(upstream, address)
}

// startUpstream starts a planner on this machine that accepts the tokens that the stack signs.
func startUpstream(t *testing.T, d deployment, address, dataDir, extraSettings string) *containertest.Command {
	const template = `authority: lab.test
allownet: 127.0.0.1
signin: {tokens: {issuer: 'ivo://stack.test/planner', audience: 'http://%s', keys: [%s]}}
`
	stackKey := d.caller(t).Do(http.MethodGet, "/signin/key", "").Body
	settings := fmt.Sprintf(template, address, stackKey) + extraSettings
	configPath := filepath.Join(dataDir, "lab.yaml")
	testkit.Check(t, os.WriteFile(configPath, []byte(settings), 0o600))

	upstream := containertest.Execplan(t, "serve", "--listen", address, "--config", configPath, "--data", dataDir, "--trust-users").Begin()
	upstream.AwaitOutput("with data in")
	return upstream
}

// harvestUntil makes the stack harvest the upstream until its registry lists the upstream's resource, or until it does not.
func harvestUntil(t *testing.T, d deployment, address string, wantListed bool) {
	caller := d.caller(t)
	testkit.Eventually(t, "the harvest is done", func() bool {
		caller.Do(http.MethodPost, "/status", "retry: http://"+address+"/oai")
		testkit.Check(t, d.sweep(t.Context()))
		time.Sleep(time.Second) // The sweep runs in the background. If it takes longer, a later check sees its result.

		found := caller.Do(http.MethodGet, "/registry?q=plates", "").Body
		return strings.Contains(found, "lab.test/plates") == wantListed
	})
}

// testFederation has the stack harvest a planner on this machine, and relay a job to it.
func testFederation(t *testing.T, d deployment, address string, provider *apitest.Provider) {
	dataDir := t.TempDir()
	upstream := startUpstream(t, d, address, dataDir, "registry: {resources: {key: plates, title: Plates, url: 'https://lab.test'}}")
	harvestUntil(t, d, address, true)

	// The upstream starts again without its resource, which the stack must then drop too.
	testkit.Check(t, upstream.Process.Signal(os.Interrupt))
	upstream.ExitCode()
	startUpstream(t, d, address, dataDir, "")
	harvestUntil(t, d, address, false)

	records := d.caller(t).Do(http.MethodGet, "/oai?verb=ListRecords&metadataPrefix=ivo_vor", "").Body
	testkit.ValidateXML(t, records)

	output := scenario.ThroughGateway(t, d.Planner, provider.Token("remote", nil))
	if strings.Contains(output, address) {
		t.Errorf("the upstream's address shows in %s", output)
	}
}
