package tree_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/spacetest"
	"github.com/execplan/execplan/internal/vospace/tree"
)

var local = tree.User{Owner: "local", Quota: spacetest.Quota}

func at(name string) vos.Path { return testkit.Must(vos.Parse("/local/" + name)) }

func ask(s *tree.Space, u tree.User, request tree.Request) (tree.Transfer, error) {
	x, err := s.Submit(context.Background(), u, request, true)
	if err == nil && x.Fault != nil {
		err = x.Fault
	}
	return x, err
}

func upload(s *tree.Space, u tree.User, name, content string) error {
	x, err := ask(s, u, tree.Request{Kind: tree.Upload, Target: at(name)})
	if err == nil {
		_, err = s.Receive(context.Background(), x, strings.NewReader(content), int64(len(content)), checksum.Sum{})
	}
	return err
}

func makeFolder(s *tree.Space, name string) error {
	_, err := s.Create(context.Background(), local, at(name), tree.Node{Type: vos.Container})
	return err
}

const folder = "(folder)"

// survey returns all that is under a container, and what that should be charged.
func survey(s *tree.Space, parent tree.Node) (all map[string]string, weight int64) {
	all = map[string]string{}
	for _, child := range testkit.Must(s.Children(context.Background(), local, parent, "", 1e6)) {
		name := path.Join(child.Path[1:]...)
		if weight += tree.NodeBytes + child.Size; child.Type == vos.Container {
			under, more := survey(s, child)
			maps.Copy(all, under)
			all[name], weight = folder, weight+more
		} else if _, content, err := s.Bytes(context.Background(), child); err != nil {
			all[name] = err.Error()
		} else {
			all[name] = string(testkit.Must(io.ReadAll(content)))
			_ = content.Close()
		}
	}
	return all, weight
}

// expectSound checks that, once the chores are done, exactly what can be reached is charged, and that deleting it leaves nothing.
func expectSound(t interface{ Errorf(string, ...any) }, s *spacetest.Site) map[string]string {
	s.After(tree.Lifetime)
	ctx := context.Background()
	area := testkit.Must(s.Space.Stat(ctx, local, at("")))
	all, weight := survey(s.Space, area)
	if s.Used() != weight || strings.Contains(fmt.Sprint(all), "Node") {
		t.Errorf("%d bytes are charged for %d: %v", s.Used(), weight, all)
	}
	for _, child := range testkit.Must(s.Space.Children(ctx, local, area, "", 1e6)) {
		_ = s.Space.Delete(ctx, local, child.Path) // what is left shows below
	}
	if s.After(0); s.Used() != 0 || s.Blobs() != 0 {
		t.Errorf("%d bytes are still charged, and %d blobs left", s.Used(), s.Blobs())
	}
	return all
}

// act makes one random change, and returns what it does to a model of the tree.
func act(s *tree.Space, verb int, from, to, content string) (apply func(model map[string]string), _ error) {
	each := func(model map[string]string, do func(name string)) {
		for name := range maps.Clone(model) {
			if strings.HasPrefix(name+"/", from+"/") {
				do(name)
			}
		}
	}
	switch verb {
	case 0, 1:
		return func(model map[string]string) { model[from] = folder }, makeFolder(s, from)
	case 2, 3:
		return func(model map[string]string) { model[from] = content }, upload(s, local, from, content)
	case 4:
		return func(model map[string]string) { each(model, func(name string) { delete(model, name) }) }, s.Delete(context.Background(), local, at(from))
	}
	kind := []tree.Kind{tree.Move, tree.Copy}[verb%2]
	_, err := ask(s, local, tree.Request{Kind: kind, Target: at(from), Destination: at(to)})
	return func(model map[string]string) {
		if model[to] == folder {
			to += "/" + path.Base(from)
		}
		each(model, func(name string) {
			if model[to+name[len(from):]] = model[name]; kind == tree.Move {
				delete(model, name)
			}
		})
	}, err
}

var names = rapid.StringMatching(`[ab](/[ab])?(/[abc])?`)

func TestTheTreeAgreesWithAModel(t *testing.T) {
	s := spacetest.New(t, "")
	testkit.Property(t, 40, func(t *rapid.T) {
		model := map[string]string{}
		for step := range 40 {
			apply, err := act(s.Space, rapid.IntRange(0, 6).Draw(t, "verb"), names.Draw(t, "from"), names.Draw(t, "to"), fmt.Sprint("step ", step))
			if err == nil {
				apply(model)
			} else if !errors.As(err, new(*vos.Fault)) {
				t.Fatal(err)
			}
		}
		if got := expectSound(t, s); !maps.Equal(got, model) {
			t.Errorf("got %v, want %v", got, model)
		}
	})
}

// flaky fails every seventh write, and has made every other one of those.
type flaky struct {
	store.Store
	writes atomic.Int64
}

func (f *flaky) Write(ctx context.Context, changes ...store.Change) error {
	n := f.writes.Add(1)
	if n%14 != 0 {
		if err := f.Store.Write(ctx, changes...); n%7 != 0 {
			return err
		}
	}
	return errors.New("the store's answer was lost")
}

