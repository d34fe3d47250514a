package location_test

import (
	"encoding/json"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/rucio"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/ruciotest"
)

const rucioType = "rucio-storage"

func TestRucio(t *testing.T) {
	testkit.Outside(t)
	server := ruciotest.New(t)
	spec := func(name string) string { return server.Spec + ", name: '" + name + "'" }
	checkRoundTrip(t, rucioType, spec("run-7")+", minlifetime: 2D", testkit.AwkwardTree().Files())

	t.Run("the dataset has a rule of the offered lifetime", func(t *testing.T) {
		var rule struct {
			State   string `json:"state"`
			Expires string `json:"expires_at"`
			RSE     string `json:"rse_expression"`
		}
		testkit.Check(t, json.Unmarshal(server.Call(http.MethodGet, "/dids/survey/run-7/rules", ""), &rule))
		testkit.Equal(t, "the rule's state", rule.State, "OK")
		testkit.Equal(t, "the rule's element", rule.RSE, "NEAR")

		expires, err := time.Parse(time.RFC1123, rule.Expires)
		testkit.Check(t, err)
		if lifetime := time.Until(expires); (lifetime - 48*time.Hour).Abs() > time.Hour {
			t.Errorf("the rule expires in %v, want about 48 hours", lifetime)
		}
	})

	t.Run("a file is read by its own name", func(t *testing.T) {
		expectContent(t, open(rucioType, spec("run-7/a/b/c/deep.txt")), testkit.Tree{"run-7/a/b/c/deep.txt": "deep"})
	})

	t.Run("a file cannot be given other content", func(t *testing.T) {
		_, err := upload(t, open(rucioType, spec("run-7")), testkit.Tree{"empty": "no longer"})
		expectError(t, err, "cannot change")
	})

	t.Run("a replica that is spoiled or gone is passed over", func(t *testing.T) {
		want := testkit.Tree{"f": "good"}
		for _, element := range []string{"NEAR", "FAR"} {
			specOnElement := strings.Replace(spec("twice"), "NEAR", element, 1)
			testkit.Must(upload(t, open(rucioType, specOnElement), want))
		}
		replicas := testkit.Must(fs.Glob(os.DirFS(server.Dir), "*/survey/*/*/twice/f"))
		if len(replicas) != 2 {
			t.Fatalf("got the replicas %v, want two", replicas)
		}
		overwrite := func(replica, content string) {
			testkit.Check(t, os.WriteFile(filepath.Join(server.Dir, replica), []byte(content), 0o644))
		}

		for _, replica := range replicas {
			overwrite(replica, "evil")
			expectContent(t, open(rucioType, spec("twice")), want)
			testkit.Check(t, os.Remove(filepath.Join(server.Dir, replica)))
			expectContent(t, open(rucioType, spec("twice")), want)
			overwrite(replica, "good")
		}

		overwrite(replicas[0], "evil")
		overwrite(replicas[1], "evil")
		_, err := download(t, open(rucioType, spec("twice")))
		expectError(t, err, "its checksum should be adler32:")
	})

	t.Run("a file with no available replica is not left out in silence", func(t *testing.T) {
		server.Call(http.MethodPut, "/replicas", `{"rse": "NEAR", "files": [{"scope": "survey", "name": "run-7/empty", "state": "U"}]}`)
		_, err := download(t, open(rucioType, spec("run-7")))
		expectError(t, err, `"run-7/empty" has no replica`)
	})

	t.Run("what cannot be reached says why", func(t *testing.T) {
		cases := []struct{ correct, wrong, wantError string }{
			{correct: "scope: survey", wrong: "scope: other", wantError: "there is no scope"},
			{correct: "rse: NEAR", wrong: "rse: NONE", wantError: "RSENotFound"},
			{correct: ruciotest.Password, wrong: "wrong", wantError: "CannotAuthenticate"},
		}
		for _, test := range cases {
			wrongSpec := strings.Replace(spec("new"), test.correct, test.wrong, 1)
			_, err := open(rucioType, wrongSpec).CheckAccess(t.Context())
			expectError(t, err, test.wantError)
		}
	})
}

func TestAnElementsTokenFollowsNoChainOfRedirects(t *testing.T) {
	// The element redirects to another server, which then redirects within its own origin.
	other := apitest.NewReceiver(t)
	other.SetHandler(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/second" {
			http.Redirect(w, r, "/second", http.StatusFound)
		}
	})
	element := httptest.NewServer(http.RedirectHandler(other.URL, http.StatusFound))
	defer element.Close()

	source := rucio.New(http.DefaultTransport, document.StorageSpec{Keys: document.StorageKeys{ElementToken: "secret"}})
	content := testkit.Must(source.Open(t.Context(), transfer.File{Replicas: []string{element.URL}}, transfer.Resume{}))
	testkit.Check(t, content.Close())

	var authorizations []string
	for _, call := range other.Calls() {
		authorizations = append(authorizations, call.Header.Get("Authorization"))
	}
	testkit.Equal(t, "the Authorization headers at the other server", authorizations, []string{"", ""})
}
