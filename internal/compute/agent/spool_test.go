package agent

import "testing"

func TestASecretIsMaskedWhereverTheOutputIsCut(t *testing.T) {
	const text = "a sesecret, secret and sec"
	for cut := range len(text) {
		s, _ := openSpool(t.TempDir())
		s.limit, s.secret = 100, []byte("secret")
		_, _ = s.Write([]byte(text[:cut]))
		_, _ = s.Write([]byte(text[cut:]))
		s.finish()
		if got, _ := s.unsent(100); string(got) != "a se..., ... and sec" {
			t.Errorf("cut at %d: got %q", cut, got)
		}
		s.close()
	}
}
