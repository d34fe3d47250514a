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

// fixture is a Verifier that trusts one OpenID Connect provider, and has a password for the user vera.
type fixture struct {
	*signin.Verifier
	t        *testing.T
	clock    *testkit.Clock
	provider *apitest.Provider
	// passwords is the content of the htpasswd file.
	passwords string
}

func newFixture(t *testing.T, otherIssuers ...signin.Issuer) *fixture {
	f := &fixture{
		t:         t,
		clock:     testkit.NewClock(),
		provider:  apitest.NewProvider(t),
		passwords: apitest.Htpasswd("vera"),
	}
	f.provider.Now = f.clock.Now

	issuer := signin.Issuer{Name: f.provider.URL, Audience: apitest.Audience, GroupClaim: "realm.roles"}
	f.Verifier = signin.New(signin.Config{
		Issuers:         append(otherIssuers, issuer),
		Passwords:       func(context.Context) ([]byte, error) { return []byte(f.passwords), nil },
		PasswordsMaxAge: time.Second,
		Clock:           f.clock.Now,
		Log:             slog.New(slog.DiscardHandler),
	})
	return f
}

// expect checks an Authorization header. The text must be part of the error or, if code is empty, of the user's name.
func (f *fixture) expect(header string, code fault.Code, text string) {
	f.t.Helper()
	who, err := f.VerifyHeader(f.t.Context(), header, "192.0.2.1:1")
	got := who.User()
	if err != nil {
		got = err.Error()
	}
	if fault.CodeOf(err) != code || !strings.Contains(got, text) {
		f.t.Errorf("%.40s: got %q, want %s %q", header, got, code, text)
	}
}

func sign(algorithm jose.SignatureAlgorithm, key any, claims apitest.Claims) string {
	signer := testkit.Must(jose.NewSigner(jose.SigningKey{Algorithm: algorithm, Key: key}, nil))
	return testkit.Must(jwt.Signed(signer).Claims(claims).Serialize())
}

func splitToken(token string) (header, payload, signature string) {
	parts := strings.Split(token, ".")
	return parts[0], parts[1], parts[2]
}

