package e2e

import (
	"testing"

	"github.com/execplan/execplan/internal/testkit/apitest"
)

// pythonClient runs the client's own tests.
func pythonClient(t *testing.T, s *server) {
	provider := apitest.NewProvider(t)
	guarded := mustServe(t, signingIn(t, provider, trusting+"allownet: 127.0.0.1\npools: {price: {core: 0.01}}"))
	s.Pytest(t, []string{"TEST_GUARDED=" + guarded.Caller.URL, "TEST_PASSWORD=" + apitest.Password, "TEST_TOKEN=" + provider.Token("rubin", nil)})
}
