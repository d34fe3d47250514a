package devicelogin_test

import (
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/auth/devicelogin"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

const planner = "https://planner.test"

func newFile(t *testing.T) devicelogin.File {
	return devicelogin.File(filepath.Join(t.TempDir(), "logins.json"))
}

func TestAnExpiredTokenIsRenewedOnceForSeveralCommands(t *testing.T) {
	testkit.Slow(t) // The device flow waits for a second before it asks for the token.
	provider := apitest.NewProvider(t)
	method := document.SignInMethod{Issuer: provider.URL, Client: apitest.Audience, Audience: apitest.Audience}
	session, err := devicelogin.Login(t.Context(), method, func(string, string) { provider.Approve("vera") })
	testkit.Check(t, err)

	file := newFile(t)
	session.Expires = time.Now()
	testkit.Check(t, file.Save(t.Context(), planner, session))

	var commands sync.WaitGroup
	for range 4 {
		commands.Go(func() {
			token, err := file.Token(t.Context(), planner)
			if err != nil || token == "" || token == session.Token {
				t.Errorf("got %q and %v, want a new token", token, err)
			}
		})
	}
	commands.Wait()
	testkit.Equal(t, "the number of renewals", provider.Renewals.Load(), 1)
}

func TestAFileThatCannotBeUsedSaysWhatToDo(t *testing.T) {
	cases := map[string]string{
		`{"format": 2, "planners": []}`: "has format 2; upgrade execplan",
		`{"format": `:                   "remove it, and log in again",
		`{"format": 1, "planners": {"` + planner + `": {"token": "old"}}}`: `run "execplan login" again`,
	}
	for content, want := range cases {
		file := newFile(t)
		testkit.Check(t, os.WriteFile(string(file), []byte(content), 0o600))

		_, err := file.Token(t.Context(), planner)
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", content, err, want)
		}
	}
}
