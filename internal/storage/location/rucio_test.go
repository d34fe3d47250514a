package location_test

import (
	"encoding/json"
	"fmt"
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

func TestRucio(t *testing.T) {
	grid := ruciotest.New(t)
	spec := func(name string) string { return grid.Spec + ", name: '" + name + "'" }
	roundTrip(t, "rucio-storage", spec("run-7")+", minlifetime: 2D", testkit.Awkward().Files())

	t.Run("the dataset has a rule of the offered lifetime", func(t *testing.T) {
		var rule struct {
			State   string
			Expires string `json:"expires_at"`
			RSE     string `json:"rse_expression"`
		}
		testkit.Check(t, json.Unmarshal(grid.Call(http.MethodGet, "/dids/survey/run-7/rules", ""), &rule))
		expires, err := time.Parse(time.RFC1123, rule.Expires)
		if err != nil || rule.State != "OK" || rule.RSE != "NEAR" || (time.Until(expires)-48*time.Hour).Abs() > time.Hour {
			t.Errorf("got %+v (%v)", rule, err)
		}
	})
	t.Run("a file is read by its own name", func(t *testing.T) {
		expect(t, open("rucio-storage", spec("run-7/a/b/c/deep.txt"), nil), testkit.Tree{"run-7/a/b/c/deep.txt": "deep"})
	})
	t.Run("a file cannot be given other content", func(t *testing.T) {
		if _, err := put(t, open("rucio-storage", spec("run-7"), nil), testkit.Tree{"empty": "no longer"}); !strings.Contains(fmt.Sprint(err), "cannot change") {
			t.Errorf("got %v", err)
		}
	})
	t.Run("a replica that is spoiled or gone is passed over", func(t *testing.T) {
		want := testkit.Tree{"f": "good"}
		for _, element := range []string{"NEAR", "FAR"} {
			testkit.Must(put(t, open("rucio-storage", strings.Replace(spec("twice"), "NEAR", element, 1), nil), want))
		}
		replicas := testkit.Must(fs.Glob(os.DirFS(grid.Dir), "*/survey/*/*/twice/f"))
		if len(replicas) != 2 {
			t.Fatalf("got the replicas %v", replicas)
		}
		write := func(i int, content string) {
			testkit.Check(t, os.WriteFile(filepath.Join(grid.Dir, replicas[i]), []byte(content), 0o644))
		}
		for i := range replicas {
			write(i, "evil")
			expect(t, open("rucio-storage", spec("twice"), nil), want)
			testkit.Check(t, os.Remove(filepath.Join(grid.Dir, replicas[i])))
			expect(t, open("rucio-storage", spec("twice"), nil), want)
			write(i, "good")
		}
		write(0, "evil")
		write(1, "evil")
		if _, err := get(t, open("rucio-storage", spec("twice"), nil)); !strings.Contains(fmt.Sprint(err), "its checksum should be adler32:") {
			t.Errorf("with both spoiled: got %v", err)
		}
	})
	t.Run("a file with no available replica is not left out in silence", func(t *testing.T) {
		grid.Call(http.MethodPut, "/replicas", `{"rse": "NEAR", "files": [{"scope": "survey", "name": "run-7/empty", "state": "U"}]}`)
		if _, err := get(t, open("rucio-storage", spec("run-7"), nil)); !strings.Contains(fmt.Sprint(err), `"run-7/empty" has no replica`) {
			t.Errorf("got %v", err)
		}
	})
	t.Run("what cannot be reached says why", func(t *testing.T) {
		for old, c := range map[string]struct{ with, want string }{
			"scope: survey": {"scope: other", "there is no scope"}, "rse: NEAR": {"rse: NONE", "RSENotFound"}, ruciotest.Password: {"wrong", "CannotAuthenticate"},
		} {
			if _, err := open("rucio-storage", strings.Replace(spec("new"), old, c.with, 1), nil).Reach(t.Context()); !strings.Contains(fmt.Sprint(err), c.want) {
				t.Errorf("with %s: got %v", c.with, err)
			}
		}
	})
}

func TestAnElementsTokenFollowsNoChainOfRedirects(t *testing.T) {
	other := apitest.NewReceiver(t)
	other.Misbehave(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/second" {
			http.Redirect(w, r, "/second", http.StatusFound)
		}
	})
	element := httptest.NewServer(http.RedirectHandler(other.URL, http.StatusFound))
	defer element.Close()
	data := rucio.New(http.DefaultTransport, document.StorageSpec{Keys: document.StorageKeys{ElementToken: "secret"}})
	testkit.Check(t, testkit.Must(data.Open(t.Context(), transfer.File{Replicas: []string{element.URL}}, transfer.Resume{})).Close())
	if calls := other.Calls(); len(calls) != 2 || calls[0].Header.Get("Authorization")+calls[1].Header.Get("Authorization") != "" {
		t.Errorf("got %+v", calls)
	}
}
