package location_test

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/location"
	"github.com/execplan/execplan/internal/storage/s3"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/caverntest"
	"github.com/execplan/execplan/internal/testkit/spacetest"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

var quick = transfer.Mover{Tries: 3, Pause: time.Millisecond}

func read(kind, spec string) document.Storage {
	s := testkit.Request("resources: {storage: {type: " + kind + ", spec: {" + spec + "}}}").Resources.Storage[0]
	s.Spec.MaxLifetime = s.Spec.MinLifetime // as an offer has it
	return s
}

func open(kind, spec string, via http.RoundTripper) transfer.Source {
	if via == nil {
		via = outbound.Policy{Loopback: true}.Transport()
	}
	return testkit.Must(location.Opener{Via: via}.Open(read(kind, spec), nil))
}

func put(t *testing.T, to transfer.Source, tree testkit.Tree) ([]transfer.Stored, error) {
	root := testkit.Must(os.OpenRoot(tree.Write(t)))
	defer root.Close()
	var files []transfer.File
	testkit.Check(t, transfer.Walk(root, func(name string, info fs.FileInfo, err error) error {
		file, _ := transfer.Storable(name, info)
		files = append(files, file)
		return err
	}))
	testkit.Check(t, to.(transfer.Sink).Create(t.Context()))
	return quick.Upload(t.Context(), root, files, to.(transfer.Sink))
}

func get(t *testing.T, from transfer.Source) (dir string, _ error) {
	root := testkit.Must(os.OpenRoot(t.TempDir()))
	defer root.Close()
	files, err := quick.List(t.Context(), from)
	if err == nil {
		err = quick.Download(t.Context(), from, files, transfer.Folder{Root: root})
	}
	return root.Name(), err
}

func expect(t *testing.T, from transfer.Source, want testkit.Tree) {
	t.Helper()
	dir, err := get(t, from)
	testkit.Check(t, err)
	want.Expect(t, dir)
}

// cutting breaks off the first upload and the first download that are longer than cutAt.
type cutting struct {
	http.RoundTripper
	up, down sync.Once
	resumed  bool
}

const cutAt = 100_000

func cutBody(body io.ReadCloser) io.ReadCloser {
	return struct {
		io.Reader
		io.Closer
	}{io.MultiReader(io.LimitReader(body, cutAt), failing{}), body}
}

type failing struct{}

func (failing) Read([]byte) (int, error) { return 0, errors.New("the line was cut") }

func (c *cutting) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.ContentLength > cutAt {
		c.up.Do(func() { r.Body, r.GetBody = cutBody(r.Body), nil })
	}
	if r.Header.Get("Range") == fmt.Sprintf("bytes=%d-", cutAt) {
		c.resumed = true
	}
	response, err := c.RoundTripper.RoundTrip(r)
	if err == nil && r.Method == http.MethodGet && response.ContentLength > cutAt {
		c.down.Do(func() { response.Body = cutBody(response.Body) })
	}
	return response, err
}

// roundTrip holds a kind of storage to what all that can be written to must do.
func roundTrip(t *testing.T, kind, spec string, want testkit.Tree) {
	t.Helper()
	line := &cutting{RoundTripper: outbound.Policy{Loopback: true}.Transport()}
	location := open(kind, spec, line)
	if _, err := location.List(t.Context()); !errors.Is(err, transfer.ErrMissing) {
		t.Errorf("before anything is stored: got %v", err)
	}
	testkit.Must(location.Reach(t.Context()))
	stored, err := put(t, location, testkit.Awkward())
	if err != nil || len(stored) != len(want.Files()) {
		t.Fatalf("stored %d files: %v", len(stored), err)
	}
	if expect(t, location, want); !line.resumed {
		t.Error("the download that was cut was not resumed")
	}
	if _, err := put(t, location, testkit.Awkward()); err != nil { // as after an agent's restart
		t.Errorf("storing the same again: %v", err)
	}
}

