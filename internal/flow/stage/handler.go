package stage

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/background"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

const (
	// maxWork bounds the chunks that a stage has in hand. With so many that fail, it reads no more.
	maxWork = 100
	// maxJobs is how many may fail for one chunk before the stage waits for its owner, since each costs money.
	maxJobs = 5
)

// passage is one pass over one stage.
type passage struct {
	*Service
	surroundings
	progress
	record *record
	rule   rule
	job    document.Request
	// saved is the progress as it was last stored. next is when the next pass is due, if one is.
	saved []byte
	next  time.Time
}

// handle takes a stage as far as it can go now.
func (s *Service) handle(ctx context.Context, ident string) (background.Result, error) {
	r, err := s.shelf.Load(ctx, ident)
	if err != nil {
		return background.Result{}, err
	}
	if r == nil {
		return background.Done(), nil
	}
	p := &passage{Service: s, record: r, rule: r.Body.Rule, progress: r.Body.Progress}
	p.saved, _ = json.Marshal(p.progress) // of plain data
	if r.Gone {
		return background.Done(), p.end(ctx)
	}
	if p.Retried != r.Body.Retries { // every input is looked at again, as make would
		p.Retried, p.Status, p.State, p.Drained, p.Skipped, p.Failures = r.Body.Retries, document.Running, "", false, 0, 0
		for _, w := range p.Work {
			w.Failures, w.Spent, w.Carry.Overruns, w.Trouble = 0, 0, 0, flowdoc.Trouble{}
		}
	}

	if err = p.open(ctx); err == nil {
		err = p.advance(ctx)
	}
	switch {
	case ctx.Err() != nil:
		return background.Result{}, ctx.Err()
	case err == nil:
		p.Failing, p.Failures, p.Trouble = "", 0, flowdoc.Trouble{}
	case faultOf(err) == "PipeNotFound" && p.Status == document.Completed:
		return background.Done(), nil
	case faultOf(err) == "PipeNotFound":
		if err := p.cancel(ctx); err != nil {
			return background.Result{}, err
		}
		p.Status, p.Work, p.Trouble, p.next = document.Failed, nil, flowdoc.Trouble{Error: err.Error()}, time.Time{}
	default:
		p.Failures++
		p.Failing, p.Trouble = "", p.trouble(err, p.Failures)
		if blamed, ok := errors.AsType[*serviceError](err); ok {
			p.Failing = blamed.service
		}
		p.next = p.Trouble.Retry
	}
	if err := p.save(ctx); err != nil {
		return background.Result{}, err
	}
	if p.next.IsZero() {
		return background.Done(), nil
	}
	return background.AgainAt(p.next), nil
}

func (p *passage) trouble(err error, failures int) flowdoc.Trouble {
	return flowdoc.Trouble{Error: fault.Clip(err.Error(), 500), Retry: p.shelf.Clock().Add(retry.Background.After(failures)).UTC()}
}

func (p *passage) save(ctx context.Context) error {
	now, _ := json.Marshal(p.progress) // of plain data
	if slices.Equal(now, p.saved) {
		return nil
	}
	_, err := p.shelf.Update(ctx, p.record.Ident, func(r *record) []store.Change { r.Body.Progress = p.progress; return nil })
	if err == nil {
		p.saved = now
	}
	return err
}

func (p *passage) open(ctx context.Context) error {
	var hidden secrets
	if err := p.shelf.Unseal(ctx, p.seal, p.record.Ident, secretsItem, &hidden); err != nil {
		return err
	}
	reading, err := request.Read(hidden.Request)
	if p.job = reading.Request; err != nil {
		return err
	}
	if p.Services == nil {
		if err := p.listen(ctx, p.record, true); err != nil {
			return err
		}
	}
	if p.surroundings, err = p.connect(ctx, p.record, hidden); err == nil {
		p.Services = slices.Compact(slices.Sorted(slices.Values([]string{plannerService, p.input.pipes, p.input.files, p.output.pipes, p.output.files})))
	}
	return err
}

