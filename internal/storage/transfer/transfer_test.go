package transfer_test

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
)

var content = strings.Repeat("0123456789", 100_000)

func serve(text string, headers ...string) http.HandlerFunc {
	return with(func(w http.ResponseWriter, r *http.Request) {
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(text))
	}, headers...)
}

func with(next http.HandlerFunc, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		next(w, r)
	}
}

// opener opens any file from a server that gives these answers in turn, and the last for ever. It notes the range of each call.
func opener(t *testing.T, ranges *[]string, answers ...http.HandlerFunc) (transfer.Opener, string) {
	calls := make(chan string, 100)
	var n atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		calls <- strings.TrimPrefix(r.Header.Get("Range"), "bytes=")
		answers[min(int(n.Add(1)), len(answers))-1](w, r)
	}))
	t.Cleanup(func() {
		server.Close()
		for len(calls) > 0 {
			*ranges = append(*ranges, <-calls)
		}
	})
	return web.New(http.DefaultTransport, document.StorageSpec{Files: []document.WebFile{{URL: server.URL}}}), server.URL
}

func folder(t testing.TB) transfer.Folder {
	root := testkit.Must(os.OpenRoot(t.TempDir()))
	t.Cleanup(func() { _ = root.Close() })
	return transfer.Folder{Root: root}
}

func TestADownloadSurvivesWhatItCan(t *testing.T) {
	sum, other := checksum.MD5.Hex(fmt.Sprintf("%x", md5.Sum([]byte(content)))), strings.Repeat("x", len(content))
	cut, tagged := apitest.CutAfter(1000, content), []string{"ETag", `"1"`}
	whole := func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, content) }
	stall := func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, content[:1000])
		_ = http.NewResponseController(w).Flush()
		apitest.Hanging(w, r)
	}
	type answers = []http.HandlerFunc
	for name, c := range map[string]struct {
		answers answers
		sum     checksum.Sum
		ranges  string
		failure string
	}{
		"a cut is resumed where there is a tag":      {answers{with(cut, tagged...), serve(content, tagged...)}, checksum.Sum{}, ",1000-", ""},
		"a cut is resumed where there is a checksum": {answers{cut, serve(content)}, sum, ",1000-", ""},
		"a cut is redone where there is neither":     {answers{cut, serve(content)}, checksum.Sum{}, ",", ""},
		"a server with no ranges starts over":        {answers{cut, whole}, sum, ",1000-", ""},
		"a file that has changed starts over":        {answers{with(apitest.CutAfter(1000, other), "ETag", `"0"`), serve(content, tagged...)}, checksum.Sum{}, ",1000-", ""},
		"a stall is given up":                        {answers{stall, serve(content)}, sum, ",1000-", ""},
		"a busy server is tried again":               {answers{apitest.Answering(503), apitest.Answering(429), serve(content)}, sum, ",,", ""},
		"spoiled bytes are fetched again":            {answers{serve(other), serve(content)}, sum, ",", ""},
		"a wrong checksum fails":                     {answers{serve(other)}, sum, ",,", "its checksum should be " + sum.String()},
		"so does a wrong Digest":                     {answers{serve(other, "Digest", "MD5="+sum.Base64())}, checksum.Sum{}, ",,", "its checksum should be"},
		"too few bytes fail":                         {answers{serve(content[1:])}, checksum.Sum{}, ",,", "and 999999 arrived"},
		"too many bytes fail":                        {answers{serve(content + content)}, checksum.Sum{}, ",,", "and more arrived"},
		"a refusal is not tried again":               {answers{apitest.Answering(403)}, sum, "", "403 Forbidden"},
		"a server that stays busy is given up":       {answers{apitest.Answering(503)}, sum, ",,,", "503"},
	} {
		var ranges []string
		t.Run(name, func(t *testing.T) {
			from, url := opener(t, &ranges, c.answers...)
			to, moved, want := folder(t), int64(0), testkit.Tree{"d/f": content}
			mover := transfer.Mover{Tries: 4, Pause: time.Millisecond, Progress: func(n int64) { moved += n }}
			if strings.Contains(name, "stall") {
				mover.Stall = time.Second
			}
			err := mover.Download(t.Context(), from, []transfer.File{{Name: "d/f", Size: int64(len(content)), Sum: c.sum, Replicas: []string{url}}}, to)
			if c.failure != "" {
				want = testkit.Tree{"d/": ""}
			}
			if want.Expect(t, to.Name()); c.failure == "" && (err != nil || moved != int64(len(content))) || c.failure != "" && !strings.Contains(fmt.Sprint(err), c.failure) {
				t.Errorf("got %v after %d bytes, want %q", err, moved, c.failure)
			}
		})
		if got := strings.Join(ranges, ","); got != c.ranges {
			t.Errorf("%s: asked for the ranges %q, want %q", name, got, c.ranges)
		}
	}
}