func TestEveryKindTakesAndGivesBackAnAwkwardTree(t *testing.T) {
	emulator, vault, negotiating := emulatortest.MiniStack(t), caverntest.New(t), caverntest.New(t)
	negotiating.WithoutFiles.Store(true)
	for name, c := range map[string]struct{ kind, spec string }{
		"S3":                           {"amazon-s3", emulatortest.Bucket(t, emulator) + ", path: 'a b/c'"},
		"our VOSpace":                  {"vospace-storage", "path: '/local/a b/c', endpoint: " + spacetest.New(t, "").Endpoint},
		"our VOSpace over S3":          {"vospace-storage", "path: '/local/a b/c', endpoint: " + spacetest.New(t, emulator).Endpoint},
		"cavern":                       {"vospace-storage", "path: '/home/a b/c', token: " + caverntest.Token + ", endpoint: " + vault.URL},
		"cavern with no files service": {"vospace-storage", "path: '/home/a b/c', token: " + caverntest.Token + ", endpoint: " + negotiating.URL},
	} {
		t.Run(name, func(t *testing.T) {
			roundTrip(t, c.kind, c.spec, testkit.Awkward())
			expect(t, open(c.kind, strings.Replace(c.spec, "a b/c", "a b/c/100%.txt", 1), nil), testkit.Tree{"100%.txt": "percent"})

			remover := open(c.kind, c.spec, nil).(transfer.Remover)
			for range 2 {
				testkit.Check(t, errors.Join(remover.Remove(t.Context(), "a+b/c+d e"), remover.Prune(t.Context(), "a+b", 0), remover.Prune(t.Context(), "void", 0), remover.Prune(t.Context(), "a", 0)))
			}
			left := testkit.Awkward().Files()
			delete(left, "a+b/c+d e")
			expect(t, open(c.kind, c.spec, nil), left)
		})
	}
}

func TestS3(t *testing.T) {
	emulator := emulatortest.MiniStack(t)
	t.Run("a large file goes in parts, and is checked on its way back", func(t *testing.T) {
		location, tree := open("amazon-s3", emulatortest.Bucket(t, emulator), nil), testkit.Tree{"large": strings.Repeat("0123456789", 1_100_000)}
		location.(*s3.Prefix).PartSize = 5 << 20
		testkit.Must(put(t, location, tree))
		expect(t, location, tree)
		content := testkit.Must(location.Open(t.Context(), transfer.File{Name: "large"}, transfer.Resume{}))
		if content.Close() != nil || !strings.HasSuffix(content.Tag, `-3"`) || !content.Sum.Known() {
			t.Errorf("got the tag %s and the sum %v", content.Tag, content.Sum)
		}
	})
	t.Run("a key that would leave the mount is refused", func(t *testing.T) {
		spec := emulatortest.Bucket(t, emulator)
		testkit.Must(put(t, open("amazon-s3", spec+", path: 'in/a/../..'", nil), testkit.Tree{"f": "x"}))
		if _, err := get(t, open("amazon-s3", spec+", path: in", nil)); !strings.Contains(fmt.Sprint(err), `"a/../../f", which no file`) {
			t.Errorf("got %v", err)
		}
	})
	t.Run("a public bucket gets no credentials, whatever the environment has", func(t *testing.T) {
		t.Setenv("AWS_ACCESS_KEY_ID", "operator")
		t.Setenv("AWS_SECRET_ACCESS_KEY", "operator")
		bucket := apitest.NewReceiver(t)
		_, _ = open("amazon-s3", "bucket: public, endpoint: "+bucket.URL, nil).List(t.Context())
		if calls := bucket.Calls(); len(calls) != 1 || calls[0].Header.Get("Authorization") != "" {
			t.Errorf("got %+v", calls)
		}
	})
}

func TestAVOSpaceNameCannotLeaveItsFolder(t *testing.T) {
	for _, name := range []string{"..", "%2E%2E", "..%2F..%2Fetc", "a%2Fb"} {
		liar := apitest.NewReceiver(t)
		liar.Misbehave(func(w http.ResponseWriter, _ *http.Request) {
			fmt.Fprintf(w, `<node type="ContainerNode" uri="vos://a/in"><nodes><node type="DataNode" uri="vos://a/in/%s"/></nodes></node>`, name)
		})
		if _, err := get(t, open("vospace-storage", "path: /in, endpoint: "+liar.URL, nil)); !strings.Contains(fmt.Sprint(err), "which no file") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestEveryKindKeepsToTheAllowedAddresses(t *testing.T) {
	private := apitest.NewReceiver(t)
	for kind, spec := range map[string]string{"amazon-s3": "bucket: b, endpoint: ", "vospace-storage": "path: /a, endpoint: ", "rucio-storage": "name: 'a:b', endpoint: ", "http": "name: a, url: "} {
		_, err := open(kind, spec+private.URL, outbound.Policy{}.Transport()).List(t.Context())
		if !errors.As(err, new(*outbound.ForbiddenError)) || !retry.IsFinal(err) || len(private.Calls()) > 0 {
			t.Errorf("%s: got %v", kind, err)
		}
	}
}
