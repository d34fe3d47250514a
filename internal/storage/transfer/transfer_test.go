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
	"sync"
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

// serve returns a handler that serves text, and supports ranges.
func serve(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(text))
	}
}

func withHeader(name, value string, next http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set(name, value)
		next(w, r)
	}
}

// scriptedSource opens files from a server that gives its answers in turn, and repeats the last one.
type scriptedSource struct {
	transfer.Opener
	url     string
	answers []http.HandlerFunc

	mutex sync.Mutex
	// ranges has the range that each request has asked for, or an empty string for the whole file.
	ranges []string
}

func newScriptedSource(t *testing.T, answers ...http.HandlerFunc) *scriptedSource {
	source := &scriptedSource{answers: answers}
	server := httptest.NewServer(source)
	t.Cleanup(server.Close)
	source.url = server.URL
	source.Opener = web.New(http.DefaultTransport, document.StorageSpec{Files: []document.WebFile{{URL: server.URL}}})
	return source
}

func (s *scriptedSource) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.mutex.Lock()
	answer := s.answers[min(len(s.ranges), len(s.answers)-1)]
	s.ranges = append(s.ranges, strings.TrimPrefix(r.Header.Get("Range"), "bytes="))
	s.mutex.Unlock()
	answer(w, r)
}

func (s *scriptedSource) requestedRanges() []string {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return slices.Clone(s.ranges)
}

// listing returns a listing of one file on this source.
func (s *scriptedSource) listing(name string, size int64) []transfer.File {
	return []transfer.File{{Name: name, Size: size, Replicas: []string{s.url}}}
}

func newFolder(t testing.TB) transfer.Folder {
	root := testkit.Must(os.OpenRoot(t.TempDir()))
	t.Cleanup(func() { _ = root.Close() })
	return transfer.Folder{Root: root}
}

func TestADownloadSurvivesWhatItCan(t *testing.T) {
	sum := checksum.MD5.FromHex(fmt.Sprintf("%x", md5.Sum([]byte(content))))
	otherContent := strings.Repeat("x", len(content))
	cut := apitest.CutAfter(1000, content)
	ignoreRange := func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, content) }
	stall := func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, content[:1000])
		_ = http.NewResponseController(w).Flush()
		apitest.NeverRespond(w, r)
	}
	type answers = []http.HandlerFunc
	resumed := []string{"", "1000-"}
	fromTheStart := func(tries int) []string { return make([]string, tries) }

	cases := map[string]struct {
		answers      answers
		listedSum    checksum.Sum
		stallTimeout time.Duration
		wantRanges   []string
		wantError    string
	}{
		"a cut is resumed where there is a tag": {
			answers:    answers{withHeader("ETag", `"1"`, cut), withHeader("ETag", `"1"`, serve(content))},
			wantRanges: resumed,
		},
		"a cut is resumed where there is a checksum": {
			answers:    answers{cut, serve(content)},
			listedSum:  sum,
			wantRanges: resumed,
		},
		"a cut is redone where there is neither": {
			answers:    answers{cut, serve(content)},
			wantRanges: fromTheStart(2),
		},
		"a server with no ranges starts over": {
			answers:    answers{cut, ignoreRange},
			listedSum:  sum,
			wantRanges: resumed,
		},
		"a file that has changed starts over": {
			answers:    answers{withHeader("ETag", `"0"`, apitest.CutAfter(1000, otherContent)), withHeader("ETag", `"1"`, serve(content))},
			wantRanges: resumed,
		},
		"a stall is given up": {
			answers:      answers{stall, serve(content)},
			listedSum:    sum,
			stallTimeout: 3 * time.Second, // This is long enough for a busy machine not to stall by chance.
			wantRanges:   resumed,
		},
		"a busy server is tried again": {
			answers:    answers{apitest.RespondWith(503), apitest.RespondWith(429), serve(content)},
			listedSum:  sum,
			wantRanges: fromTheStart(3),
		},
		"spoiled bytes are fetched again": {
			answers:    answers{serve(otherContent), serve(content)},
			listedSum:  sum,
			wantRanges: fromTheStart(2),
		},
		"a wrong checksum fails": {
			answers:    answers{serve(otherContent)},
			listedSum:  sum,
			wantRanges: fromTheStart(3),
			wantError:  "its checksum should be " + sum.String(),
		},
		"a wrong Digest fails": {
			answers:    answers{withHeader("Digest", "MD5="+sum.Base64(), serve(otherContent))},
			wantRanges: fromTheStart(3),
			wantError:  "its checksum should be",
		},
		"too few bytes fail": {
			answers:    answers{serve(content[1:])},
			wantRanges: fromTheStart(3),
			wantError:  "and 999999 arrived",
		},
		"too many bytes fail": {
			answers:    answers{serve(content + content)},
			wantRanges: fromTheStart(3),
			wantError:  "and more arrived",
		},
		"a refusal is not tried again": {
			answers:    answers{apitest.RespondWith(403)},
			listedSum:  sum,
			wantRanges: fromTheStart(1),
			wantError:  "403 Forbidden",
		},
		"a server that stays busy is given up": {
			answers:    answers{apitest.RespondWith(503)},
			listedSum:  sum,
			wantRanges: fromTheStart(4),
			wantError:  "503",
		},
	}
	for name, test := range cases {
		t.Run(name, func(t *testing.T) {
			if test.stallTimeout > 0 {
				testkit.Slow(t)
			}
			source := newScriptedSource(t, test.answers...)
			files := source.listing("d/f", int64(len(content)))
			files[0].Sum = test.listedSum
			folder := newFolder(t)
			var moved int64
			mover := transfer.Mover{
				Tries:        4,
				Pause:        time.Millisecond,
				StallTimeout: test.stallTimeout,
				Progress:     func(bytes int64) { moved += bytes },
			}

			err := mover.Download(t.Context(), source, files, folder)

			testkit.Equal(t, "the ranges", source.requestedRanges(), test.wantRanges)
			if test.wantError != "" {
				if !strings.Contains(fmt.Sprint(err), test.wantError) {
					t.Errorf("got %v, want %q", err, test.wantError)
				}
				testkit.Tree{"d/": ""}.Expect(t, folder.Name())
				return
			}
			testkit.Check(t, err)
			testkit.Equal(t, "the progress", moved, int64(len(content)))
			testkit.Tree{"d/f": content}.Expect(t, folder.Name())
		})
	}
}

