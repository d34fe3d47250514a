package workflow

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/ivoa/votable"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
	"github.com/execplan/execplan/internal/storage/web"
)

// Where a job finds its files, and leaves its answer.
const inputsPath, resultsPath = "/inputs", "/results"

// runJob takes a job as far as it goes now. asked also returns the name of the result that is its answer, if a tool gives one.
func (t task) runJob(asked func() (document.Request, string, error)) (any, error) {
	s := t.current
	j, again, err := t.desk.Advance(t.ctx, &s.Ticket, func() (r document.Request, err error) {
		r, s.Result, err = asked()
		return r, err
	}, func() error {
		t.tally.note(t.activity, s)
		return s.save(t.ctx)
	})
	if !again.IsZero() {
		return nil, waitUntil(again)
	} else if err = cmp.Or(err, jobstep.Failure(j)); retry.IsFinal(err) && s.Try < t.record.Body.Try { // it was cancelled with the workflow
		s.Ticket, s.Try = jobstep.Ticket{}, t.record.Body.Try
		return nil, cmp.Or(s.save(t.ctx), waitUntil(t.shelf.Clock()))
	} else if err != nil || t.activity.Output == nil {
		return nil, err
	}
	return t.answer(j)
}

// request fills a job in. Each file and table in it is mounted, and stands there as its path. A tool's job comes with the places of the files that it was given.
func (t task) request(job *language.Template, given map[string]bool) (r document.Request, _ error) {
	m := mounts{task: t, paths: map[any]string{}, given: given}
	v, err := job.Fill(language.Filler{Evaluate: m.evaluate, Plain: func(text string) any {
		if _, isText := language.Guess(text).(string); !isText && json.Valid([]byte(text)) {
			return json.RawMessage(text) // so that 1.10 keeps its digits
		}
		return text
	}})
	if err != nil {
		return r, err
	}
	text, _ := json.Marshal(script.Plain(v)) // of values
	reading, err := request.Read(text)
	if wrong, ok := errors.AsType[*fault.Error](err); ok && len(wrong.Issues) > 0 {
		return r, refusal("its job, as it was filled in: %s: %s", wrong.Issues[0].Path, wrong.Issues[0].Text)
	} else if err != nil {
		return r, retry.Final(err)
	} else if len(reading.Unknown) > 0 {
		return r, refusal("its job, as it was filled in: %s: %s", reading.Unknown[0].Path, reading.Unknown[0].Text)
	}
	if r = reading.Request; given != nil && t.reachesOwn(r) {
		return r, errNotGiven
	}

	r.Name = cmp.Or(r.Name, t.record.Body.Name+": "+title(t.activity)+strings.TrimPrefix(t.current.item.Sort, stepPrefix+strconv.Itoa(t.activity.ID)))
	for _, s := range m.storage {
		jobstep.Mount(&r, s, path.Join(inputsPath, strings.TrimPrefix(s.Name, "input-")), document.ReadOnly)
	}
	if t.activity.Output != nil && !slices.ContainsFunc(r.Resources.Compute, func(c document.Compute) bool {
		return slices.ContainsFunc(c.Volumes, func(v document.Volume) bool { return v.Path == resultsPath })
	}) {
		jobstep.Mount(&r, document.Storage{Name: "results", Type: document.PersistentStorage, Spec: document.StorageSpec{Lifecycle: document.Managed}}, resultsPath, document.ReadWrite)
	}
	return r, nil
}

var errNotGiven = refusal("the tool asks for files of yours that you did not give it")

// isOwn reports whether the owner's identity could be what opens a place.
func (t task) isOwn(place string) bool {
	return place != "" && (!script.IsURL(place) || strings.HasPrefix(place, t.Planner.URL+"/"))
}

// reachesOwn reports whether a request names a place in a VOSpace, or a notebook there, with no credentials of its own.
func (t task) reachesOwn(r document.Request) bool {
	return t.isOwn(r.Notebook().Source) || t.isOwn(r.Notebook().Requirements) || slices.ContainsFunc(r.Resources.Storage, func(s document.Storage) bool {
		return !s.Placeless() && (s.Own() || t.isOwn(s.Spec.Endpoint))
	})
}

// toolRequest gives the activity's inputs to an operation of a tool, by their names or else in their order.
func (t task) toolRequest(identifier, description, name string) (r document.Request, result string, _ error) {
	data, _, err := t.call(web.Client{Via: t.Outside}, web.Call{URL: description})
	var operation language.Operation
	if err == nil {
		operation, err = language.ReadOperation(data, name)
	}
	if err != nil {
		return r, "", fmt.Errorf("the description of %s: %w", identifier, err)
	}
	given, names := map[string]*language.Template{}, []string{}
	for _, wanted := range operation.Inputs {
		names = append(names, wanted.Name)
	}
	for i, input := range t.activity.Inputs {
		if input.Positional && i < len(names) {
			input.Name = names[i]
		}
		if given[input.Name] = input.Value; !slices.Contains(names, input.Name) {
			return r, "", refusal("the operation has no input %s; it takes %s", fault.Quote(input.Name), cmp.Or(strings.Join(names, ", "), "none"))
		}
	}
	inner, files := t, map[string]bool{}
	inner.values = map[string]any{}
	for _, wanted := range operation.Inputs {
		v, err := given[wanted.Name].Fill(t.inURL().For(wanted.Type))
		if err != nil {
			return r, "", err
		}
		defaulted := v == nil
		if defaulted {
			v = wanted.Value
		}
		if inner.values[wanted.Name], err = wanted.Type.Fit(v); err != nil || v == nil {
			return r, "", refusal("the operation's input %s: %w", wanted.Name, cmp.Or(err, errors.New("it is missing")))
		}
		script.Map(inner.values[wanted.Name], func(leaf any) any {
			if f, ok := leaf.(script.File); ok && !defaulted {
				files[f.Place] = true
			}
			return nil
		})
	}
	if r, err = inner.request(operation.Job, files); err != nil {
		return r, "", fmt.Errorf("%s: %w", identifier, err)
	}
	return r, operation.Result, nil
}

