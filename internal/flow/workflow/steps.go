package workflow

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"path"
	"strconv"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// step is one run of an activity, or one choice that it makes.
type step struct {
	State state `json:"state"`
	// Try is that of the workflow in which it began.
	Try int `json:"try,omitempty"`
	// Outcome is in the blob of the hash Spilled, if it is large.
	Outcome outcome `json:"outcome,omitzero"`
	Spilled string  `json:"spilled,omitempty"`
	// Stored and Held are the bytes that it has added to the workflow's.
	Stored int64          `json:"stored,omitempty"`
	Held   int64          `json:"held,omitempty"`
	Ticket jobstep.Ticket `json:"ticket,omitzero"`
	// Result names the job's answer, if its tool does.
	Result  string `json:"result,omitempty"`
	Printed string `json:"printed,omitempty"`
	// Error is why it has failed or, while it is begun, why it has to try again at Retry.
	Error    fault.Issue `json:"error,omitzero"`
	Failures int         `json:"failures,omitempty"`
	Retry    time.Time   `json:"retry,omitzero"`
	// Overruns counts the passes whose time has run out while it was at work.
	Overruns int `json:"overruns,omitempty"`

	run       *run
	item      store.Item
	leaveRoom func()
}

type state string

const (
	begun  state = "begun"
	done   state = "done"
	failed state = "failed"
)

// outcome is all that later steps get from one.
type outcome struct {
	Changes []change `json:"changes,omitempty"`
	// Choice is the branch that is taken, the items of a loop, or whether it goes on.
	Choice script.Value `json:"choice,omitzero"`
	// Saved is a file that it has stored, with the path as its Href.
	Saved *document.Result `json:"saved,omitempty"`
}

// journal has the steps of a run by their sort keys. Each is touched by one goroutine.
type journal struct {
	mutex        sync.Mutex
	steps        map[string]*step
	stored, held int64
}

func (r *run) loadSteps(ctx context.Context) error {
	r.steps = map[string]*step{}
	return store.Each(ctx, r.shelf.Store, store.Query{Partition: r.shelf.TaskName(r.record.Ident), After: stepPrefix, Before: stepPrefix + "~"}, func(item store.Item) error {
		s := &step{run: r, item: store.Item{Key: item.Key, Version: item.Version}}
		err := store.Decode(item, s)
		if r.steps[item.Sort], r.stored, r.held = s, r.stored+s.Stored, r.held+s.Held; s.State == failed && s.Try == r.record.Body.Try {
			r.halted.Store(true)
		}
		return err
	})
}

// stepError is the failure of a step, and so of the workflow.
type stepError struct{ fault.Issue }

func (e *stepError) Error() string { return e.String() }

// errHalted is the answer of a step that does not begin, because another has failed or the workflow is cancelled.
var errHalted = errors.New("the workflow has halted")

// maxFailures is how often a step is tried while a service does not answer, which is for about four minutes. A job is followed for ever.
const maxFailures = 9

// step returns the outcome of an activity at a place, which work gives unless it is stored.
func (r *run) step(ctx context.Context, a *language.Activity, place string, work func(*step) error) (outcome, error) {
	s, err := r.find(a, stepPrefix+strconv.Itoa(a.ID)+place)
	for err == nil && s.State == begun {
		if err = s.attempt(ctx, a, work); err != nil && r.shelf.InProcess() {
			if until, waits := asWait(err); waits && retry.Sleep(ctx, until.Sub(r.shelf.Clock())) == nil {
				err = nil
			}
		}
	}
	if s != nil {
		r.tally.note(a, s)
	}
	switch {
	case err != nil:
		return outcome{}, err
	case s.State == failed:
		return outcome{}, &stepError{s.Error}
	case s.Spilled != "":
		data, err := s.Get(ctx, s.Spilled)
		if err == nil {
			err = json.Unmarshal(data, &s.Outcome)
		}
		return s.Outcome, r.fatal(err)
	}
	return s.Outcome, nil
}

// fatal ends the whole pass if there is an error, so that no branch goes on while another is stuck.
func (r *run) fatal(err error) error {
	if err != nil {
		r.abandon(err)
	}
	return err
}

func (r *run) find(a *language.Activity, sort string) (*step, error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	s, try := r.steps[sort], r.record.Body.Try
	switch {
	case s != nil && (s.State == done || s.State == failed && s.Try == try):
		return s, nil
	case r.replayed:
		return s, errHalted
	case s != nil && s.State == begun:
		return s, nil
	case r.halted.Load():
		return nil, errHalted
	case s != nil:
		*s = step{State: begun, Try: try, Stored: s.Stored, Held: s.Held, run: r, item: s.item}
	case len(r.steps) >= MaxSteps:
		return nil, r.refuse(a, "the workflow has reached the limit of %d steps", MaxSteps)
	default:
		s = &step{State: begun, Try: try, run: r, item: store.Item{Key: r.shelf.Key(r.record.Ident, sort)}}
		r.steps[sort] = s
	}
	return s, nil
}

// refuse fails an activity for a reason that every pass would find again, and that so needs no record.
func (r *run) refuse(a *language.Activity, format string, args ...any) error {
	r.halted.Store(true)
	return &stepError{fault.Issue{Path: title(a), Line: a.Line, Text: fmt.Sprintf(format, args...)}}
}

