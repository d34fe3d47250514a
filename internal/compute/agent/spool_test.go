package agent

import (
	"testing"

	"github.com/execplan/execplan/internal/testkit"
)

func TestASecretIsMaskedWhereverTheOutputIsCut(t *testing.T) {
	const text = "a sesecret, secret and sec"
	const want = "a se..., ... and sec"
	for cut := range len(text) {
		output := testkit.Must(openSpool(t.TempDir()))
		output.limit = 100
		output.secret = []byte("secret")

		testkit.Must(output.Write([]byte(text[:cut])))
		testkit.Must(output.Write([]byte(text[cut:])))
		output.finish()

		got := testkit.Must(output.unsent(100))
		if string(got) != want {
			t.Errorf("cut at %d: got %q, want %q", cut, got, want)
		}
		output.close()
	}
}