func TestAnEmptyFileMustHaveItsChecksumToo(t *testing.T) {
	files := []transfer.File{{Name: "f", Sum: checksum.Adler32.FromHex("2")}}
	err := transfer.Mover{}.Download(t.Context(), nil, files, newFolder(t))
	if !strings.Contains(fmt.Sprint(err), "is adler32:00000001") {
		t.Errorf("got %v, want a wrong checksum", err)
	}
}

func TestARemoteNameCannotLeaveItsFolder(t *testing.T) {
	source := newScriptedSource(t, serve("x"))
	outside := t.TempDir()
	for _, name := range []string{"../f", "a/../../f", outside + "/f", "a//f", "./f", "", ".", "f\x00", "link/f"} {
		folder := newFolder(t)
		testkit.Check(t, os.Symlink(outside, filepath.Join(folder.Name(), "link")))

		err := transfer.Mover{}.Download(t.Context(), source, source.listing(name, 1), folder)
		if !retry.IsFinal(err) {
			t.Errorf("%q: got %v, want it refused", name, err)
		}
	}
	testkit.Tree{}.Expect(t, outside)
}

func TestADownloadKeepsToItsRoom(t *testing.T) {
	source := newScriptedSource(t, serve(content))
	for _, size := range []int64{int64(len(content)), transfer.UnknownSize} {
		folder := newFolder(t)
		folder.MaxBytes = new(int64(1000))

		err := transfer.Mover{}.Download(t.Context(), source, source.listing("f", size), folder)
		if !errors.Is(err, transfer.ErrNoRoom) {
			t.Errorf("with the size %d: got %v, want no room", size, err)
		}
		testkit.Tree{}.Expect(t, folder.Name())
	}
}

func TestAnUploadFollowsNoLinkThatTakesAFilesPlace(t *testing.T) {
	dir := testkit.Tree{"real": "1", "bad\xffname": "1"}.Write(t)
	outside := testkit.Tree{"f": "1"}.Write(t)
	testkit.Check(t, os.Symlink("real", dir+"/inside"))
	testkit.Check(t, os.Symlink(outside, dir+"/outside"))
	root := testkit.Must(os.OpenRoot(dir))
	defer root.Close()

	for _, name := range []string{"inside", "outside/f", "bad\xffname"} {
		stored, err := transfer.Mover{}.Upload(t.Context(), root, []transfer.File{{Name: name, Size: 1}}, nil)
		if len(stored) > 0 || !retry.IsFinal(err) {
			t.Errorf("%q: got %v and %v, want it refused", name, stored, err)
		}
	}
}

// folderCounter is a sink that counts the folders that it is asked to make.
type folderCounter struct {
	transfer.Sink
	made atomic.Int64
}

func (c *folderCounter) MakeFolder(context.Context, string, bool) error {
	c.made.Add(1)
	return nil
}

func TestBadNamesDoNotCostAnUploadItsGoodOnes(t *testing.T) {
	files := slices.Repeat([]transfer.File{{Name: "donn\xe9es", Folder: true}}, 100)
	files = append(files, transfer.File{Name: "good", Folder: true})

	var sink folderCounter
	_, err := transfer.Mover{}.Upload(t.Context(), nil, files, &sink)
	if !retry.IsFinal(err) {
		t.Errorf("got %v, want the bad names refused", err)
	}
	testkit.Equal(t, "the folders made", sink.made.Load(), 1)
}

func TestCredentialsFollowNoRedirectElsewhere(t *testing.T) {
	elsewhere := apitest.NewReceiver(t)
	origin := httptest.NewServer(apitest.RespondWith(http.StatusFound, "Location", elsewhere.URL))
	defer origin.Close()
	spec := document.StorageSpec{
		Keys:  document.StorageKeys{Token: "secret"},
		Files: []document.WebFile{{Name: "f", URL: origin.URL + "/f?signature=secret"}},
	}

	testkit.Must(web.New(http.DefaultTransport, spec).List(t.Context()))
	if calls := elsewhere.Calls(); len(calls) == 0 || strings.Contains(fmt.Sprint(calls), "secret") {
		t.Errorf("got the calls %+v, want some, and no secret in them", calls)
	}

	// This location has no transport, so nothing can be sent even if the check fails.
	spec.Files[0].URL = "http://example.invalid/f"
	if _, err := web.New(nil, spec).List(t.Context()); !errors.Is(err, web.ErrUnencrypted) {
		t.Errorf("over plain HTTP: got %v, want it refused", err)
	}
}
