package script

import (
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"reflect"
	"runtime/debug"
	"runtime/metrics"
	"time"

	"go.starlark.net/starlark"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/votable"
)

// This file is the code that runs inside a worker process.

const (
	maxPrintedBytes     = 500
	maxFailureBytes     = 1000
	memoryCheckInterval = 20 * time.Millisecond
)

// Init must be the first call in the main function of any program that uses a Sandbox, because a Sandbox starts the
// same program again as its worker. In a worker, Init serves requests and never returns. Otherwise it does nothing.
func Init() {
	if os.Getenv(workerEnvVar) == "" {
		return
	}

	debug.SetMemoryLimit(MaxMemory * 3 / 4) // Go then collects garbage well before watchMemory would end the worker.
	debug.SetMaxStack(MaxMemory / 4)
	limitMemory()
	go watchMemory()

	serveRequests()
	os.Exit(0)
}

// watchMemory ends the worker if its heap grows past MaxMemory. The operating system's limit is higher, or absent.
func watchMemory() {
	// This metric of the Go runtime is the size of the heap's objects, including garbage that has not been freed yet.
	samples := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	for range time.Tick(memoryCheckInterval) {
		metrics.Read(samples)
		if samples[0].Value.Uint64() > MaxMemory {
			fmt.Fprintln(os.Stderr, "out of memory") // The Sandbox looks for these words: see outOfMemory.
			os.Exit(2)
		}
	}
}

// serveRequests answers requests until the Sandbox closes the pipes.
func serveRequests() {
	requests := gob.NewDecoder(os.Stdin)
	responses := gob.NewEncoder(os.Stdout)
	for {
		var req request
		if err := requests.Decode(&req); err != nil {
			return
		}
		if err := responses.Encode(handle(req)); err != nil {
			return
		}
	}
}

// handle answers one request. It reports any error or panic in the response's Failure.
func handle(req request) (resp response) {
	defer func() {
		if cause := recover(); cause != nil {
			resp = response{Failure: &fault.Issue{Line: req.Code.Line, Text: fmt.Sprint(cause)}}
		}
	}()

	h := &handler{request: req, converter: converter{newTables: map[string][]byte{}}}
	changed, err := h.execute()
	if err != nil {
		return response{Printed: h.printed, Failure: failureOf(err, req.Code)}
	}
	return response{
		Changed:  changed,
		Tables:   h.converter.newTables,
		Printed:  h.printed,
		Overflow: h.overflow,
	}
}

// failureOf turns an error into an issue. If Starlark knows where the error happened, the issue has the line of the
// innermost call. Otherwise it has the line on which the code starts.
func failureOf(err error, code Code) *fault.Issue {
	issue := &fault.Issue{Line: code.Line, Text: fault.Truncate(err.Error(), maxFailureBytes)}

	evalErr, ok := errors.AsType[*starlark.EvalError](err)
	if !ok {
		return issue
	}
	for _, frame := range evalErr.CallStack {
		if frame.Pos.Line > 0 { // The frame of a built-in function has no line.
			issue.Line = code.Line + int(frame.Pos.Line) - 1
		}
	}
	return issue
}

// handler holds the state of one request while the worker serves it.
type handler struct {
	request   request
	converter converter
	printed   string
	overflow  bool
}

// execute runs the request's code or converts its table, and returns the content of response.Changed.
func (h *handler) execute() ([]byte, error) {
	work := h.runCode
	if h.request.Form != "" {
		work = h.convertTable
	}
	changed, err := work()
	if err != nil {
		return nil, err
	}

	encoded, err := json.Marshal(Value{V: changed})
	if err != nil {
		return nil, fmt.Errorf("encode the changed variables: %w", err)
	}
	if len(encoded) > MaxValueBytes {
		return nil, ErrTooLarge
	}
	return encoded, nil
}

func (h *handler) convertTable() (map[string]any, error) {
	content, err := votable.Read(h.request.Data, h.request.Which)
	if err != nil {
		return nil, err
	}
	h.overflow = content.Overflow

	table, err := h.converter.encodeTable(content, h.request.Form)
	if err != nil {
		return nil, err
	}
	return map[string]any{resultVariable: table}, nil
}

// runCode runs the request's code, and returns the variables that have changed.
func (h *handler) runCode() (map[string]any, error) {
	var decoded Value
	if err := json.Unmarshal(h.request.Variables, &decoded); err != nil {
		return nil, fmt.Errorf("decode the variables: %w", err)
	}
	before := decoded.V.(map[string]any)

	globals := maps.Clone(library)
	// A variable may have the name of a library function, such as sum. The function is removed,
	// so that it is not mistaken for the variable's new value if the code never sets the variable.
	for _, name := range h.request.Code.Uses {
		delete(globals, name)
	}
	for name, value := range before {
		globals[name] = toStarlark(value, h.request.Tables)
	}

	file, err := h.request.Code.parse()
	if err != nil {
		return nil, err
	}
	// Unlike ExecFile, ExecREPLChunk starts from the given globals, and leaves their new values in the same map.
	if err := starlark.ExecREPLChunk(file, h.newThread(), globals); err != nil {
		return nil, err
	}
	return h.changedVariables(before, globals)
}

// newThread returns a thread that records what the code prints, and stops the code after MaxSteps.
func (h *handler) newThread() *starlark.Thread {
	thread := &starlark.Thread{
		Print: func(_ *starlark.Thread, text string) {
			h.printed = fault.Truncate(h.printed+text+"\n", maxPrintedBytes)
		},
		OnMaxSteps: func(thread *starlark.Thread) {
			thread.Cancel(fmt.Sprintf("it has passed the limit of %d steps", MaxSteps))
		},
	}
	thread.SetMaxExecutionSteps(MaxSteps)
	return thread
}

// changedVariables returns the variables whose values differ from before, and the variables that were set without being read.
// For an expression it returns only the result.
func (h *handler) changedVariables(before map[string]any, globals starlark.StringDict) (map[string]any, error) {
	names := h.request.Code.Uses
	if h.request.Code.Expression {
		names = []string{resultVariable}
	}

	changed := map[string]any{}
	for _, name := range names {
		if globals[name] == nil {
			continue // The code neither read the variable nor reached an assignment to it.
		}
		value, err := h.converter.fromStarlark(globals[name], 0)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		old, wasRead := before[name]
		if !wasRead || !reflect.DeepEqual(value, old) {
			changed[name] = value
		}
	}
	return changed, nil
}