func TestRacesAndFailedWritesLeakNothing(t *testing.T) {
	s := spacetest.New(t, "")
	shaky := &tree.Space{Store: &flaky{Store: s.Bolt}, Blobs: s.Space.Blobs, Clock: s.Clock.Now}
	for round := range 5 {
		var users sync.WaitGroup
		for user := range 8 {
			users.Go(func() {
				for step := range 40 {
					seed := round*1000 + user*100 + step
					_, _ = act(shaky, (seed+step/7)%7, names.Example(seed), names.Example(-seed), "content") // any may fail
				}
			})
		}
		users.Wait()
		expectSound(t, s)
	}
}

func TestTheQuotaHoldsWhenUploadsRace(t *testing.T) {
	s, content := spacetest.New(t, ""), strings.Repeat("x", 9*tree.NodeBytes)
	small := tree.User{Owner: "local", Quota: 400 * tree.NodeBytes}
	var stored atomic.Int64
	var uploads sync.WaitGroup
	for i := range 60 {
		uploads.Go(func() {
			x, err := ask(s.Space, small, tree.Request{Kind: tree.Upload, Target: at(fmt.Sprint(i)), Size: new(int64(len(content)))})
			if err == nil {
				_, err = s.Space.Receive(t.Context(), x, strings.NewReader(content), -1, checksum.Sum{})
			}
			if err == nil {
				stored.Add(1)
			} else if !errors.Is(err, vos.QuotaExceeded) {
				t.Error(err)
			}
		})
	}
	if uploads.Wait(); stored.Load() != 40 || s.Used() != small.Quota {
		t.Errorf("%d files of 10 KiB were stored in 400 KiB, and %d bytes are charged", stored.Load(), s.Used())
	}
}

func TestWhatOneCallCannotFinishIsLeftToTheSweep(t *testing.T) {
	s := spacetest.New(t, "")
	testkit.Check(t, makeFolder(s.Space, "wide"))
	for i := range 60 {
		testkit.Check(t, errors.Join(makeFolder(s.Space, fmt.Sprint("wide/d", i)), upload(s.Space, local, fmt.Sprint("wide/f", i), "x")))
	}
	one := s.Used()
	idle := &tree.Space{Store: s.Bolt, Clock: s.Clock.Now} // with no blobs it does no chores
	x := testkit.Must(ask(idle, local, tree.Request{Kind: tree.Copy, Target: at("wide"), Destination: at("copy")}))
	if _, err := idle.Stat(t.Context(), local, at("copy")); x.Phase != tree.Executing || !vos.Missing(err) {
		t.Errorf("a copy that has not been made is %s, and shows as %v", x.Phase, err)
	}
	if s.After(time.Second); s.Used() != 2*one || s.Blobs() != 60 {
		t.Errorf("after the copy %d bytes are charged, and there are %d blobs; want %d and 60", s.Used(), s.Blobs(), 2*one)
	}
	testkit.Check(t, idle.Delete(t.Context(), local, at("wide")))
	if all := expectSound(t, s); len(all) != 121 || all["copy/f59"] != "x" {
		t.Errorf("got %d nodes", len(all))
	}
}

func TestACopyIsWholeOrFailsWhateverBecomesOfItsSource(t *testing.T) {
	remove := func(s *tree.Space) error { return s.Delete(t.Context(), local, at("source")) }
	for name, meanwhile := range map[string]func(*tree.Space) error{
		"deleted":    remove,
		"made again": func(s *tree.Space) error { return errors.Join(remove(s), makeFolder(s, "source")) },
		"moved": func(s *tree.Space) error {
			_, err := ask(s, local, tree.Request{Kind: tree.Move, Target: at("source"), Destination: at("elsewhere")})
			return err
		},
	} {
		s := spacetest.New(t, "")
		testkit.Check(t, errors.Join(makeFolder(s.Space, "source"), upload(s.Space, local, "source/f", "x")))
		idle := &tree.Space{Store: s.Bolt, Clock: s.Clock.Now} // with no blobs it does no chores
		testkit.Must(ask(idle, local, tree.Request{Kind: tree.Copy, Target: at("source"), Destination: at("copy")}))
		testkit.Check(t, meanwhile(s.Space))
		if all := expectSound(t, s); (all["copy"] == folder) != (name == "moved") || name == "moved" && all["copy/f"] != "x" {
			t.Errorf("%s: got %v", name, all)
		}
	}
}

func TestMoreBytesThanWereAnnouncedAreNotBlamedOnTheQuota(t *testing.T) {
	s := spacetest.New(t, "")
	x := testkit.Must(ask(s.Space, local, tree.Request{Kind: tree.Upload, Target: at("f"), Size: new(int64(3))}))
	if _, err := s.Space.Receive(t.Context(), x, strings.NewReader("four"), 4, checksum.Sum{}); err == nil || !strings.Contains(err.Error(), "3 bytes were announced") {
		t.Errorf("got %v", err)
	}
}

func TestUsersWithOneNameShareNothing(t *testing.T) {
	s := spacetest.New(t, "")
	other := tree.User{Owner: "https://example.org#local", Quota: spacetest.Quota}
	x := testkit.Must(ask(s.Space, local, tree.Request{Kind: tree.Upload, Target: at("f")}))
	_, seen := s.Space.Stat(t.Context(), other, at("f"))
	_, read := s.Space.Transfer(t.Context(), other, x.ID)
	if aborted := s.Space.Abort(t.Context(), other, x.ID); !vos.Missing(seen) || !vos.Missing(read) || !vos.Missing(aborted) {
		t.Errorf("got %v, %v and %v", seen, read, aborted)
	}
}