// cancel stops the jobs that are under way. Their folders are managed storage, and go by themselves.
func (p *passage) cancel(ctx context.Context) error {
	acting, err := p.deputy.For(ctx, p.record.Owner.Identity())
	if retry.IsFinal(err) { // the operator has removed its owner, and can cancel these too
		return nil
	}
	for i := 0; err == nil && i < len(p.Work); i++ {
		_, err = jobstep.Runner{Planner: acting.Planner}.Cancel(ctx, p.Work[i].Ticket)
	}
	return err
}

func (p *passage) end(ctx context.Context) error {
	if err := errors.Join(p.cancel(ctx), p.listen(ctx, p.record, false)); err != nil {
		return err
	}
	return p.shelf.Clear(ctx, p.record)
}

func (p *passage) advance(ctx context.Context) error {
	for _, name := range p.output.Lost {
		if chunk, ours := rename(name, p.rule.Target, p.rule.Pattern); ours && len(p.Work) < maxWork {
			p.add(chunk)
		}
	}
	// A pass that is very busy ends now and then, so that it sees what its owner has said meanwhile.
	for began, more := p.shelf.Clock(), true; more; {
		p.next = time.Time{}
		read, err := p.read(ctx)
		before := len(p.Work)
		if err != nil {
			return err
		} else if err := p.work(ctx); err != nil {
			return err
		}
		if more = read > 0 || len(p.Work) < before; more && p.shelf.Clock().Sub(began) > time.Second {
			p.next = began
			return nil
		}
	}

	switch now := p.shelf.Clock(); {
	case !p.Drained && p.rule.Input.Planner != "", p.rule.Output.Planner != "" && p.Status == document.Running:
		p.next = iso8601.Sooner(p.next, now.Add(max(retry.Poll(now.Sub(p.Heard)), 250*time.Millisecond)))
	case !p.Drained, p.rule.Output.Planner != "": // our own pipes tell us, but only as a hint
		p.next = iso8601.Sooner(p.next, now.Add(background.MaxWakeDelay))
	}
	if p.Status = document.Running; !p.Drained || len(p.Work) > 0 {
		return nil
	}
	if !p.rule.KeepOpen && p.output.Status != flowdoc.PipeClosed {
		if _, err := client.SetStatus[flowdoc.Pipe](ctx, p.output.service, client.Route("pipes", p.output.Ident), flowdoc.PipeClosed); err != nil {
			return blame(p.output.pipes, err)
		}
	}
	p.Status = document.Completed
	return nil
}

func (p *passage) add(chunk string) {
	if !slices.ContainsFunc(p.Work, func(w *work) bool { return w.Chunk == chunk }) {
		p.Work = append(p.Work, &work{Chunk: chunk})
	}
}

// read takes as many chunks from the input pipe as could be started.
func (p *passage) read(ctx context.Context) (count int, _ error) {
	room := p.rule.Parallel
	for _, w := range p.Work {
		if w.Error == "" {
			room--
		}
	}
	if room = min(room, maxWork-len(p.Work)); room <= 0 || p.Drained {
		return 0, nil
	}
	news, err := p.input.service.Chunks(ctx, p.input.Ident, p.State, room, 0)
	if err != nil {
		return 0, blame(p.input.pipes, err)
	}
	for _, uri := range news.Chunks[:min(len(news.Chunks), room)] {
		node, err := vos.Parse(uri)
		if _, fits := rename(node.Name(), p.rule.Pattern, p.rule.Target); fits && err == nil {
			p.add(node.Name())
		} else {
			p.Skipped++
		}
		p.Heard = p.shelf.Clock()
	}
	p.State, p.Drained = news.State, news.Closed
	return len(news.Chunks), nil
}

