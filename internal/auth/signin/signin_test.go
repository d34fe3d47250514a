package signin_test

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/execplan/execplan/internal/auth/signin"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

type door struct {
	*signin.Verifier
	t         *testing.T
	clock     *testkit.Clock
	provider  *apitest.Provider
	passwords string
}

func newDoor(t *testing.T, more ...signin.Issuer) *door {
	d := &door{t: t, clock: testkit.NewClock(), provider: apitest.NewProvider(t), passwords: apitest.Htpasswd("vera")}
	d.provider.Now = d.clock.Now
	d.Verifier = signin.New(signin.Config{
		Issuers:   append(more, signin.Issuer{Name: d.provider.URL, Audience: apitest.Audience, GroupClaim: "realm.roles"}),
		Passwords: func(context.Context) ([]byte, error) { return []byte(d.passwords), nil }, PasswordsKept: time.Second,
		Clock: d.clock.Now, Log: slog.New(slog.DiscardHandler),
	})
	return d
}

func (d *door) expect(header string, code fault.Code, text string) {
	d.t.Helper()
	who, err := d.Header(d.t.Context(), header, "192.0.2.1:1")
	got := who.User()
	if err != nil {
		got = err.Error()
	}
	if fault.CodeOf(err) != code || !strings.Contains(got, text) {
		d.t.Errorf("%.40s: got %q, want %s %q", header, got, code, text)
	}
}

func sign(algorithm jose.SignatureAlgorithm, key any, claims apitest.Claims) string {
	return testkit.Must(jwt.Signed(testkit.Must(jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, nil))).Claims(claims).Serialize())
}

func TestBadTokensAreRefused(t *testing.T) {
	d := newDoor(t)
	p, now := d.provider, d.clock.Now().Unix()
	good, forger := strings.Split(p.Token("vera", nil), "."), apitest.NewProvider(t)
	claims := apitest.Claims{"iss": p.URL, "sub": "vera", "aud": apitest.Audience, "exp": now + 60}
	for token, want := range map[string]string{
		p.Token("vera", apitest.Claims{"exp": now}):                 "expired at 2027-01-04T12:00:00Z",
		p.Token("vera", apitest.Claims{"exp": nil}):                 "no expiry",
		p.Token("vera", apitest.Claims{"nbf": now + 600}):           "not valid yet",
		p.Token("vera", apitest.Claims{"aud": []string{"another"}}): "audience",
		p.Token("vera", apitest.Claims{"aud": nil}):                 "audience",
		p.Token("vera", apitest.Claims{"iss": forger.URL}):          "issuer",
		p.Token("", nil):             "subject",
		p.Token("vera\r\nX: y", nil): "subject",
		forger.Token("vera", claims): "not signed by a key",
		base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + good[1] + ".": "public-key algorithm",
		sign(jose.HS256, testkit.Must(x509.MarshalPKIXPublicKey(p.Key().Key)), claims):       "public-key algorithm",
		good[0] + "." + good[1] + ".": "not signed by a key",
		good[0] + "." + strings.Split(p.Token("ada", nil), ".")[1] + "." + good[2]: "not signed by a key",
		"opaque":                   "not a signed JSON Web Token",
		strings.Repeat("a", 1<<20): "limit of 16 KiB",
	} {
		d.expect("Bearer "+token, fault.Unauthorized, want)
	}
	if forger.KeyReads.Load() > 0 {
		t.Error("an issuer that a token named was asked for its keys")
	}
}

func TestAGoodToken(t *testing.T) {
	d := newDoor(t)
	token := d.provider.Token("vera", apitest.Claims{"exp": d.clock.Now().Unix() + 30, "realm": apitest.Claims{"roles": []any{"survey", 1, "ops"}}})
	who := testkit.Must(d.Header(t.Context(), "bearer  "+token, ""))
	if who.User() != d.provider.URL+"#vera" || who.Method != document.OIDCAuth || !slices.Equal(who.Groups, []string{"survey", "ops"}) {
		t.Errorf("got %+v", who)
	}
	d.clock.Advance(30 * time.Second)
	d.expect("Bearer "+token, fault.Unauthorized, "expired")
}

func TestKeysRotate(t *testing.T) {
	d := newDoor(t)
	p := d.provider
	p.Down.Store(true)
	d.expect("Bearer "+p.Token("vera", nil), fault.Unavailable, "cannot be read")
	p.Down.Store(false)
	d.clock.Advance(time.Minute)
	old := "Bearer " + p.Token("vera", nil)
	d.expect(old, "", "#vera")

	p.Rotate()
	d.expect("Bearer "+p.Token("ada", nil), "", "#ada")
	d.clock.Advance(time.Minute)
	d.expect(old, fault.Unauthorized, "not signed by a key")
	for range 50 {
		d.expect(old, fault.Unauthorized, "not signed by a key")
	}
	if reads := p.KeyReads.Load(); reads > 5 {
		t.Errorf("bad tokens had the keys read %d times", reads)
	}

	p.Down.Store(true)
	d.clock.Advance(10 * time.Minute)
	token := "Bearer " + p.Token("vera", nil)
	d.expect(token, "", "#vera")
	p.Down.Store(false)
	p.Rotate()
	d.clock.Advance(10 * time.Minute)
	d.expect(token, fault.Unauthorized, "not signed by a key")
}