// attempt calls work once, and stores what has come of it. It returns nil once the step has ended.
func (s *step) attempt(ctx context.Context, a *language.Activity, work func(*step) error) error {
	r := s.run
	if s.Retry.After(r.shelf.Clock()) {
		return waitUntil(s.Retry)
	} else if r.halted.Load() && s.item.Version > 0 && s.Ticket.Job == "" { // it has only been waiting to begin
		return errHalted
	}
	s.Outcome = outcome{}
	err := work(s)
	if err == nil {
		err = s.spill(ctx)
	}
	if s.leaveRoom != nil {
		s.leaveRoom()
		s.leaveRoom = nil
	}
	if err != nil && transfer.Overran(ctx) && s.Ticket.Job == "" {
		if s.Overruns++; s.Overruns < transfer.MaxOverruns {
			return cmp.Or(s.save(context.WithoutCancel(ctx)), err)
		}
		err = transfer.ErrOverran
	} else if _, waits := asWait(err); waits || err != nil && ctx.Err() != nil {
		s.Error, s.Failures = fault.Issue{}, 0
		r.tally.note(a, s)
		return err
	}
	s.State, s.Error = done, fault.Issue{}
	switch {
	case err == nil:
	case retry.IsFinal(err), fault.CodeOf(err) == fault.Invalid, s.Failures+1 >= maxFailures && s.Ticket.Job == "":
		s.State, s.Try, s.Outcome, s.Error = failed, r.record.Body.Try, outcome{}, issueOf(a, err)
		r.halted.Store(true)
	default:
		s.Failures++
		s.State, s.Outcome, s.Error, s.Retry = begun, outcome{}, issueOf(a, err), r.shelf.Clock().Add(retry.Background.After(s.Failures))
		r.tally.note(a, s)
	}
	return s.save(context.WithoutCancel(ctx)) // what is done is stored, even if the pass is being cut short
}

// issueOf gives an error its place: the line that the error names, or else the activity's.
func issueOf(a *language.Activity, err error) fault.Issue {
	issue := fault.Issue{Path: title(a), Line: a.Line, Text: fault.Clip(err.Error(), 1000)}
	if wrong, ok := err.(*fault.Error); ok && len(wrong.Issues) == 1 && wrong.Issues[0].Path == "" { //nolint:errorlint // a wrapped one is about another document
		issue.Line, issue.Text = cmp.Or(wrong.Issues[0].Line, a.Line), wrong.Issues[0].Text
	}
	return issue
}

func (s *step) save(ctx context.Context) error {
	stored := *s
	if s.Spilled != "" {
		stored.Outcome = outcome{}
	}
	err := s.run.shelf.Store.Write(ctx, store.PutRecord(s.item, stored))
	s.item.Version++
	return s.run.fatal(err)
}

// largestInline keeps the steps small that every pass reads.
const largestInline = 8 << 10

func (s *step) spill(ctx context.Context) error {
	var size script.Size
	tooLarge := size.Add(s.Outcome.Choice.V)
	for _, c := range s.Outcome.Changes {
		tooLarge = cmp.Or(tooLarge, size.Add(c.Value.V))
	}
	if tooLarge != nil {
		return retry.Final(tooLarge)
	} else if err := s.hold(size.Memory); err != nil {
		return err
	}
	data, _ := json.Marshal(s.Outcome) // of values
	if len(data) <= largestInline {
		return s.spend(len(data))
	}
	hash := fmt.Sprintf("%x", sha256.Sum256(data))
	err := s.Put(ctx, hash, data)
	if err == nil {
		s.Spilled = hash
	}
	return err
}

// hold counts its outcome, in place of that of any earlier try.
func (s *step) hold(bytes int64) error {
	r := s.run
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.held-s.Held+bytes > MaxHeld {
		return refusal("the values that the workflow's steps have given have reached the limit of %d MiB of memory; keep much data in a table or a file", MaxHeld>>20)
	}
	r.held, s.Held = r.held-s.Held+bytes, bytes
	return nil
}

func (s *step) spend(bytes int) error {
	r := s.run
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.stored+int64(bytes) > MaxStored {
		return retry.Final(fmt.Errorf("the workflow's tables and values have reached the limit of %d GiB", MaxStored>>30))
	}
	r.stored, s.Stored = r.stored+int64(bytes), s.Stored+int64(bytes)
	return nil
}

func (r *run) blobKey(hash string) string { return path.Join("workflows", r.record.Ident, hash) }

// Get implements script.Tables.
func (s *step) Get(ctx context.Context, hash string) ([]byte, error) {
	content, err := s.run.blobs.Open(ctx, s.run.blobKey(hash), 0)
	if err != nil {
		return nil, err
	}
	defer content.Close()
	return io.ReadAll(content)
}

// Put implements script.Tables.
func (s *step) Put(ctx context.Context, hash string, data []byte) error {
	if known, err := s.run.blobs.Open(ctx, s.run.blobKey(hash), 0); err == nil { // a step that waits makes its values again at each look
		return known.Close()
	} else if err := s.spend(len(data)); err != nil {
		return err
	}
	return s.run.blobs.Put(ctx, s.run.blobKey(hash), bytes.NewReader(data), int64(len(data)))
}
