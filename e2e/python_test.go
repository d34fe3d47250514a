package e2e

import (
	"testing"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

// TestThePythonClient runs the tests in python/tests against two real servers, one of them with sign-in.
// To run only those tests: go test -v -run TestThePythonClient ./e2e
func TestThePythonClient(t *testing.T) {
	testkit.Python(t, "the Python client's suite")
	s := serveNotebooks(t, containertest.NewRegistry(t).PushJupyter(t))

	provider := apitest.NewProvider(t)
	withSignIn := mustServe(t, signInFlag(t, provider, trustUsers+"allownet: 127.0.0.1\npools: {price: {core: 0.01}}"))
	s.Pytest(t, []string{
		"TEST_GUARDED=" + withSignIn.url(),
		"TEST_PASSWORD=" + apitest.Password,
		"TEST_TOKEN=" + provider.Token("rubin", nil),
	})
}

func TestOutsideClients(t *testing.T) {
	python := testkit.Python(t, "the pyvo suite")
	s := mustServe(t)

	output := runInCheckout(t, python, "e2e/testdata/clients.py", s.url(), s.Probe)
	scenario.ExpectContains(t, "the script's output", output, "all checks passed")
	s.expectNothingLeft()
}
