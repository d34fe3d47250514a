package runnertest

import (
	"context"
	"errors"
	"sync"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
)

// fakePlanner implements agentapi.Planner. It gives agents the orders that a test has set, and keeps what they send.
type fakePlanner struct {
	mutex sync.Mutex
	// jobs is indexed by the job's ident.
	jobs map[string]*jobState
}

// jobState is what the fake planner knows of one job.
type jobState struct {
	token  string
	orders agentmsg.Orders

	// report is the agent's latest report. Once a report has an outcome, later reports do not replace it.
	report agentmsg.Report
	log    []byte
	// claimants has the name of each agent whose claim was granted.
	claimants map[string]bool

	// denyClaim makes the planner refuse every claim.
	denyClaim bool
	// isDown makes every call fail, as if the planner were not running.
	isDown bool
	// goDownAfterClaim sets isDown once the planner has granted the claim.
	goDownAfterClaim bool
}

func newFakePlanner() *fakePlanner {
	return &fakePlanner{jobs: map[string]*jobState{}}
}

func (p *fakePlanner) addJob(ident string, state *jobState) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	p.jobs[ident] = state
}

// withJob lets a test read or change a job's state.
func (p *fakePlanner) withJob(ident string, use func(*jobState)) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	use(p.jobs[ident])
}

// admit returns the state of the calling agent's job. The caller must hold the mutex.
func (p *fakePlanner) admit(credentials agentmsg.Credentials) (*jobState, error) {
	state := p.jobs[credentials.Job]
	if state == nil || state.token != credentials.Token {
		return nil, fault.New(fault.NotFound, "no such task")
	}
	if state.isDown {
		return nil, errors.New("the planner is down")
	}
	return state, nil
}

func (p *fakePlanner) Orders(_ context.Context, credentials agentmsg.Credentials, _ iso8601.Duration) (agentmsg.Orders, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	state, err := p.admit(credentials)
	if err != nil {
		return agentmsg.Orders{}, err
	}
	return state.orders, nil
}

func (p *fakePlanner) Report(_ context.Context, credentials agentmsg.Credentials, report agentmsg.Report) (agentmsg.Orders, error) {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	state, err := p.admit(credentials)
	if err != nil {
		return agentmsg.Orders{}, err
	}

	if report.Claim {
		if state.denyClaim {
			return agentmsg.Orders{}, fault.New(fault.WrongStatus, "another agent has this job")
		}
		state.claimants[credentials.Agent] = true
		state.isDown = state.goDownAfterClaim
		state.goDownAfterClaim = false
	}
	if state.report.Outcome == nil {
		state.report = report
	}
	return state.orders, nil
}

func (*fakePlanner) Record(context.Context, agentmsg.Credentials, agentmsg.Page) error {
	return fault.New(fault.Invalid, "no task of this suite has that many results")
}

func (p *fakePlanner) AppendLog(_ context.Context, credentials agentmsg.Credentials, offset int64, data []byte) error {
	p.mutex.Lock()
	defer p.mutex.Unlock()

	state, err := p.admit(credentials)
	if err != nil {
		return err
	}

	// A call that the agent gave up on may arrive after the longer call that replaced it.
	// So some of the data, or all of it, may be in the log already.
	alreadyStored := int64(len(state.log)) - offset
	if alreadyStored < 0 {
		return fault.New(fault.Invalid, "the log has a gap")
	}
	if alreadyStored < int64(len(data)) {
		state.log = append(state.log, data[alreadyStored:]...)
	}
	return nil
}