func TestConfiguredKeys(t *testing.T) {
	private := testkit.Must(rsa.GenerateKey(rand.Reader, 2048))
	_, edwards, _ := ed25519.GenerateKey(nil)
	asPEM := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	asJWK := func(key any) string { return string(testkit.Must(json.Marshal(jose.JSONWebKey{Key: key}))) }
	d := newDoor(t, signin.Issuer{Name: "portal", Audience: "planner", Algorithms: []string{"PS256", "EdDSA"}, Keys: []jose.JSONWebKey{
		testkit.Must(signin.ReadKey(asPEM("PUBLIC KEY", testkit.Must(x509.MarshalPKIXPublicKey(private.Public()))))), testkit.Must(signin.ReadKey(asJWK(edwards.Public()))),
	}})
	claims := apitest.Claims{"iss": "portal", "sub": "vera", "aud": "planner", "exp": d.clock.Now().Unix() + 60}
	d.expect("Bearer "+sign(jose.PS256, private, claims), "", "portal#vera")
	d.expect("Bearer "+sign(jose.EdDSA, edwards, claims), "", "portal#vera")
	d.expect("Bearer "+sign(jose.RS256, private, claims), fault.Unauthorized, "algorithm, RS256")
	d.expect("Bearer "+d.provider.Token("vera", claims), fault.Unauthorized, "algorithm, ES256")

	for _, text := range []string{
		"", "secret", asJWK(edwards), asJWK([]byte("a shared secret")), asPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(private)),
		asJWK(testkit.Must(rsa.GenerateKey(rand.Reader, 1024)).Public()),
	} {
		if _, err := signin.ReadKey(text); err == nil {
			t.Errorf("%.40q passed for a public key", text)
		}
	}
}

func TestPasswords(t *testing.T) {
	d := newDoor(t)
	good := apitest.Basic("vera", apitest.Password)
	d.expect(good, "", "htpasswd#vera")
	for _, header := range []string{apitest.Basic("vera", "wrong"), apitest.Basic("vera", ""), apitest.Basic("Vera", apitest.Password), apitest.Basic("nobody", apitest.Password)} {
		d.expect(header, fault.Unauthorized, "the name or the password is wrong")
	}
	d.expect("Basic !", fault.Unauthorized, "base64")
	d.expect("Negotiate abc", fault.Unauthorized, "scheme")

	for range 8 {
		d.expect(apitest.Basic("vera", "guess"), fault.Unauthorized, "wrong")
	}
	d.expect(good, fault.TooFast, "10 wrong passwords")
	if _, err := d.Header(t.Context(), good, "192.0.2.2:1"); err != nil {
		t.Errorf("from another address: got %v", err)
	}
	for i := range 17 {
		d.expect(apitest.Basic(strings.Repeat("a", i), "guess"), fault.Unauthorized, "wrong")
	}
	for range 12 { // which are not checked, and so not wrong
		d.expect(apitest.Basic("ada", "guess"), fault.TooFast, "30 password checks")
	}

	d.passwords = "vera:plain"
	d.clock.Advance(time.Minute)
	d.expect(good, fault.Unavailable, "cannot be read")
	d.passwords = apitest.Htpasswd("ada")
	d.clock.Advance(time.Minute)
	d.expect(good, fault.Unauthorized, "wrong")
}

func TestPasswordFilesAsPeopleSaveThem(t *testing.T) {
	clean := strings.ReplaceAll(apitest.Htpasswd("vera", "zoë"), "$2a$", "$2y$")
	want := testkit.Must(signin.ReadUsers([]byte(clean)))
	wide := []byte{0xff, 0xfe}
	for _, r := range clean {
		wide = append(wide, byte(r), byte(r>>8))
	}
	for _, text := range []string{"\ufeff# staff\r\n\r\n" + strings.ReplaceAll(clean, "\n", " \r\n"), strings.ReplaceAll(clean, "\n", ":a comment\r"), strings.TrimSpace(clean), string(wide)} {
		if got, err := signin.ReadUsers([]byte(text)); err != nil || len(got) != 2 || got["zoë"] != want["zoë"] || got["vera"] != want["vera"] {
			t.Errorf("%q: got %v (%v)", text, got, err)
		}
	}
	for text, want := range map[string]string{clean + "ada:hunter2": "line 3 is not", "\nada:$apr1$hunter2": "line 2 is not", clean + clean: `line 3 names "vera" again`, clean[:len(clean)-5]: "line 2 is not"} {
		if _, err := signin.ReadUsers([]byte(text)); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

func FuzzTheUsersOfAFileReadBackAsThemselves(f *testing.F) {
	f.Add("\ufeff# who\r\n" + apitest.Htpasswd("vera", "ada"))
	f.Add("\ufeffvera:$2a$04$\xff" + strings.Repeat("a", 52))
	f.Fuzz(func(t *testing.T, text string) {
		users, _ := signin.ReadUsers([]byte(text))
		written := "# users\n"
		for name, hash := range users {
			written += name + ":" + hash + "\n"
		}
		if again, err := signin.ReadUsers([]byte(written)); err != nil || !maps.Equal(again, users) {
			t.Errorf("%q gives %q, and that gives %q (%v)", text, users, again, err)
		}
	})
}
