package script

import (
	"crypto/sha256"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"reflect"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"time"

	"go.starlark.net/starlark"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/votable"
)

// workerVariable makes a program a sandbox's worker.
const workerVariable = "EXECPLAN_SCRIPT_WORKER"

// Init must come first in the main of a program that has a Sandbox. In a worker it does not return.
func Init() {
	if os.Getenv(workerVariable) == "" {
		return
	}
	debug.SetMemoryLimit(MaxMemory * 3 / 4)
	debug.SetMaxStack(MaxMemory / 4)
	limitMemory()
	go watchMemory()
	orders, answers := gob.NewDecoder(os.Stdin), gob.NewEncoder(os.Stdout)
	for {
		var o order
		if orders.Decode(&o) != nil || answers.Encode(o.serve()) != nil {
			os.Exit(0)
		}
	}
}

// watchMemory ends a worker that grows past the limit, where the system would not.
func watchMemory() {
	used := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	for range time.Tick(20 * time.Millisecond) {
		if metrics.Read(used); used[0].Value.Uint64() > MaxMemory {
			fmt.Fprintln(os.Stderr, "out of memory")
			os.Exit(2)
		}
	}
}

// order is one piece of work: to run Code, or else to read the table Which of Data and write it in a Form.
type order struct {
	Code      Code
	Variables []byte // a Value, as JSON
	Tables    map[string][]byte

	Data        []byte
	Which, Form string
}

type answer struct {
	// Changed has the variables that are no longer what they were, as a Value in JSON. Tables are those among them that are new.
	Changed  []byte
	Tables   map[string][]byte
	Printed  string
	Overflow bool
	Failure  *fault.Issue
}

const maxPrinted = 500

func (o order) serve() (a answer) {
	defer func() {
		if cause := recover(); cause != nil {
			a = answer{Failure: &fault.Issue{Line: o.Code.Line, Text: fmt.Sprint(cause)}}
		}
	}()
	work := o.run
	if o.Form != "" {
		work = o.convert
	}
	p := &packer{tables: map[string][]byte{}}
	changed, err := work(p, &a)
	if err == nil {
		a.Tables = p.tables
		if a.Changed, err = json.Marshal(Value{changed}); len(a.Changed) > MaxValueBytes {
			err = ErrTooLarge
		}
	}
	if err != nil {
		return answer{Printed: a.Printed, Failure: o.failure(err)}
	}
	return a
}

func (o order) failure(err error) *fault.Issue {
	issue := &fault.Issue{Line: o.Code.Line, Text: fault.Clip(err.Error(), 1000)}
	if failed, ok := errors.AsType[*starlark.EvalError](err); ok {
		for _, frame := range failed.CallStack {
			if frame.Pos.Line > 0 { // which one of a built-in function has not
				issue.Line = o.Code.Line + int(frame.Pos.Line) - 1
			}
		}
	}
	return issue
}

func (o order) convert(p *packer, a *answer) (map[string]any, error) {
	content, err := votable.Read(o.Data, o.Which)
	if err != nil {
		return nil, err
	}
	a.Overflow = content.Overflow
	t, err := p.table(content, o.Form)
	return map[string]any{result: t}, err
}

func (o order) run(p *packer, a *answer) (map[string]any, error) {
	var given Value
	if err := json.Unmarshal(o.Variables, &given); err != nil {
		return nil, err
	}
	before, globals := given.V.(map[string]any), maps.Clone(library)
	for _, name := range o.Code.Uses {
		delete(globals, name) // one that it does not read is there afterwards only if it has been set
	}
	for name, v := range before {
		globals[name] = toStarlark(v, o.Tables)
	}
	thread := &starlark.Thread{
		Print:      func(_ *starlark.Thread, text string) { a.Printed = fault.Clip(a.Printed+text+"\n", maxPrinted) },
		OnMaxSteps: func(t *starlark.Thread) { t.Cancel(fmt.Sprintf("it has passed the limit of %d steps", MaxSteps)) },
	}
	thread.SetMaxExecutionSteps(MaxSteps)
	file, err := o.Code.parse()
	if err == nil {
		err = starlark.ExecREPLChunk(file, thread, globals)
	}
	if err != nil {
		return nil, err
	}

	names, changed := o.Code.Uses, map[string]any{}
	if o.Code.Expression {
		names = []string{result}
	}
	for _, name := range names {
		if globals[name] == nil {
			continue
		}
		v, err := p.value(globals[name], 0)
		if old, read := before[name]; err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		} else if !read || !reflect.DeepEqual(v, old) {
			changed[name] = v
		}
	}
	return changed, nil
}

func toStarlark(v any, tables map[string][]byte) starlark.Value {
	switch v := v.(type) {
	case bool:
		return starlark.Bool(v)
	case int64:
		return starlark.MakeInt64(v)
	case float64:
		return starlark.Float(v)
	case string:
		return starlark.String(v)
	case File:
		return fileValue(v)
	case Table:
		return storedTable(v, tables[v.Hash])
	case []any:
		items := make([]starlark.Value, len(v))
		for i := range v {
			items[i] = toStarlark(v[i], tables)
		}
		return starlark.NewList(items)
	case map[string]any:
		entries := starlark.NewDict(len(v))
		for _, key := range slices.Sorted(maps.Keys(v)) {
			_ = entries.SetKey(starlark.String(key), toStarlark(v[key], tables)) // text can be a key
		}
		return entries
	}
	return starlark.None
}

// packer turns what a script has made into values. It keeps the bytes of new tables.
type packer struct {
	tables map[string][]byte
	count  int
}

func (p *packer) table(t votable.Table, form string) (Table, error) {
	if p.tables == nil {
		return Table{}, errors.New("a cell cannot hold a table")
	}
	data, err := votable.Write(t, form)
	hash := fmt.Sprintf("%x", sha256.Sum256(data))
	p.tables[hash] = data
	return Table{hash, len(t.Rows), len(t.Fields)}, err
}

func (p *packer) value(v starlark.Value, depth int) (_ any, err error) {
	if p.count++; depth > 32 || p.count > MaxValueBytes/2 {
		return nil, ErrTooLarge
	}
	switch v := v.(type) {
	case starlark.NoneType:
		return nil, nil
	case starlark.Bool:
		return bool(v), nil
	case starlark.Float:
		return float64(v), nil
	case starlark.String:
		return string(v), nil
	case starlark.Int:
		if n, ok := v.Int64(); ok {
			return n, nil
		}
		return nil, errors.New("an int is limited to 64 bits")
	case fileValue:
		return File(v), nil
	case *tableValue:
		if v.stored.Hash == "" {
			v.stored, err = p.table(v.content(), votable.Binary2)
		}
		return v.stored, err
	case *starlark.Dict:
		entries := make(map[string]any, v.Len())
		for key, item := range v.Entries() {
			name, ok := starlark.AsString(key)
			if !ok {
				return nil, fmt.Errorf("the keys of a Map must be text, and one is the %s %s", key.Type(), fault.Clip(key.String(), 80))
			} else if entries[name], err = p.value(item, depth+1); err != nil {
				return nil, err
			}
		}
		return entries, nil
	case starlark.Iterable:
		items := []any{}
		for item := range starlark.Elements(v) {
			next, err := p.value(item, depth+1)
			if items = append(items, next); err != nil {
				return nil, err
			}
		}
		return items, nil
	}
	return nil, fmt.Errorf("a variable cannot hold a %s", v.Type())
}
