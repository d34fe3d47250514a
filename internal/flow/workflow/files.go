package workflow

import (
	"bytes"
	"context"
	"crypto/md5"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/ivoa/votable"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

// routePrefix starts the place of a result that this planner relays from an upstream. The rest is its route.
const routePrefix = "planner:"

// inputsFolder is where a workflow puts what its jobs must mount, under its own folder.
const inputsFolder = ".inputs-"

// spot is where a file is: at a URL, or else in a VOSpace, whose endpoint is empty if it is ours.
type spot struct {
	url     string
	relayed bool

	endpoint string
	path     vos.Path
}

func (t task) locate(place string) (s spot, err error) {
	service := vos.ServiceOf(vos.Authority(place))
	switch route, relayed := strings.CutPrefix(place, routePrefix+"/"); {
	case relayed:
		return spot{url: t.Planner.URL + "/" + route, relayed: true}, nil
	case script.IsURL(place):
		return spot{url: place}, nil
	case !strings.HasPrefix(place, vos.Scheme) && (strings.Contains(place, "://") || place == ""):
		return s, refusal("%s is no file's place; give a path, an http or https URL, or a vos:// URI", fault.Quote(place))
	case !strings.HasPrefix(place, vos.Scheme):
		s.path, err = t.folder.Resolve(place)
		return s, retry.Final(err)
	case vos.Authority(place) != "" && !strings.EqualFold(service, vos.ServiceOf(t.site.SpaceAuthority)):
		if s.endpoint, err = t.resolve(service, vos.NodesID); err != nil {
			return s, err
		}
		s.endpoint = strings.TrimSuffix(s.endpoint, "/nodes")
	}
	s.path, err = vos.Parse(place)
	return s, retry.Final(err)
}

func (t task) resolve(identifier, standard string) (string, error) {
	address, err := t.site.Registry.Resolve(t.ctx, identifier, standard)
	if fault.CodeOf(err) == fault.NotFound {
		err = retry.Final(err)
	}
	return address, err
}

// fileOf returns a result of a job. One that the planner serves is known by where it is there, whatever the planner's URL becomes.
func (t task) fileOf(result document.Result) script.File {
	f := script.File{Name: script.FileAt(result.ID).Name, Place: result.Href}
	if rest, own := strings.CutPrefix(f.Place, t.Planner.URL+document.SpaceRoot+"/files/"); own {
		escaped, _, _ := strings.Cut(rest, "?")
		plain, _ := url.PathUnescape(escaped) // which we escaped
		f.Place = "/" + plain
	} else if route, relayed := strings.CutPrefix(f.Place, t.Planner.URL+"/"); relayed {
		f.Place = routePrefix + "/" + route
	}
	return f
}

func (t task) space(s spot) *vosclient.Client { return t.Space(s.endpoint, document.StorageKeys{}) }

// opener uses its owner's identity only for what the planner itself has named.
func (t task) opener(s spot) func(context.Context, transfer.Resume) (transfer.Content, error) {
	return func(ctx context.Context, from transfer.Resume) (transfer.Content, error) {
		if s.relayed {
			return t.Planner.Links().Open(ctx, transfer.File{Replicas: []string{s.url}}, from)
		} else if s.url != "" {
			return web.Client{Via: t.Outside}.Get(ctx, s.url, from)
		}
		return t.space(s).Open(ctx, s.path, from)
	}
}

// read returns all of a file that is to become a value.
func (t task) read(f script.File) (data []byte, _ error) {
	s, err := t.locate(f.Place)
	if err != nil {
		return nil, err
	}
	err = transfer.Mover{}.Watched(t.ctx, func(ctx context.Context, alive func()) error {
		content, err := t.opener(s)(ctx, transfer.Resume{})
		if err != nil {
			return err
		}
		defer content.Close()
		data, err = t.readAll(io.TeeReader(content, transfer.Heartbeat(alive)), content.Size)
		return err
	})
	return data, about(f, err)
}

// about names a file without its URL, which may be signed.
func about(f script.File, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", fault.Quote(f.Name), err)
}

func (t task) readAll(r io.Reader, size int64) ([]byte, error) {
	content := &capped{task: t}
	if size > votable.MaxBytes {
		return nil, errTooMuch
	}
	_, err := io.Copy(content, r)
	return content.kept.Bytes(), err
}

var errTooMuch = refusal("it is past the limit of %d MiB for what a workflow itself reads; hand it to a job as a file", votable.MaxBytes>>20)

// capped takes as much as a value can be made of.
type capped struct {
	task
	kept bytes.Buffer
}

func (c *capped) Write(p []byte) (int, error) {
	if size := c.kept.Len() + len(p); size > votable.MaxBytes {
		return 0, errTooMuch
	} else if size > smallBytes {
		if err := c.makeRoom(); err != nil {
			return 0, err
		}
	}
	return c.kept.Write(p)
}

func bytesOf(data []byte) vosclient.Bytes {
	return vosclient.Bytes{Size: int64(len(data)), MD5: fmt.Sprintf("%x", md5.Sum(data)), Open: func(context.Context, transfer.Resume) (transfer.Content, error) {
		return transfer.Content{ReadCloser: io.NopCloser(bytes.NewReader(data))}, nil
	}}
}

// write makes a data node, with the containers above it.
func (t task) write(to spot, content vosclient.Bytes) error {
	if to.url != "" || len(to.path) < 2 || to.endpoint == "" && slices.Equal(to.path, t.folder) {
		return refusal("a workflow stores files in a VOSpace; give a path such as catalogue.vot or ~/results/catalogue.vot")
	}
	space := t.space(to)
	if err := space.At(to.path.Parent()).Create(t.ctx); err != nil {
		return err
	}
	return space.Relay(t.ctx, to.path, content, &vosclient.Progress{})
}

// save writes a file that is one of the workflow's results.
func (t task) save(place string, data []byte) (script.File, error) {
	f := script.FileAt(place)
	to, err := t.locate(f.Place)
	if err == nil {
		err = t.write(to, bytesOf(data))
	}
	if to.endpoint == "" {
		f.Place = to.path.String()
		t.current.Outcome.Saved = &document.Result{ID: strings.Join(to.path[min(len(to.path), 1):], "/"), Href: f.Place, Size: int64(len(data))}
		if len(t.folder) > 0 && len(to.path) > len(t.folder) && to.path[1:].Within(t.folder[1:]) { // the area has two names
			t.current.Outcome.Saved.ID = strings.Join(to.path[len(t.folder):], "/")
		}
	}
	return f, about(f, err)
}

func (r *run) inputs() vos.Path { return r.folder.Join(inputsFolder + r.record.Ident) }

// removeInputs leaves at worst a folder that its owner can see and delete.
func (r *run) removeInputs(ctx context.Context) {
	if r.Planner != nil {
		_ = r.Planner.Space().DeleteAll(ctx, r.inputs())
	}
}
