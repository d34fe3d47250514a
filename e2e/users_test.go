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

// trustUsers lets a server with sign-in use a runner that cannot keep its users apart.
const trustUsers = "runner: {trustusers: true}\n"

// signInFlag returns the flag of a configuration that has scenario.UsersConfig, followed by more keys.
func signInFlag(t testing.TB, provider *apitest.Provider, moreKeys string) string {
	htpasswd := writeFile(t, apitest.Htpasswd("vera", "ada"))
	return configFlag(t, scenario.UsersConfig(htpasswd, provider)+moreKeys)
}

// readAllFiles returns the content of all files under a folder. It skips files that are removed meanwhile, as a task's files are.
func readAllFiles(t *testing.T, dir string) string {
	var all strings.Builder
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.Type().IsRegular() {
			content, _ := os.ReadFile(path)
			all.Write(content)
		}
		return nil
	})
	testkit.Check(t, err)
	return all.String()
}

func expectNoSecret(t *testing.T, text string) {
	t.Helper()
	const contextBytes = 200
	if i := strings.Index(text, scenario.MarkerSecret); i >= 0 {
		t.Errorf("a secret shows after %q", text[max(i-contextBytes, 0):i])
	}
}

func TestManyUsersAndTheirSecrets(t *testing.T) {
	t.Parallel()
	testkit.NeedRoot(t, "the suite of many users")
	provider := apitest.NewProvider(t)
	s := mustServe(t, signInFlag(t, provider, trustUsers+"allownet: 127.0.0.1"))

	shown := scenario.Users(t, s.Planner, provider)
	everything := shown + s.command.Printed() + readAllFiles(t, s.data)
	expectNoSecret(t, everything)
	scenario.ExpectContains(t, "the data folder", everything,
		`"sealed"`, `"action":"accept","user":"htpasswd#vera"`, `"action":"cancel","user":"htpasswd#ada"`)
}

func TestAServerWithSignInIsGuarded(t *testing.T) {
	t.Parallel()
	provider := apitest.NewProvider(t)
	s := mustServe(t, signInFlag(t, provider, trustUsers))
	s.Authorization = apitest.BasicAuth("vera", apitest.Password)

	// The probe's registry is on the server's own loopback.
	s.expectRefusal(s.Request(), "forbidden-address")

	underPublicName := s.Do(http.MethodGet, "/jobs", "", "Host", "planner.example.org")
	testkit.Equal(t, "the status under a public name", underPublicName.Status, http.StatusOK)

	asUser := s.Do(http.MethodGet, "/metrics", "")
	asAdmin := s.Do(http.MethodGet, "/metrics", "", "Authorization", apitest.BasicAuth("ada", apitest.Password))
	testkit.Equal(t, "the status of the metrics for a user", asUser.Status, http.StatusForbidden)
	testkit.Equal(t, "the status of the metrics for an administrator", asAdmin.Status, http.StatusOK)

	serveCommand(t, configFlag(t, "url: https://planner.example.org")).Expect(1, "needs signin")
	serveCommand(t, configFlag(t, "signin: {htpasswd: none}")).Expect(1, "htpasswd -cB")

	t.Run("it refuses a runner that cannot keep users apart", func(t *testing.T) {
		testkit.NeedRoot(t, "the suite of many users")
		serveCommand(t, signInFlag(t, provider, "")).Expect(1, "cannot be kept apart", "over the network", "--trust-users")
		serveCommand(t, signInFlag(t, provider, "runner: {network: none}")).Expect(1, "filters no system calls")
	})
}

func TestSignInNeedsNoConfigurationFile(t *testing.T) {
	t.Parallel()
	provider := apitest.NewProvider(t)
	s := mustServe(t, "--users", writeFile(t, apitest.Htpasswd("vera")), "--oidc-issuer", provider.URL, "--trust-users")

	s.Execplan(t, "quota", "--token", provider.Token("zed", nil)).Expect(0, provider.URL+"#zed")
	s.Execplan(t, "quota", "--user", "vera:"+apitest.Password).Expect(0, "htpasswd#vera")
	s.Execplan(t, "quota").Expect(1, "needs you to sign in")
}

func TestOnDockerWithNoNetworkAJobReachesNothing(t *testing.T) {
	socket := containertest.Dockerd(t)
	s := mustServe(t, signInFlag(t, apitest.NewProvider(t), "allownet: 127.0.0.1\nrunner: {network: none, socket: unix://"+socket+"}"))
	s.Authorization = apitest.BasicAuth("vera", apitest.Password)
	door := apitest.NewBarrier(t)
	door.Open()

	database := filepath.Join(s.data, "execplan.db")
	job := s.runJob(s.Request(door.Step, "read="+database))
	testkit.Equal(t, "the number of connections from the job", door.Arrivals(), 0)
	if log := s.Logs(job.Ident); log != "no answer\nno "+database+"\n" {
		t.Errorf("got %s with %.200q, want no connection and no file", job.Status, log)
	}
}

