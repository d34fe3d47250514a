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
	"github.com/execplan/execplan/internal/testkit/servertest"
	"github.com/execplan/execplan/internal/vospace/tree"
)

var local = tree.User{Owner: "local", Quota: servertest.SpaceQuota}

func pathOf(name string) vos.Path {
	return testkit.Must(vos.Parse("/local/" + name))
}

// runTransfer starts a transfer, and returns a refusal as an error.
func runTransfer(space *tree.Space, user tree.User, request tree.Request) (tree.Transfer, error) {
	transfer, err := space.Submit(context.Background(), user, request, true)
	if err != nil {
		return transfer, err
	}
	if transfer.Fault != nil {
		return transfer, transfer.Fault
	}
	return transfer, nil
}

func moveOrCopy(space *tree.Space, kind tree.Kind, from, to string) (tree.Transfer, error) {
	return runTransfer(space, local, tree.Request{Kind: kind, Target: pathOf(from), Destination: pathOf(to)})
}

func upload(space *tree.Space, name, content string) error {
	transfer, err := runTransfer(space, local, tree.Request{Kind: tree.Upload, Target: pathOf(name)})
	if err != nil {
		return err
	}
	_, err = space.Receive(context.Background(), transfer, strings.NewReader(content), int64(len(content)), checksum.Sum{})
	return err
}

func makeFolder(space *tree.Space, name string) error {
	_, err := space.Create(context.Background(), local, pathOf(name), tree.Node{Type: vos.ContainerNode})
	return err
}

// withoutBlobs returns a space on the same store that leaves all of its tasks to the sweep.
func withoutBlobs(site *servertest.SpaceSite) *tree.Space {
	return &tree.Space{Store: site.Bolt, Clock: site.Clock.Now}
}

// snapshot maps the path of each node in an area to its content, or to the constant folder.
type snapshot map[string]string

const folder = "(folder)"

// readFile returns a node's content, or the text of the error.
func readFile(space *tree.Space, node tree.Node) string {
	_, body, err := space.Bytes(context.Background(), node)
	if err != nil {
		return err.Error()
	}
	defer body.Close()
	return string(testkit.Must(io.ReadAll(body)))
}

// readTree adds everything under a container to nodes, and returns how many bytes that should be charged.
func readTree(space *tree.Space, parent tree.Node, nodes snapshot) (bytes int64) {
	for _, child := range testkit.Must(space.Children(context.Background(), local, parent, "", 1e6)) {
		name := path.Join(child.Path[1:]...)
		bytes += tree.NodeOverheadBytes + child.Size
		if child.Type == vos.ContainerNode {
			nodes[name] = folder
			bytes += readTree(space, child, nodes)
		} else {
			nodes[name] = readFile(space, child)
		}
	}
	return bytes
}

// expectNoLeaks runs all tasks, and checks that exactly the reachable nodes are charged. Then it deletes them,
// and checks that nothing is left. It returns the nodes that it found.
func expectNoLeaks(t interface{ Errorf(string, ...any) }, site *servertest.SpaceSite) snapshot {
	site.AdvanceAndCleanUp(tree.EndpointLifetime)
	ctx := context.Background()
	area := testkit.Must(site.Space.Stat(ctx, local, pathOf("")))
	nodes := snapshot{}
	wantBytes := readTree(site.Space, area, nodes)

	// A file that cannot be read shows as a fault such as NodeBusy.
	if site.Used() != wantBytes || strings.Contains(fmt.Sprint(nodes), "Node") {
		t.Errorf("%d bytes are charged for %d: %v", site.Used(), wantBytes, nodes)
	}

	for _, child := range testkit.Must(site.Space.Children(ctx, local, area, "", 1e6)) {
		_ = site.Space.Delete(ctx, local, child.Path) // A failure shows in the check below.
	}
	site.AdvanceAndCleanUp(0)
	if site.Used() != 0 || site.CountBlobs() != 0 {
		t.Errorf("%d bytes are still charged, and %d blobs left", site.Used(), site.CountBlobs())
	}
	return nodes
}

// operations has some entries twice, so that random trees tend to grow.
var operations = []string{"mkdir", "mkdir", "upload", "upload", "delete", "copy", "move"}

var names = rapid.StringMatching(`[ab](/[ab])?(/[abc])?`)

// change is one random change to a tree.
type change struct {
	operation string
	from, to  string
	content   string
}