// mounts gathers the storage for the files and the tables that a job is given.
type mounts struct {
	task
	given   map[string]bool
	paths   map[any]string
	storage []document.Storage
}

func (m *mounts) evaluate(code script.Code) (any, error) {
	v, err := m.task.evaluate(code)
	v = script.Map(v, func(leaf any) any {
		if kind := script.TypeOf(leaf); kind != script.VOTable && kind != script.DataHandler {
			return leaf
		} else if m.paths[leaf] == "" && err == nil {
			m.paths[leaf], err = m.mount(leaf)
		}
		return m.paths[leaf]
	})
	return v, err
}

// mount leaves a file where it is, if the job's agent can fetch it there. It returns its path in the container.
func (m *mounts) mount(v any) (_ string, err error) {
	var at spot
	f, isFile := v.(script.File)
	if isFile && m.given != nil && !m.given[f.Place] && m.isOwn(f.Place) {
		return "", errNotGiven
	}
	if isFile {
		at, err = m.locate(f.Place)
	} else {
		f.Name = "table.vot"
	}
	if err == nil && (!isFile || at.relayed) {
		at, err = m.copyIn(v, f.Name, at)
	}
	if err != nil {
		return "", about(f, err)
	}
	if at.url != "" { // these all go in one resource, of which a job has few
		i := slices.IndexFunc(m.storage, func(s document.Storage) bool { return s.Type == document.HTTPStorage })
		if i < 0 {
			i, m.storage = len(m.storage), append(m.storage, document.Storage{Name: "input-web", Type: document.HTTPStorage})
		}
		files := &m.storage[i].Spec.Files
		name := path.Join(strconv.Itoa(len(*files)+1), f.Name)
		*files = append(*files, document.WebFile{URL: at.url, Name: name})
		return path.Join(inputsPath, "web", name), nil
	}
	node, err := m.space(at).Stat(m.ctx, at.path)
	number := strconv.Itoa(len(m.storage) + 1)
	m.storage = append(m.storage, document.Storage{Name: "input-" + number, Type: document.VOSpaceStorage, Spec: document.StorageSpec{Endpoint: at.endpoint, Path: at.path.String()}})
	if node.Type == vos.Container {
		return path.Join(inputsPath, number), nil
	}
	return path.Join(inputsPath, number, at.path.Name()), about(f, err)
}

// copyIn puts a table, or a file that only the planner can reach, into the owner's VOSpace. Each step has its own copy, so that none replaces what another's job is reading.
func (m *mounts) copyIn(v any, name string, from spot) (to spot, err error) {
	to.path = m.inputs().Join(fmt.Sprintf("%.12x", sha256.Sum256(fmt.Append(nil, m.current.item.Sort, v)))).Join(name)
	if _, err := m.space(to).Data(m.ctx, to.path); err == nil {
		return to, nil
	}
	content := vosclient.Bytes{Size: transfer.UnknownSize, Open: m.opener(from)}
	if table, ok := v.(script.Table); ok {
		data, err := m.written(table, votable.TableData)
		if content = bytesOf(data); err != nil {
			return to, err
		}
	}
	return to, m.write(to, content)
}

// answer is a list of all of a job's results; or else the one that is named, or its only one; or else what it printed.
func (t task) answer(j document.Job) (any, error) {
	name, err := t.text("result", t.filler())
	if name = cmp.Or(name, t.current.Result); err != nil {
		return nil, err
	}
	results, err := t.Planner.Results(t.ctx, j.Ident)
	if err != nil {
		return nil, jobstep.Final(err)
	}
	files, ids := []any{}, []string{}
	for _, result := range results {
		if _, inner, _ := strings.Cut(result.ID, "/"); name == "" || name == inner || name == result.ID || "/"+result.ID == name {
			files = append(files, t.fileOf(result))
		}
		ids = append(ids, result.ID)
	}
	switch kind := t.activity.Output.Type; {
	case kind == script.DataHandler+"[]":
		return files, nil
	case len(ids) == 0 && name == "" && kind == script.DataHandler:
		return nil, refusal("its job saved no file; its files belong in %s", resultsPath)
	case len(files) == 0 && (name != "" || kind == script.DataHandler || j.ResultCount > 0):
		return nil, refusal("its job has no result %s; it has [%s], and its files belong in %s", fault.Quote(name), fault.Clip(strings.Join(ids, ", "), 300), resultsPath)
	case len(files) > 1:
		return nil, refusal("its job has several results, [%s]; name one with result, or take them all as a DataHandler[]", fault.Clip(strings.Join(ids, ", "), 300))
	case kind == script.DataHandler:
		return files[0], nil
	case len(files) == 0:
		log := &capped{task: t}
		if _, err := t.Planner.Logs(t.ctx, j.Ident, 0, log); err != nil {
			return nil, jobstep.Final(err)
		}
		return t.interpretAnswer(log.kept.Bytes())
	}
	data, err := t.read(files[0].(script.File))
	if err != nil {
		return nil, err
	}
	return t.interpretAnswer(data)
}
