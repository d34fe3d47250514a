package script

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/ratelimit"
)

// These limits apply to one run of a script or an expression.
const (
	MaxSteps  = 50_000_000 // These are steps of Starlark's interpreter, not steps of a workflow.
	MaxMemory = 256 << 20
	MaxTime   = 30 * time.Second

	// maxInputTableBytes limits the total size of the tables in the variables that the code reads.
	maxInputTableBytes = MaxMemory / 4
)

// MaxWorkers is how many pieces of code one Sandbox runs at a time. Other calls wait, and load their tables only afterwards.
const MaxWorkers = 4

// idleTimeout is how long an unused worker is kept.
const idleTimeout = 20 * time.Second

// Sandbox runs code, and reads tables, in worker processes. The zero value is ready to use.
//
// Starlark counts steps, and can reach nothing outside itself. But it does not count memory, and a single step can
// allocate gigabytes or sort for minutes. Only a separate process can be limited in size, and stopped at any moment.
// Workers are reused, because starting a worker takes far longer than running most code.
type Sandbox struct {
	// slots limits the calls in progress to MaxWorkers. All calls share one count, under the empty key.
	slots ratelimit.Semaphores

	mutex sync.Mutex // It guards idle, and the idleTimer of each worker.
	idle  []*workerProcess
}

// TableStore stores the content of tables by hash.
type TableStore interface {
	Get(ctx context.Context, hash string) ([]byte, error)
	Put(ctx context.Context, hash string, data []byte) error
}

// Outcome is the result of running code.
type Outcome struct {
	// Value is the value of an expression.
	Value any
	// Changed holds the variables that a script has changed, or has set without reading them.
	Changed map[string]any
	// Printed is the start of what the code has printed. It is set even if the code then failed.
	Printed string
}

// Run runs compiled code with the given variables. It reads the tables that the variables refer to from the TableStore,
// and stores new tables there. An error that the code has caused is a fault.Invalid with a line.
func (s *Sandbox) Run(ctx context.Context, code Code, variables map[string]any, tables TableStore) (Outcome, error) {
	release, err := s.slots.Acquire(ctx, "", MaxWorkers)
	if err != nil {
		return Outcome{}, err
	}
	defer release()

	req, err := newRunRequest(ctx, code, variables, tables)
	if err != nil {
		return Outcome{}, err
	}
	resp, changed, err := s.call(ctx, req)
	if err != nil {
		return Outcome{Printed: resp.Printed}, err
	}

	for hash, data := range resp.Tables {
		// The error is not wrapped, because it may be a refusal that is shown to the user.
		if err := tables.Put(ctx, hash, data); err != nil {
			return Outcome{Printed: resp.Printed}, err
		}
	}
	return Outcome{Value: changed[resultVariable], Changed: changed, Printed: resp.Printed}, nil
}

// newRunRequest returns a request that holds only the variables that the code reads.
func newRunRequest(ctx context.Context, code Code, variables map[string]any, tables TableStore) (request, error) {
	inputs := map[string]any{}
	var hashes []string
	for _, name := range code.Reads {
		inputs[name] = variables[name]
		hashes = appendTableHashes(hashes, variables[name])
	}

	contents := map[string][]byte{}
	totalBytes := 0
	for _, hash := range hashes {
		if contents[hash] != nil {
			continue
		}
		data, err := tables.Get(ctx, hash)
		if err != nil {
			return request{}, err
		}
		totalBytes += len(data)
		if totalBytes > maxInputTableBytes {
			return request{}, invalidAt(code.Line, "the tables that it names are past the limit of %d MiB in all", maxInputTableBytes>>20)
		}
		contents[hash] = data
	}

	encoded, err := json.Marshal(Value{V: inputs})
	if err != nil {
		return request{}, fmt.Errorf("encode the variables for the sandbox: %w", err)
	}
	return request{Code: code, Variables: encoded, Tables: contents}, nil
}

// appendTableHashes appends the hash of every table in a value, at any depth.
func appendTableHashes(hashes []string, value any) []string {
	switch value := value.(type) {
	case Table:
		hashes = append(hashes, value.Hash)
	case []any:
		for _, item := range value {
			hashes = appendTableHashes(hashes, item)
		}
	case map[string]any:
		for _, item := range value {
			hashes = appendTableHashes(hashes, item)
		}
	}
	return hashes
}

// Converted is a table that Convert has read and written again.
type Converted struct {
	Table
	Data []byte
	// Overflow reports that the service that made the table has left out some of its rows.
	Overflow bool
}

// Convert reads one table of a VOTable document, and writes it in one of votable.Forms. selector chooses the table, as in votable.Read.
func (s *Sandbox) Convert(ctx context.Context, data []byte, selector, form string) (Converted, error) {
	release, err := s.slots.Acquire(ctx, "", MaxWorkers)
	if err != nil {
		return Converted{}, err
	}
	defer release()

	resp, changed, err := s.call(ctx, request{Data: data, Which: selector, Form: form})
	if err != nil {
		return Converted{}, err
	}
	table, _ := changed[resultVariable].(Table)
	return Converted{Table: table, Data: resp.Tables[table.Hash], Overflow: resp.Overflow}, nil
}

// call has a worker serve a request. It returns the response, and the decoded content of its field Changed.
// If the code has failed, the response comes with the error, so that the caller has what the code printed.
func (s *Sandbox) call(ctx context.Context, req request) (response, map[string]any, error) {
	worker, err := s.getWorker()
	if err != nil {
		return response{}, nil, fmt.Errorf("start a sandbox: %w", err)
	}
	resp, err := worker.call(ctx, req)
	if err != nil {
		return response{}, nil, err
	}
	s.putWorker(worker)

	if resp.Failure != nil {
		return resp, nil, fault.FromIssues(fault.Invalid, *resp.Failure)
	}
	var decoded Value
	if err := json.Unmarshal(resp.Changed, &decoded); err != nil {
		return resp, nil, fmt.Errorf("decode the sandbox's answer: %w", err)
	}
	changed, _ := decoded.V.(map[string]any)
	return resp, changed, nil
}

// getWorker returns the idle worker that was used last, or starts a new one.
func (s *Sandbox) getWorker() (*workerProcess, error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	if len(s.idle) == 0 {
		return startWorker()
	}
	last := len(s.idle) - 1
	worker := s.idle[last]
	s.idle = s.idle[:last]
	worker.idleTimer.Stop()
	return worker, nil
}

// putWorker keeps a worker for idleTimeout, so that another call can use it.
func (s *Sandbox) putWorker(worker *workerProcess) {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	s.idle = append(s.idle, worker)
	worker.idleTimer = time.AfterFunc(idleTimeout, func() { s.stopIfIdle(worker) })
}

// stopIfIdle stops a worker whose idle timer has fired, unless a call has taken the worker in the meantime.
func (s *Sandbox) stopIfIdle(worker *workerProcess) {
	s.mutex.Lock()
	defer s.mutex.Unlock()

	if i := slices.Index(s.idle, worker); i >= 0 {
		s.idle = slices.Delete(s.idle, i, i+1)
		worker.stop()
	}
}

// invalidAt returns an error that blames the code on a line of the user's document.
func invalidAt(line int, format string, args ...any) error {
	return fault.FromIssues(fault.Invalid, fault.Issue{Line: line, Text: fmt.Sprintf(format, args...)})
}
