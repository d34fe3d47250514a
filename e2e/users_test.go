package e2e

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

func writeFile(t testing.TB, text string) string {
	path := filepath.Join(t.TempDir(), "file")
	testkit.Check(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// signingIn returns the flag of a configuration with sign-in, and more.
func signingIn(t testing.TB, provider *apitest.Provider, more string) string {
	return configFile(t, scenario.UsersConfig(writeFile(t, apitest.Htpasswd("vera", "ada")), provider)+more)
}

const trusting = "runner: {trustusers: true}\n"

func TestManyUsersAndTheirSecrets(t *testing.T) {
	testkit.NeedRoot(t, "the suite of many users")
	provider := apitest.NewProvider(t)
	s := mustServe(t, signingIn(t, provider, trusting+"allownet: 127.0.0.1\npools: {allowance: 10s}\nofferlifetime: 10s"))
	everything := scenario.Users(t, s.Planner, provider) + s.command.Out.String() + s.command.Err.String()
	testkit.Check(t, filepath.WalkDir(s.data, func(path string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.Type().IsRegular() {
			content, _ := os.ReadFile(path) // a task's files may go meanwhile
			everything += string(content)
		}
		return nil
	}))
	if i := strings.Index(everything, "marker-secret"); i >= 0 {
		t.Errorf("a secret shows in %q", everything[max(i-200, 0):i+20])
	}
	for _, want := range []string{`"sealed"`, `"action":"accept","user":"htpasswd#vera"`, `"action":"cancel","user":"htpasswd#ada"`} {
		if !strings.Contains(everything, want) {
			t.Errorf("the data folder does not hold %s", want)
		}
	}
}

func TestAServerWithSignInIsGuarded(t *testing.T) {
	provider := apitest.NewProvider(t)
	s := mustServe(t, signingIn(t, provider, trusting))
	s.Authorization = apitest.Basic("vera", apitest.Password)
	if got := s.Plan(s.Request()); got.Result != "NO" || got.Reasons[0].Code != "forbidden-address" {
		t.Errorf("an image on the server's own loopback: got %+v", got)
	}
	if got := s.Do("GET", "/jobs", "", "Host", "planner.example.org"); got.Status != http.StatusOK {
		t.Errorf("under its public name: got %+v", got)
	}

	if user, admin := s.Do("GET", "/metrics", ""), s.Do("GET", "/metrics", "", "Authorization", apitest.Basic("ada", apitest.Password)); user.Status != http.StatusForbidden || admin.Status != http.StatusOK {
		t.Errorf("the metrics: got %d for a user, and %d for an administrator", user.Status, admin.Status)
	}

	serve := func(config string) *containertest.Command {
		return containertest.Execplan(t, "serve", "--listen", "127.0.0.1:0", config)
	}
	serve(configFile(t, "url: https://planner.example.org")).Expect(1, "needs signin")
	serve(configFile(t, "signin: {htpasswd: none}")).Expect(1, "htpasswd -cB")
	testkit.NeedRoot(t, "the suite of many users")
	serve(signingIn(t, provider, "")).Expect(1, "cannot be kept apart", "over the network", "--trust-users")
	serve(signingIn(t, provider, "runner: {network: none}")).Expect(1, "filters no system calls")
}

func TestSignInNeedsNoConfigurationFile(t *testing.T) {
	provider := apitest.NewProvider(t)
	s := mustServe(t, "--users", writeFile(t, apitest.Htpasswd("vera")), "--oidc-issuer", provider.URL, "--trust-users")
	s.Execplan(t, "quota", "--token", provider.Token("zed", nil)).Expect(0, provider.URL+"#zed")
	s.Execplan(t, "quota", "--user", "vera:"+apitest.Password).Expect(0, "htpasswd#vera")
	s.Execplan(t, "quota").Expect(1, "needs you to sign in")
}

func TestOnDockerWithNoNetworkAJobReachesNothing(t *testing.T) {
	provider, socket, door := apitest.NewProvider(t), containertest.Dockerd(t), apitest.NewDoor(t)
	s := mustServe(t, signingIn(t, provider, "allownet: 127.0.0.1\nrunner: {network: none, socket: unix://"+socket+"}"))
	s.Authorization = apitest.Basic("vera", apitest.Password)
	door.Open()
	records := filepath.Join(s.data, "execplan.db")
	if j := s.Ended(s.Book(s.Request(door.Step, "read="+records)).Ident); door.Knocks() > 0 || s.Logs(j.Ident) != "no answer\nno "+records+"\n" {
		t.Errorf("got %s with %.200q", j.Status, s.Logs(j.Ident))
	}
}

func TestLoggingIn(t *testing.T) {
	provider, elsewhere := apitest.NewProvider(t), apitest.NewReceiver(t)
	provider.Lifetime = 9 * time.Second // so short that each command renews it
	s, home := mustServe(t, signingIn(t, provider, trusting)), t.TempDir()
	execplan := func(args ...string) *containertest.Command {
		c := s.Execplan(t, args...)
		c.Env = append(c.Env, "HOME="+home)
		return c
	}
	login := execplan("login").Begin()
	login.AwaitOutput(apitest.UserCode)
	provider.Approve("zed")
	login.Expect(0, provider.URL+"/activate", "Signed in as "+provider.URL+"#zed")

	both := []*containertest.Command{execplan("quota").Begin(), execplan("quota").Begin()}
	for _, c := range both {
		c.Expect(0, "#zed", "0 of 2, so 2 left")
	}
	file := testkit.Must(os.Stat(filepath.Join(home, ".config", "execplan", "logins.json")))
	if provider.Renewals.Load() != 2 || file.Mode().Perm() != 0o600 {
		t.Errorf("got %d renewals, and a file of mode %v", provider.Renewals.Load(), file.Mode())
	}

	t.Run("a credential goes only to its planner", func(t *testing.T) {
		job := elsewhere.URL + "/jobs/abc"
		execplan("status", job).Expect(1, "not a planner's")
		withVariable := execplan("status", "abc", "--planner", elsewhere.URL)
		withVariable.Env = append(withVariable.Env, "EXECPLAN_TOKEN=abc")
		withVariable.Expect(1, "not a planner's")
		execplan("status", job, "--token", "abc").Expect(1, "the credential is for "+s.Caller.URL)

		withPassword := containertest.Execplan(t, "status", job, "--user", "vera")
		withPassword.Env, withPassword.SysProcAttr = append(withPassword.Env, "EXECPLAN_PASSWORD=abc"), &syscall.SysProcAttr{Setsid: true}
		withPassword.Expect(1, "no terminal")

		redirecting := apitest.NewReceiver(t)
		redirecting.Misbehave(apitest.Answering(http.StatusTemporaryRedirect, "Location", job))
		execplan("quota", "--planner", redirecting.URL, "--token", "abc").Expect(1, "307")
		if calls := elsewhere.Calls(); len(calls) != 2 || calls[0].Header.Get("Authorization")+calls[1].Header.Get("Authorization") != "" {
			t.Errorf("got %+v", calls)
		}
	})
	execplan("logout").Expect(0)
	execplan("quota").Expect(1, "needs you to sign in")
}

func TestServingOverTLS(t *testing.T) {
	lender := httptest.NewTLSServer(nil) // for its certificate, which is good for loopback
	lender.Close()
	pair := lender.TLS.Certificates[0]
	certificate := writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]})))
	key := writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: testkit.Must(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))})))
	s := mustServe(t, signingIn(t, apitest.NewProvider(t), fmt.Sprintf("%stls: {certificate: %s, key: %s}", trusting, certificate, key)))
	plan := s.Execplan(t, "plan", "-o", "yaml", "--user", "vera:"+apitest.Password, "-")
	plan.Stdin, plan.Env = strings.NewReader(testkit.Executable), append(plan.Env, "SSL_CERT_FILE="+certificate)
	plan.Expect(0, "href: https://127.0.0.1:")
}

func TestBehindAProxyEachCallerHasItsOwnLimit(t *testing.T) {
	s := mustServe(t, signingIn(t, apitest.NewProvider(t), trusting+"proxies: 127.0.0.1"))
	s.Authorization = apitest.Basic("vera", "guess")
	guess := func(forwarded string) int { return s.Do("GET", "/jobs", "", "X-Forwarded-For", forwarded).Status }
	claimed := 0
	testkit.Eventually(t, "guessing is slowed, whatever the guesser adds to the header", func() bool {
		claimed++
		return guess(fmt.Sprintf("2001:db8:%x::1, 192.0.2.1", claimed)) == http.StatusTooManyRequests
	})
	if got := guess("192.0.2.2"); got != http.StatusUnauthorized {
		t.Errorf("another caller got %d", got)
	}
}
