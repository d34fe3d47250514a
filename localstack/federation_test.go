package localstack

import (
	"context"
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

// gatewayTo returns the settings by which the user "remote" has only a planner at an address, and all others only the stack's pools.
func gatewayTo(address, users string) string {
	users = strings.Replace(users, "cores: 2}", "cores: 2}, {pools: [fargate, gpu, fpga]}, {issuer: *provider, user: remote, pools: [lab]}", 1)
	return users + fmt.Sprintf("authority: stack.test\nfederation: {deadline: 10s, upstreams: {name: lab, url: 'http://%s', credentials: token}}\nregistry: {harvest: 'http://%[1]s/oai'}\n", address)
}

// asGateway has the stack stand in for a planner on one machine, and harvest it.
func asGateway(t *testing.T, d deployment, address string, provider *apitest.Provider) {
	c, settings := d.caller(t), filepath.Join(t.TempDir(), "lab.yaml")
	serve := func(more string) *containertest.Command {
		testkit.Check(t, os.WriteFile(settings, fmt.Appendf(nil, "authority: lab.test\nallownet: 127.0.0.1\nsignin: {tokens: {issuer: 'ivo://stack.test/planner', audience: 'http://%s', keys: [%s]}}\n%s",
			address, c.Do(http.MethodGet, "/signin/key", "").Body, more), 0o600))
		lab := containertest.Execplan(t, "serve", "--listen", address, "--config", settings, "--data", filepath.Dir(settings), "--trust-users").Begin()
		lab.AwaitOutput("with data in")
		return lab
	}
	harvestUntil := func(published bool) {
		testkit.Eventually(t, "the harvest is done", func() bool {
			c.Do(http.MethodPost, "/status", "retry: http://"+address+"/oai")
			testkit.Check(t, d.Fire(context.Background(), d.sweepRule(), nil))
			time.Sleep(time.Second)
			return strings.Contains(c.Do(http.MethodGet, "/registry?q=plates", "").Body, "lab.test/plates") == published
		})
	}
	lab := serve("registry: {resources: {key: plates, title: Plates, url: 'https://lab.test'}}")
	harvestUntil(true)
	testkit.Check(t, lab.Process.Signal(os.Interrupt))
	lab.Code()
	serve("")
	harvestUntil(false)
	testkit.ValidateXML(t, c.Do(http.MethodGet, "/oai?verb=ListRecords&metadataPrefix=ivo_vor", "").Body)
	if said := scenario.Through(t, d.Planner, provider.Token("remote", nil)); strings.Contains(said, address) {
		t.Errorf("the upstream's address shows in %s", said)
	}
}
