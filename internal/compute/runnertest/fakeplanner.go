package runnertest

import (
	"context"
	"errors"
	"sync"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/agentmsg"
)

// planner is the far end of the agents' uplink. It gives the orders that a test wrote, and keeps what it is told.
type planner struct {
	mutex sync.Mutex
	tasks map[string]*state
}

// state is what the planner knows of one task.
type state struct {
	token       string
	orders      agentmsg.Orders
	report      agentmsg.Report
	log         []byte
	claimants   map[string]bool
	denyClaim   bool
	unreachable bool
	// leaveAfterClaim makes the planner unreachable once it has granted the claim.
	leaveAfterClaim bool
}

func (p *planner) with(ident string, use func(*state)) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	use(p.tasks[ident])
}

func (p *planner) call(badge agentmsg.Credentials, handle func(*state) error) (orders agentmsg.Orders, err error) {
	p.with(badge.Job, func(s *state) {
		switch {
		case s == nil, s.token != badge.Token:
			err = fault.New(fault.NotFound, "no such task")
		case s.unreachable:
			err = errors.New("the planner is down")
		default:
			err, orders = handle(s), s.orders
		}
	})
	return orders, err
}

func (p *planner) Orders(_ context.Context, badge agentmsg.Credentials, _ iso8601.Duration) (agentmsg.Orders, error) {
	return p.call(badge, func(*state) error { return nil })
}

func (p *planner) Report(_ context.Context, badge agentmsg.Credentials, report agentmsg.Report) (agentmsg.Orders, error) {
	return p.call(badge, func(s *state) error {
		if report.Claim && s.denyClaim {
			return fault.New(fault.WrongStatus, "another agent has this job")
		}
		if report.Claim {
			s.claimants[badge.Agent], s.unreachable, s.leaveAfterClaim = true, s.leaveAfterClaim, false
		}
		if s.report.Outcome == nil {
			s.report = report
		}
		return nil
	})
}

func (*planner) Record(context.Context, agentmsg.Credentials, agentmsg.Page) error {
	return fault.New(fault.Invalid, "no task of this suite has that many results")
}

func (p *planner) AppendLog(_ context.Context, badge agentmsg.Credentials, offset int64, data []byte) error {
	_, err := p.call(badge, func(s *state) error {
		if offset > int64(len(s.log)) {
			return fault.New(fault.Invalid, "the log has a gap")
		}
		// A call that the agent gave up on may arrive after the longer one that replaced it.
		s.log = append(s.log, data[min(int64(len(s.log))-offset, int64(len(data))):]...)
		return nil
	})
	return err
}