// work takes each chunk as far as it can go now. A fault of one chunk is kept with it; that of a service is returned.
func (p *passage) work(ctx context.Context) error {
	booked, crowded := 0, false
	for _, w := range p.Work {
		if w.Ticket.Job != "" {
			booked++
		}
	}
	for _, w := range slices.Clone(p.Work) {
		fresh := w.Ticket.Job == ""
		if w.Retry.After(p.shelf.Clock()) {
			p.next = iso8601.Sooner(p.next, w.Retry)
			continue
		} else if fresh && (crowded || booked >= p.rule.Parallel || w.Spent >= maxJobs) {
			continue
		}
		again, err := p.make(ctx, w)
		if fresh && w.Ticket.Job != "" {
			booked++
		}
		switch {
		case !again.IsZero():
			p.next, w.Trouble = iso8601.Sooner(p.next, again), flowdoc.Trouble{}
			crowded = crowded || w.Ticket.Job == "" // so the others would find no room either
		case err == nil:
			p.Work = slices.DeleteFunc(p.Work, func(other *work) bool { return other == w })
		case retry.IsFinal(err):
			w.Failures++
			if w.Trouble = p.trouble(err, w.Failures); w.Spent >= maxJobs {
				w.Error, w.Retry = fmt.Sprintf("%d jobs have failed, so it waits for you to retry; %s", w.Spent, w.Error), time.Time{}
				p.next = p.shelf.Clock() // another chunk can have its place
			}
			p.next = iso8601.Sooner(p.next, w.Retry)
		default:
			return err
		}
	}
	return nil
}

// make works on one chunk. While its job has not ended, it returns the time at which to call it again.
// It returns the zero time and no error once the output pipe has the chunk's target.
func (p *passage) make(ctx context.Context, w *work) (again time.Time, err error) {
	target, _ := rename(w.Chunk, p.rule.Pattern, p.rule.Target)
	if err := vos.CheckName(target); err != nil {
		return time.Time{}, retry.Final(err)
	}
	if w.Folder == "" {
		if there, err := p.output.announce(ctx, target); there || err != nil {
			return time.Time{}, err
		} else if err := p.needInput(ctx, w.Chunk); err != nil {
			return time.Time{}, err
		}
		w.Folder = ".making-" + strings.ToLower(rand.Text())
	}
	save := func() error { return p.save(context.WithoutCancel(ctx)) }
	j, again, err := p.desk.Advance(ctx, &w.Ticket, func() (document.Request, error) {
		return p.rule.job(p.job, w.Chunk, p.input.at(w.Chunk), p.output.at(w.Folder)), nil
	}, save)
	if !again.IsZero() {
		return again, nil
	}
	if err != nil && !retry.IsFinal(err) {
		return time.Time{}, blame(plannerService, err)
	} else if err = cmp.Or(err, jobstep.Failure(j)); err == nil {
		w.Carry.Save = save
		if err = p.deliver(ctx, w, target); err != nil && !retry.IsFinal(err) {
			return time.Time{}, err
		}
	}

	// A folder that stays is managed storage, and goes at the end of its lifetime.
	_ = p.output.space.DeleteAll(ctx, p.output.folder.Join(w.Folder))
	if err == nil {
		p.Made++
	} else if w.Ticket.Accepted {
		w.Spent, w.Failed = w.Spent+1, w.Ticket.Job
	}
	w.Folder, w.Ticket, w.Carry = "", jobstep.Ticket{}, vosclient.Progress{}
	return time.Time{}, err
}

// needInput announces a chunk again that the input's destination has lost. The pipe then
// moves it once more, or else lists it as lost, for the stage before this one to make it.
func (p *passage) needInput(ctx context.Context, chunk string) error {
	if _, err := p.input.space.Stat(ctx, p.input.folder.Join(chunk)); !vos.Missing(err) {
		return blame(p.input.files, err)
	}
	if _, err := p.input.announce(ctx, chunk); err != nil {
		return err
	}
	return retry.Final(errors.New("it has been lost, and the input pipe was asked for it again"))
}

// deliver puts what a completed job has saved into the output pipe. Until then no part of it can pass for a chunk.
func (p *passage) deliver(ctx context.Context, w *work, target string) error {
	from, to := p.output.folder.Join(w.Folder).Join(target), p.output.folder.Join(target)
	carrier := vosclient.Carrier{From: p.output.space, To: p.output.space}
	err := carrier.Carry(ctx, from, to, &w.Carry)
	if err != nil && !vos.Missing(err) {
		return blame(p.output.files, errors.New(err.Error())) // not final, whatever it is: the job need not run again
	}
	if there, err := p.output.announce(ctx, target); there || err != nil { // it may have been delivered by a pass that was cut short
		return err
	}
	return retry.Final(fmt.Errorf("its job wrote no file %s", fault.Quote(path.Join(outputs, target))))
}