func (c change) applyToSpace(space *tree.Space) error {
	switch c.operation {
	case "mkdir":
		return makeFolder(space, c.from)
	case "upload":
		return upload(space, c.from, c.content)
	case "delete":
		return space.Delete(context.Background(), local, pathOf(c.from))
	default:
		_, err := moveOrCopy(space, tree.Kind(c.operation), c.from, c.to)
		return err
	}
}

func (c change) applyToModel(model snapshot) {
	if c.operation == "mkdir" {
		model[c.from] = folder
		return
	}
	if c.operation == "upload" {
		model[c.from] = c.content
		return
	}

	destination := c.to
	if model[destination] == folder {
		destination += "/" + path.Base(c.from)
	}
	for name, content := range maps.Clone(model) {
		if !strings.HasPrefix(name+"/", c.from+"/") {
			continue
		}
		if c.operation != "delete" {
			model[destination+name[len(c.from):]] = content
		}
		if c.operation != "copy" {
			delete(model, name)
		}
	}
}

func TestTheTreeAgreesWithAModel(t *testing.T) {
	testkit.Slow(t)
	site := servertest.NewWithVOSpace(t, "")
	testkit.Property(t, 40, func(t *rapid.T) {
		model := snapshot{}
		for step := range 40 {
			next := change{
				operation: operations[rapid.IntRange(0, len(operations)-1).Draw(t, "operation")],
				from:      names.Draw(t, "from"),
				to:        names.Draw(t, "to"),
				content:   fmt.Sprint("step ", step),
			}
			err := next.applyToSpace(site.Space)
			if errors.As(err, new(*vos.Fault)) {
				continue
			}
			if err != nil {
				t.Fatal(err)
			}
			next.applyToModel(model)
		}
		if diff := testkit.Diff(expectNoLeaks(t, site), model); diff != "" {
			t.Errorf("the tree differs from the model (-want +got):\n%s", diff)
		}
	})
}

// flaky returns a store that fails every seventh write. Every second of those writes has its effect nevertheless.
func flaky(db store.Store) store.Store {
	var writes atomic.Int64
	return testkit.FaultyStore{Store: db, Decide: func([]store.Change) testkit.Outcome {
		switch writes.Add(1) % 14 {
		case 0:
			return testkit.FailBefore
		case 7:
			return testkit.FailAfter
		default:
			return testkit.Succeed
		}
	}}
}

func makeRandomChanges(space *tree.Space, firstSeed int) {
	for step := range 40 {
		seed := firstSeed + step
		next := change{
			operation: operations[(seed+step/len(operations))%len(operations)],
			from:      names.Example(seed),
			to:        names.Example(-seed),
			content:   "content",
		}
		_ = next.applyToSpace(space) // Any change may fail.
	}
}

func TestRacesAndFailedWritesLeakNothing(t *testing.T) {
	testkit.Slow(t)
	site := servertest.NewWithVOSpace(t, "")
	space := &tree.Space{Store: flaky(site.Bolt), Blobs: site.Space.Blobs, Clock: site.Clock.Now}
	for round := range 5 {
		var clients sync.WaitGroup
		for client := range 8 {
			clients.Go(func() { makeRandomChanges(space, round*1000+client*100) })
		}
		clients.Wait()
		expectNoLeaks(t, site)
	}
}

func TestTheQuotaHoldsWhenUploadsRace(t *testing.T) {
	site := servertest.NewWithVOSpace(t, "")
	content := strings.Repeat("x", 9*tree.NodeOverheadBytes)
	user := tree.User{Owner: "local", Quota: 400 * tree.NodeOverheadBytes}
	uploadWithSize := func(name string) error {
		request := tree.Request{Kind: tree.Upload, Target: pathOf(name), Size: new(int64(len(content)))}
		transfer, err := runTransfer(site.Space, user, request)
		if err != nil {
			return err
		}
		_, err = site.Space.Receive(t.Context(), transfer, strings.NewReader(content), -1, checksum.Sum{})
		return err
	}

	var stored atomic.Int64
	var uploads sync.WaitGroup
	for i := range 60 {
		uploads.Go(func() {
			err := uploadWithSize(fmt.Sprint(i))
			if err == nil {
				stored.Add(1)
				return
			}
			if !errors.Is(err, vos.QuotaExceeded) {
				t.Error(err)
			}
		})
	}
	uploads.Wait()
	testkit.Equal(t, "the files of 10 KiB that were stored in 400 KiB", stored.Load(), 40)
	testkit.Equal(t, "the bytes that are charged", site.Used(), user.Quota)
}

