package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

// exitCodeFile is where execplan, when a script runs it, leaves its exit code. The script's own "!" tells only zero from not zero.
const exitCodeFile = ".exit-code"

func TestMain(m *testing.M) {
	script.Init()
	testscript.Main(m, map[string]func(){"execplan": runExecplan})
}

func runExecplan() {
	code := Main(os.Args[1:], os.Stdin, os.Stdout, os.Stderr)
	path := filepath.Join(os.Getenv("WORK"), exitCodeFile)
	if err := os.WriteFile(path, []byte(strconv.Itoa(code)), 0o600); err != nil {
		panic(err)
	}
	os.Exit(code)
}

// TestScripts runs the scripts in testdata. Besides the commands of package testscript, they may use these:
//
//	planner VARIABLE [CONFIG]    starts a planner in the test's process, and puts its URL in the variable
//	agent ...                    plays the agent of a job; see (*session).agent
//	provider                     starts an OpenID Connect provider; see (*session).provider
//	exitcode CODE                checks the exit code of the execplan that ended last
//	capture VARIABLE PATTERN     puts into the variable what the pattern's first group matches in the last standard output
//	until PATTERN PROGRAM ARG... runs a program again and again, until its standard output matches
//
// $REFUSED is a URL that refuses connections. $PASSWORD is that of the user vera in the file htpasswd.
func TestScripts(t *testing.T) {
	testkit.Slow(t)
	testscript.Run(t, testscript.Params{
		Dir:      "testdata",
		Setup:    setUpScript,
		Deadline: time.Now().Add(3 * testkit.WaitTimeout),
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"planner":  sessionCommand((*session).planner),
			"agent":    sessionCommand((*session).agent),
			"provider": sessionCommand((*session).provider),
			"exitcode": sessionCommand((*session).exitCode),
			"capture":  sessionCommand((*session).capture),
			"until":    sessionCommand((*session).until),
		},
	})
}

// session is the state of one script.
type session struct {
	t      testing.TB
	script *testscript.TestScript
	// planners holds every planner that the script has started.
	planners []*testPlanner
	// job is the job that "agent start" started last.
	job *testJob
}

type sessionKey struct{}

func setUpScript(env *testscript.Env) error {
	t := env.T().(testing.TB)
	env.Values[sessionKey{}] = &session{t: t}

	// Both variables are always set, so that no script calls the default address, where a real planner may listen.
	refused := refusingURL(t)
	env.Setenv("REFUSED", refused)
	env.Setenv("EXECPLAN_PLANNER", refused)
	env.Setenv("EXECPLAN_REGISTRY", refused)

	env.Setenv("HOME", filepath.Join(env.WorkDir, "home"))
	env.Setenv("TZ", "UTC")
	env.Setenv("PASSWORD", apitest.Password)
	return os.WriteFile(filepath.Join(env.WorkDir, "htpasswd"), []byte(apitest.Htpasswd("vera")), 0o600)
}

// refusingURL binds a port on loopback, but does not listen on it. So connections are refused, and nobody else can take the port.
func refusingURL(t testing.TB) string {
	socket := testkit.Must(syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0))
	t.Cleanup(func() { testkit.Check(t, syscall.Close(socket)) })
	testkit.Check(t, syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))

	address := testkit.Must(syscall.Getsockname(socket))
	return fmt.Sprintf("http://127.0.0.1:%d", address.(*syscall.SockaddrInet4).Port)
}

func sessionCommand(run func(*session, []string)) func(*testscript.TestScript, bool, []string) {
	return func(ts *testscript.TestScript, negated bool, args []string) {
		if negated {
			ts.Fatalf("this command cannot follow a !")
		}
		s := ts.Value(sessionKey{}).(*session)
		s.script = ts
		run(s, args)
	}
}

func (s *session) exitCode(args []string) {
	got := s.script.ReadFile(filepath.Join(s.script.Getenv("WORK"), exitCodeFile))
	if got != args[0] {
		s.script.Fatalf("the exit code is %s, want %s", got, args[0])
	}
}

func (s *session) capture(args []string) {
	match := regexp.MustCompile("(?m)" + args[1]).FindStringSubmatch(s.script.ReadFile("stdout"))
	if match == nil {
		s.script.Fatalf("no match for %#q in the standard output", args[1])
	}
	s.script.Setenv(args[0], match[1])
}

func (s *session) until(args []string) {
	pattern := regexp.MustCompile("(?m)" + args[0])
	s.waitFor("the output matches "+args[0], func() bool {
		err := s.script.Exec(args[1], args[2:]...)
		return err == nil && pattern.MatchString(s.script.ReadFile("stdout"))
	})
}

// waitFor is like testkit.Eventually, but fails the script, so that its log is shown.
func (s *session) waitFor(what string, done func() bool) {
	deadline := time.Now().Add(testkit.WaitTimeout)
	for !done() {
		if time.Now().After(deadline) {
			s.script.Fatalf("gave up waiting until %s", what)
		}
		time.Sleep(10 * time.Millisecond)
	}
}

// provider sets $ISSUER to the URL of a new provider, and $TOKEN to a token of its user vera.
// Whoever starts the device flow there is signed in as its user rubin.
func (s *session) provider([]string) {
	provider := apitest.NewProvider(s.t)
	s.script.Setenv("ISSUER", provider.URL)
	s.script.Setenv("TOKEN", provider.Token("vera", nil))

	go func() {
		for s.t.Context().Err() == nil {
			provider.Approve("rubin")
			time.Sleep(20 * time.Millisecond)
		}
	}()
}
