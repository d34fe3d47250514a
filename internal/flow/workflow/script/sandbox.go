package script

import (
	"bytes"
	"context"
	"encoding/gob"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/ratelimit"
)

// Limits of one run of some code.
const (
	MaxSteps  = 50_000_000
	MaxMemory = 256 << 20
	MaxTime   = 30 * time.Second
)

// Sandbox runs code, and reads tables, in worker processes.
//
// Starlark counts steps, and can reach nothing outside itself. But it counts no memory, and
// one step can ask for gigabytes or sort for minutes. A process is what can be held to a size, and stopped.
// Workers are kept for a while, since starting one takes far longer than most code does.
type Sandbox struct {
	turns ratelimit.Semaphores
	mutex sync.Mutex
	idle  []*worker
}

// Workers is how many pieces of code run at one time. The rest wait, and hold no memory meanwhile.
const Workers = 4

const keptIdle = 20 * time.Second

// Tables keeps the content of tables, by its hash.
type Tables interface {
	Get(ctx context.Context, hash string) ([]byte, error)
	Put(ctx context.Context, hash string, data []byte) error
}

// Outcome is what code has done.
type Outcome struct {
	// Value is that of an expression. Changed has the variables that a script has changed, or has set without reading them.
	Value   any
	Changed map[string]any
	Printed string
}

// Run runs code with the variables that it uses. If the code is to blame for an error, that is a fault.Invalid with a line.
func (s *Sandbox) Run(ctx context.Context, c Code, variables map[string]any, tables Tables) (out Outcome, err error) {
	release, err := s.turns.Take(ctx, "", Workers)
	if err != nil {
		return out, err
	}
	defer release()
	o, used, size := order{Code: c, Tables: map[string][]byte{}}, map[string]any{}, 0
	for _, name := range c.Reads {
		used[name] = Map(variables[name], func(leaf any) any {
			if t, ok := leaf.(Table); ok && err == nil && o.Tables[t.Hash] == nil {
				o.Tables[t.Hash], err = tables.Get(ctx, t.Hash)
				if size += len(o.Tables[t.Hash]); size > MaxMemory/4 {
					err = fault.At(fault.Invalid, fault.Issue{Line: c.Line, Text: fmt.Sprintf("the tables that it names are past the limit of %d MiB in all", MaxMemory/4>>20)})
				}
			}
			return leaf
		})
	}
	if err != nil {
		return out, err
	}
	o.Variables, _ = json.Marshal(Value{used}) // of values
	a, changed, err := s.ask(ctx, o)
	for hash, data := range a.Tables {
		if err == nil {
			err = tables.Put(ctx, hash, data)
		}
	}
	return Outcome{changed[result], changed, a.Printed}, err
}

// Converted is a table that has been read, and written anew.
type Converted struct {
	Table
	Data []byte
	// Overflow says that the service which it is from has cut it short.
	Overflow bool
}

// Convert reads one table of a document, as votable.Read does, and writes it in a form.
func (s *Sandbox) Convert(ctx context.Context, data []byte, which, form string) (Converted, error) {
	release, err := s.turns.Take(ctx, "", Workers)
	if err != nil {
		return Converted{}, err
	}
	defer release()
	a, changed, err := s.ask(ctx, order{Data: data, Which: which, Form: form})
	t, _ := changed[result].(Table)
	return Converted{t, a.Tables[t.Hash], a.Overflow}, err
}

func (s *Sandbox) ask(ctx context.Context, o order) (a answer, changed map[string]any, _ error) {
	w, err := s.take()
	if err != nil {
		return a, nil, fmt.Errorf("start a sandbox: %w", err)
	}
	if a, err = w.ask(ctx, o); err != nil {
		return a, nil, err
	}
	s.keep(w)
	if a.Failure != nil {
		return a, nil, fault.At(fault.Invalid, *a.Failure)
	}
	var v Value
	err = json.Unmarshal(a.Changed, &v)
	changed, _ = v.V.(map[string]any)
	return a, changed, err
}

type worker struct {
	process *exec.Cmd
	orders  *gob.Encoder
	answers *gob.Decoder
	// lastWords is the start of what it prints if it dies.
	lastWords chan []byte
	retire    *time.Timer
}

func (s *Sandbox) take() (_ *worker, err error) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	if last := len(s.idle) - 1; last >= 0 {
		w := s.idle[last]
		s.idle = s.idle[:last]
		w.retire.Stop()
		return w, nil
	}
	program, err := os.Executable() // whose main calls Init
	if err != nil {
		return nil, err
	}
	w := &worker{process: exec.Command(program), lastWords: make(chan []byte, 1)}
	w.process.Env = []string{workerVariable + "=yes", "GOMAXPROCS=2"} // and none of the planner's credentials
	in, noInput := w.process.StdinPipe()
	out, noOutput := w.process.StdoutPipe()
	said, noErrors := w.process.StderrPipe()
	if err := errors.Join(noInput, noOutput, noErrors); err != nil {
		return nil, err
	} else if err := w.process.Start(); err != nil {
		return nil, err
	}
	go func() {
		start, _ := io.ReadAll(io.LimitReader(said, 1000)) // whatever there is
		w.lastWords <- start
		_, _ = io.Copy(io.Discard, said)
	}()
	w.orders, w.answers = gob.NewEncoder(in), gob.NewDecoder(out)
	return w, nil
}

func (s *Sandbox) keep(w *worker) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.idle, w.retire = append(s.idle, w), time.AfterFunc(keptIdle, func() {
		s.mutex.Lock()
		defer s.mutex.Unlock()
		if i := slices.Index(s.idle, w); i >= 0 {
			s.idle = slices.Delete(s.idle, i, i+1)
			w.end()
		}
	})
}

func (w *worker) end() (lastWords []byte) {
	_ = w.process.Process.Kill() // it may have ended by itself
	lastWords = <-w.lastWords
	_ = w.process.Wait()
	return lastWords
}

var exhausted = regexp.MustCompile(`out of memory|cannot allocate memory|stack (overflow|exceeds)`)

// ask ends the worker if it fails.
func (w *worker) ask(ctx context.Context, o order) (a answer, _ error) {
	limited, cancel := context.WithTimeout(ctx, MaxTime)
	defer cancel()
	spare := context.AfterFunc(limited, func() { _ = w.process.Process.Kill() })
	err := w.orders.Encode(o)
	if err == nil {
		err = w.answers.Decode(&a)
	}
	if spare() && err == nil {
		return a, nil
	}
	past := func(format string, args ...any) error {
		return fault.At(fault.Invalid, fault.Issue{Line: o.Code.Line, Text: "it has passed the limit of " + fmt.Sprintf(format, args...)})
	}
	switch said := w.end(); {
	case ctx.Err() != nil:
		return a, ctx.Err()
	case limited.Err() != nil:
		return a, past("%.0f seconds", MaxTime.Seconds())
	case exhausted.Match(said):
		return a, past("%d MiB of memory", MaxMemory>>20)
	default:
		return a, fmt.Errorf("the sandbox ended: %w %s", err, bytes.TrimSpace(said))
	}
}