func TestLoggingIn(t *testing.T) {
	t.Parallel()
	provider := apitest.NewProvider(t)
	provider.Lifetime = 9 * time.Second // The command line renews a token with under 10 seconds left, so each command renews.
	s := mustServe(t, signInFlag(t, provider, trustUsers))
	home := t.TempDir()
	execplan := func(args ...string) *containertest.Command {
		return s.Execplan(t, args...).WithEnv("HOME=" + home)
	}

	login := execplan("login").Begin()
	login.AwaitOutput(apitest.UserCode)
	provider.Approve("zed")
	login.Expect(0, provider.URL+"/activate", "Signed in as "+provider.URL+"#zed")

	// Two commands renew the token at the same time.
	first := execplan("quota").Begin()
	second := execplan("quota").Begin()
	first.Expect(0, "#zed", "0 of 2, so 2 left")
	second.Expect(0, "#zed", "0 of 2, so 2 left")
	testkit.Equal(t, "the number of renewals", provider.Renewals.Load(), 2)

	logins := testkit.Must(os.Stat(filepath.Join(home, ".config", "execplan", "logins.json")))
	testkit.Equal(t, "the mode of the saved logins", logins.Mode().Perm(), 0o600)

	t.Run("a credential goes only to its planner", func(t *testing.T) {
		other := apitest.NewReceiver(t)
		otherJob := other.URL + "/jobs/abc"
		execplan("status", otherJob).Expect(1, "not a planner's")
		execplan("status", "abc", "--planner", other.URL).WithEnv("EXECPLAN_TOKEN=abc").Expect(1, "not a planner's")
		execplan("status", otherJob, "--token", "abc").Expect(1, "the credential is for "+s.url())

		// In a session of its own, the command has no terminal on which to ask for a password.
		withPassword := containertest.Execplan(t, "status", otherJob, "--user", "vera").WithEnv("EXECPLAN_PASSWORD=abc")
		withPassword.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
		withPassword.Expect(1, "no terminal")

		redirecting := apitest.NewReceiver(t)
		redirecting.SetHandler(apitest.RespondWith(http.StatusTemporaryRedirect, "Location", otherJob))
		execplan("quota", "--planner", redirecting.URL, "--token", "abc").Expect(1, "307")

		var credentials []string
		for _, call := range other.Calls() {
			credentials = append(credentials, call.Header.Get("Authorization"))
		}
		testkit.Equal(t, "the credentials in the calls to the other server", credentials, []string{"", ""})
	})

	execplan("logout").Expect(0)
	execplan("quota").Expect(1, "needs you to sign in")
}

// writeCertificate writes httptest's certificate, which is valid for loopback, and its key. It returns their paths.
func writeCertificate(t *testing.T) (certificateFile, keyFile string) {
	tlsServer := httptest.NewTLSServer(nil)
	tlsServer.Close()
	pair := tlsServer.TLS.Certificates[0]

	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: pair.Certificate[0]})
	key := pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: testkit.Must(x509.MarshalPKCS8PrivateKey(pair.PrivateKey))})
	return writeFile(t, string(certificate)), writeFile(t, string(key))
}

func TestServingOverTLS(t *testing.T) {
	t.Parallel()
	certificate, key := writeCertificate(t)
	tlsConfig := fmt.Sprintf("tls: {certificate: %s, key: %s}", certificate, key)
	s := mustServe(t, signInFlag(t, apitest.NewProvider(t), trustUsers+tlsConfig))

	plan := s.Execplan(t, "plan", "-o", "yaml", "--user", "vera:"+apitest.Password, "-")
	plan.WithInput(testkit.Executable).WithEnv("SSL_CERT_FILE="+certificate).Expect(0, "href: https://127.0.0.1:")
}

func TestBehindAProxyEachCallerHasItsOwnLimit(t *testing.T) {
	t.Parallel()
	s := mustServe(t, signInFlag(t, apitest.NewProvider(t), trustUsers+"proxies: 127.0.0.1"))
	s.Authorization = apitest.BasicAuth("vera", "guess")
	guessFrom := func(forwardedFor string) int {
		return s.Do(http.MethodGet, "/jobs", "", "X-Forwarded-For", forwardedFor).Status
	}

	// The proxy adds the last address. The caller makes up a new first address for each guess.
	guesses := 0
	testkit.Eventually(t, "guessing is slowed", func() bool {
		guesses++
		return guessFrom(fmt.Sprintf("2001:db8:%x::1, 192.0.2.1", guesses)) == http.StatusTooManyRequests
	})
	testkit.Equal(t, "the status for another caller", guessFrom("192.0.2.2"), http.StatusUnauthorized)
}