func TestAnEmptyFileMustHaveItsChecksumToo(t *testing.T) {
	file := transfer.File{Name: "f", Sum: checksum.Adler32.Hex("2")}
	if err := (transfer.Mover{}).Download(t.Context(), nil, []transfer.File{file}, folder(t)); !strings.Contains(fmt.Sprint(err), "is adler32:00000001") {
		t.Errorf("got %v", err)
	}
}

func TestARemoteNameCannotLeaveItsFolder(t *testing.T) {
	from, url := opener(t, new([]string), serve("x"))
	outside := t.TempDir()
	for _, name := range []string{"../f", "a/../../f", outside + "/f", "a//f", "./f", "", ".", "f\x00", "link/f"} {
		to := folder(t)
		testkit.Check(t, os.Symlink(outside, filepath.Join(to.Name(), "link")))
		if err := (transfer.Mover{}).Download(t.Context(), from, []transfer.File{{Name: name, Size: 1, Replicas: []string{url}}}, to); !retry.IsFinal(err) {
			t.Errorf("%q: got %v, want it refused", name, err)
		}
	}
	testkit.Tree{}.Expect(t, outside)
}

func TestADownloadKeepsToItsRoom(t *testing.T) {
	from, url := opener(t, new([]string), serve(content))
	for _, size := range []int64{int64(len(content)), transfer.UnknownSize} {
		to := folder(t)
		to.Room = new(int64(1000))
		if err := (transfer.Mover{}).Download(t.Context(), from, []transfer.File{{Name: "f", Size: size, Replicas: []string{url}}}, to); !errors.Is(err, transfer.ErrNoRoom) {
			t.Errorf("with the size %d: got %v", size, err)
		}
		testkit.Tree{}.Expect(t, to.Name())
	}
}

func TestAnUploadFollowsNoLinkThatTakesAFilesPlace(t *testing.T) {
	dir := testkit.Tree{"real": "1", "bad\xffname": "1"}.Write(t)
	testkit.Check(t, errors.Join(os.Symlink("real", dir+"/inside"), os.Symlink(testkit.Tree{"f": "1"}.Write(t), dir+"/outside")))
	root := testkit.Must(os.OpenRoot(dir))
	defer root.Close()
	for _, name := range []string{"inside", "outside/f", "bad\xffname"} {
		if stored, err := (transfer.Mover{}).Upload(t.Context(), root, []transfer.File{{Name: name, Size: 1}}, nil); len(stored) > 0 || !retry.IsFinal(err) {
			t.Errorf("%q: got %v, %v", name, stored, err)
		}
	}
}

type folderCount struct {
	transfer.Sink
	made atomic.Int64
}

func (c *folderCount) MakeFolder(context.Context, string, bool) error {
	c.made.Add(1)
	return nil
}

func TestBadNamesDoNotCostAnUploadItsGoodOnes(t *testing.T) {
	files := append(slices.Repeat([]transfer.File{{Name: "donn\xe9es", Folder: true}}, 100), transfer.File{Name: "good", Folder: true})
	var sink folderCount
	if _, err := (transfer.Mover{}).Upload(t.Context(), nil, files, &sink); !retry.IsFinal(err) || sink.made.Load() != 1 {
		t.Errorf("got %v, with %d folders made", err, sink.made.Load())
	}
}

func TestCredentialsFollowNoRedirectElsewhere(t *testing.T) {
	elsewhere := apitest.NewReceiver(t)
	home := httptest.NewServer(apitest.Answering(http.StatusFound, "Location", elsewhere.URL))
	defer home.Close()
	spec := document.StorageSpec{Keys: document.StorageKeys{Token: "secret"}, Files: []document.WebFile{{Name: "f", URL: home.URL + "/f?signature=secret"}}}
	testkit.Must(web.New(http.DefaultTransport, spec).List(t.Context()))
	if calls := elsewhere.Calls(); len(calls) == 0 || strings.Contains(fmt.Sprint(calls), "secret") {
		t.Errorf("got %+v", calls)
	}
	spec.Files[0].URL = "http://example.invalid/f"
	if _, err := web.New(nil, spec).List(t.Context()); !errors.Is(err, web.ErrUnsafe) { // with no transport, so that nothing could be sent
		t.Errorf("over plain HTTP: got %v", err)
	}
}