func TestWhatOneCallCannotFinishIsLeftToTheSweep(t *testing.T) {
	site := servertest.NewWithVOSpace(t, "")
	testkit.Check(t, makeFolder(site.Space, "wide"))
	for i := range 60 {
		testkit.Check(t, makeFolder(site.Space, fmt.Sprint("wide/d", i)))
		testkit.Check(t, upload(site.Space, fmt.Sprint("wide/f", i), "x"))
	}
	originalBytes := site.Used()

	idle := withoutBlobs(site)
	transfer := testkit.Must(moveOrCopy(idle, tree.Copy, "wide", "copy"))
	testkit.Equal(t, "the phase before the sweep", transfer.Phase, tree.Executing)
	if _, err := idle.Stat(t.Context(), local, pathOf("copy")); !vos.IsNotFound(err) {
		t.Errorf("a copy that has not been made shows as %v", err)
	}

	site.AdvanceAndCleanUp(time.Second)
	testkit.Equal(t, "the bytes that are charged after the copy", site.Used(), 2*originalBytes)
	testkit.Equal(t, "the blobs after the copy", site.CountBlobs(), 60)

	testkit.Check(t, idle.Delete(t.Context(), local, pathOf("wide")))
	nodes := expectNoLeaks(t, site)
	testkit.Equal(t, "the number of nodes", len(nodes), 121)
	testkit.Equal(t, "the last file of the copy", nodes["copy/f59"], "x")
}

func TestACopyIsWholeOrFailsWhateverBecomesOfItsSource(t *testing.T) {
	deleteSource := change{operation: "delete", from: "source"}
	cases := map[string]struct {
		meanwhile []change
		want      snapshot
	}{
		"deleted": {
			meanwhile: []change{deleteSource},
			want:      snapshot{},
		},
		"made again": {
			meanwhile: []change{deleteSource, {operation: "mkdir", from: "source"}},
			want:      snapshot{"source": folder},
		},
		"moved": {
			meanwhile: []change{{operation: "move", from: "source", to: "elsewhere"}},
			want:      snapshot{"elsewhere": folder, "elsewhere/f": "x", "copy": folder, "copy/f": "x"},
		},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			site := servertest.NewWithVOSpace(t, "")
			testkit.Check(t, makeFolder(site.Space, "source"))
			testkit.Check(t, upload(site.Space, "source/f", "x"))
			testkit.Must(moveOrCopy(withoutBlobs(site), tree.Copy, "source", "copy"))
			for _, next := range c.meanwhile {
				testkit.Check(t, next.applyToSpace(site.Space))
			}
			testkit.Equal(t, "the tree", expectNoLeaks(t, site), c.want)
		})
	}
}

func TestMoreBytesThanWereAnnouncedAreNotBlamedOnTheQuota(t *testing.T) {
	site := servertest.NewWithVOSpace(t, "")
	request := tree.Request{Kind: tree.Upload, Target: pathOf("f"), Size: new(int64(3))}
	transfer := testkit.Must(runTransfer(site.Space, local, request))

	_, err := site.Space.Receive(t.Context(), transfer, strings.NewReader("four"), 4, checksum.Sum{})
	if err == nil || !strings.Contains(err.Error(), "3 bytes were announced") {
		t.Errorf("got %v, want a refusal that names the announced size", err)
	}
}

func TestUsersWithOneNameShareNothing(t *testing.T) {
	site := servertest.NewWithVOSpace(t, "")
	other := tree.User{Owner: "https://example.org#local", Quota: servertest.SpaceQuota}
	transfer := testkit.Must(runTransfer(site.Space, local, tree.Request{Kind: tree.Upload, Target: pathOf("f")}))

	if _, err := site.Space.Stat(t.Context(), other, pathOf("f")); !vos.IsNotFound(err) {
		t.Errorf("reading the other user's node gave %v", err)
	}
	if _, err := site.Space.Transfer(t.Context(), other, transfer.ID); !vos.IsNotFound(err) {
		t.Errorf("reading the other user's transfer gave %v", err)
	}
	if err := site.Space.Abort(t.Context(), other, transfer.ID); !vos.IsNotFound(err) {
		t.Errorf("aborting the other user's transfer gave %v", err)
	}
}