func TestBadTokensAreRefused(t *testing.T) {
	f := newFixture(t)
	provider := f.provider
	forger := apitest.NewProvider(t)
	now := f.clock.Now().Unix()
	claims := apitest.Claims{"iss": provider.URL, "sub": "vera", "aud": apitest.Audience, "exp": now + 60}

	header, payload, signature := splitToken(provider.Token("vera", nil))
	_, otherPayload, _ := splitToken(provider.Token("ada", nil))
	noAlgorithm := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`))
	publicKey := testkit.Must(x509.MarshalPKIXPublicKey(provider.Key().Key))

	for _, test := range []struct{ token, want string }{
		{provider.Token("vera", apitest.Claims{"exp": now}), "expired at 2027-01-04T12:00:00Z"},
		{provider.Token("vera", apitest.Claims{"exp": nil}), "no expiry"},
		{provider.Token("vera", apitest.Claims{"nbf": now + 600}), "not valid yet"},
		{provider.Token("vera", apitest.Claims{"aud": []string{"another"}}), "audience"},
		{provider.Token("vera", apitest.Claims{"aud": nil}), "audience"},
		{provider.Token("vera", apitest.Claims{"iss": forger.URL}), "issuer"},
		{provider.Token("", nil), "subject"},
		{provider.Token("vera\r\nX: y", nil), "subject"},
		{forger.Token("vera", claims), "not signed by a key"},
		{noAlgorithm + "." + payload + ".", "public-key algorithm"},
		{sign(jose.HS256, publicKey, claims), "public-key algorithm"},
		{header + "." + payload + ".", "not signed by a key"},
		{header + "." + otherPayload + "." + signature, "not signed by a key"},
		{"opaque", "not a signed JSON Web Token"},
		{strings.Repeat("a", 1<<20), "limit of 16 KiB"},
	} {
		f.expect("Bearer "+test.token, fault.Unauthorized, test.want)
	}
	if forger.KeyReads.Load() > 0 {
		t.Error("an issuer that a token named was asked for its keys")
	}
}

func TestAGoodToken(t *testing.T) {
	f := newFixture(t)
	token := f.provider.Token("vera", apitest.Claims{
		"exp":   f.clock.Now().Unix() + 30,
		"realm": apitest.Claims{"roles": []any{"survey", 1, "ops"}},
	})

	who := testkit.Must(f.VerifyHeader(t.Context(), "bearer  "+token, ""))
	testkit.Equal(t, "user", who.User(), f.provider.URL+"#vera")
	testkit.Equal(t, "method", who.Method, document.OIDCAuth)
	testkit.Equal(t, "groups", who.Groups, []string{"survey", "ops"})

	f.clock.Advance(30 * time.Second)
	f.expect("Bearer "+token, fault.Unauthorized, "expired")
}

func TestKeysRotate(t *testing.T) {
	f := newFixture(t)
	provider := f.provider

	// Nobody can sign in until the keys have been fetched once.
	provider.Down.Store(true)
	f.expect("Bearer "+provider.Token("vera", nil), fault.Unavailable, "cannot be read")
	provider.Down.Store(false)
	f.clock.Advance(time.Minute)
	oldToken := "Bearer " + provider.Token("vera", nil)
	f.expect(oldToken, "", "#vera")

	// A new key works at once. Tokens with the old key are refused, and cause only a few more fetches.
	provider.RotateKey()
	f.expect("Bearer "+provider.Token("ada", nil), "", "#ada")
	f.clock.Advance(time.Minute)
	for range 51 {
		f.expect(oldToken, fault.Unauthorized, "not signed by a key")
	}
	if reads := provider.KeyReads.Load(); reads > 5 {
		t.Errorf("bad tokens had the keys read %d times", reads)
	}

	// The last keys work while the provider is down, and stop working when it is back without them.
	provider.Down.Store(true)
	f.clock.Advance(10 * time.Minute)
	token := "Bearer " + provider.Token("vera", nil)
	f.expect(token, "", "#vera")
	provider.Down.Store(false)
	provider.RotateKey()
	f.clock.Advance(10 * time.Minute)
	f.expect(token, fault.Unauthorized, "not signed by a key")
}

func asPEM(blockType string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: blockType, Bytes: der}))
}

func asJWK(key any) string {
	return string(testkit.Must(json.Marshal(jose.JSONWebKey{Key: key})))
}

func TestConfiguredKeys(t *testing.T) {
	rsaKey := testkit.Must(rsa.GenerateKey(rand.Reader, 2048))
	rsaPublicDER := testkit.Must(x509.MarshalPKIXPublicKey(rsaKey.Public()))
	_, edwardsKey, err := ed25519.GenerateKey(nil)
	testkit.Check(t, err)

	f := newFixture(t, signin.Issuer{
		Name:       "portal",
		Audience:   "planner",
		Algorithms: []string{"PS256", "EdDSA"},
		Keys: []jose.JSONWebKey{
			testkit.Must(signin.ReadKey(asPEM("PUBLIC KEY", rsaPublicDER))),
			testkit.Must(signin.ReadKey(asJWK(edwardsKey.Public()))),
		},
	})
	claims := apitest.Claims{"iss": "portal", "sub": "vera", "aud": "planner", "exp": f.clock.Now().Unix() + 60}
	f.expect("Bearer "+sign(jose.PS256, rsaKey, claims), "", "portal#vera")
	f.expect("Bearer "+sign(jose.EdDSA, edwardsKey, claims), "", "portal#vera")
	f.expect("Bearer "+sign(jose.RS256, rsaKey, claims), fault.Unauthorized, "algorithm, RS256")
	f.expect("Bearer "+f.provider.Token("vera", claims), fault.Unauthorized, "algorithm, ES256")

	shortKey := testkit.Must(rsa.GenerateKey(rand.Reader, 1024))
	for _, text := range []string{
		"",
		"secret",
		asJWK(edwardsKey),
		asJWK([]byte("a shared secret")),
		asPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(rsaKey)),
		asJWK(shortKey.Public()),
	} {
		if _, err := signin.ReadKey(text); err == nil {
			t.Errorf("%.40q passed for a public key", text)
		}
	}
}

func TestPasswords(t *testing.T) {
	f := newFixture(t)
	good := apitest.BasicAuth("vera", apitest.Password)
	f.expect(good, "", "htpasswd#vera")
	for _, header := range []string{
		apitest.BasicAuth("vera", "wrong"),
		apitest.BasicAuth("vera", ""),
		apitest.BasicAuth("Vera", apitest.Password),
		apitest.BasicAuth("nobody", apitest.Password),
	} {
		f.expect(header, fault.Unauthorized, "the name or the password is wrong")
	}
	f.expect("Basic !", fault.Unauthorized, "base64")
	f.expect("Negotiate abc", fault.Unauthorized, "scheme")

	// After ten wrong passwords for vera, this address cannot use the right one either.
	for range 8 {
		f.expect(apitest.BasicAuth("vera", "guess"), fault.Unauthorized, "wrong")
	}
	f.expect(good, fault.OverRateLimit, "10 wrong passwords")
	if _, err := f.VerifyHeader(t.Context(), good, "192.0.2.2:1"); err != nil {
		t.Errorf("from another address: got %v", err)
	}

	// After thirty checks, further passwords from this address are not checked, so they do not count as wrong.
	for i := range 17 {
		f.expect(apitest.BasicAuth(strings.Repeat("a", i), "guess"), fault.Unauthorized, "wrong")
	}
	for range 12 {
		f.expect(apitest.BasicAuth("ada", "guess"), fault.OverRateLimit, "30 password checks")
	}

	// A damaged file admits nobody, and neither does a cached check of a user who has been removed.
	f.passwords = "vera:plain"
	f.clock.Advance(time.Minute)
	f.expect(good, fault.Unavailable, "cannot be read")
	f.passwords = apitest.Htpasswd("ada")
	f.clock.Advance(time.Minute)
	f.expect(good, fault.Unauthorized, "wrong")
}

func TestPasswordFilesAsPeopleSaveThem(t *testing.T) {
	clean := strings.ReplaceAll(apitest.Htpasswd("vera", "zoë"), "$2a$", "$2y$")
	want := testkit.Must(signin.ReadUsers([]byte(clean)))
	testkit.Equal(t, "number of users", len(want), 2)

	utf16 := []byte{0xff, 0xfe}
	for _, char := range clean {
		utf16 = append(utf16, byte(char), byte(char>>8))
	}
	for how, text := range map[string]string{
		"with a byte order mark and CRLF": "\ufeff# staff\r\n\r\n" + strings.ReplaceAll(clean, "\n", " \r\n"),
		"with comments and CR":            strings.ReplaceAll(clean, "\n", ":a comment\r"),
		"without a last newline":          strings.TrimSpace(clean),
		"in UTF-16":                       string(utf16),
	} {
		got := testkit.Must(signin.ReadUsers([]byte(text)))
		testkit.Equal(t, how, got, want)
	}

	for text, want := range map[string]string{
		clean + "ada:hunter2": "line 3 is not",
		"\nada:$apr1$hunter2": "line 2 is not",
		clean + clean:         `line 3 names "vera" again`,
		clean[:len(clean)-5]:  "line 2 is not",
	} {
		_, err := signin.ReadUsers([]byte(text))
		if err == nil {
			t.Errorf("%q was accepted", text)
			continue
		}
		if !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q and no password", text, err, want)
		}
	}
}

func FuzzTheUsersOfAFileReadBackAsThemselves(f *testing.F) {
	f.Add("\ufeff# who\r\n" + apitest.Htpasswd("vera", "ada"))
	f.Add("\ufeffvera:$2a$04$\xff" + strings.Repeat("a", 52))

	f.Fuzz(func(t *testing.T, text string) {
		users, _ := signin.ReadUsers([]byte(text)) // A file that is refused has no users.
		var written strings.Builder
		written.WriteString("# users\n")
		for name, hash := range users {
			written.WriteString(name + ":" + hash + "\n")
		}

		again, err := signin.ReadUsers([]byte(written.String()))
		testkit.Check(t, err)
		if !maps.Equal(again, users) {
			t.Errorf("%q gives %q, and that gives %q", text, users, again)
		}
	})
}
