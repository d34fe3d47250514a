package simulation

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
)

// insist repeats a call until it gets a definite answer, as a client does.
func (p *process) insist(call func(*service.Service) error) error {
	for {
		if err := call(p.planner()); !injected(err) {
			if fault.CodeOf(err) == fault.Internal {
				p.fail("the planner failed: %v", err)
			}
			return err
		}
		p.sleep(p.upTo(3 * time.Second))
	}
}

func pick[T any](p *process, choices ...T) T { return choices[p.random.IntN(len(choices))] }

// wish returns a request. It calls a trigger, if there is one to call.
func (p *process) wish(triggered bool, calls string) string {
	compute := fmt.Sprint("mincores: ", pick(p, 0.5, 1, 1, 2, 4), ", minmemory: ", pick(p, 1, 2, 8))
	if p.chance(0.06) {
		compute += ", extras: {type: gpu}"
	}
	var text, storage strings.Builder
	if p.chance(0.2) {
		compute += ", volumes: {resource: out, path: /out}"
		fmt.Fprintf(&storage, ", storage: {name: out, type: persistent-storage, spec: {size: %d, lifetime: %dh}}", pick(p, 1, 3), pick(p, 1, 5))
	}
	fmt.Fprintf(&text, "executable: {spec: {image: example.org/tool, arch: %s}}\nresources: {compute: {%s}%s}\n", pick(p, "amd64", "amd64", "amd64", "arm64"), compute, &storage)

	from := iso8601.Format(p.now.Add(p.upTo(time.Hour)).Truncate(time.Second))
	start := pick(p, "", "", "start: "+from+", ", "start: "+from+"/PT30M, ")
	if triggered {
		start = "start: " + iso8601.Format(p.now.Add(p.upTo(10*time.Minute)).Truncate(time.Second)) + "/PT20M, "
		text.WriteString("triggers: {spec: {conditions: [{name: status, value: COMPLETED, action: start}, {name: status, value: 'FAILED,CANCELLED', action: cancel}]}}\n")
	}
	fmt.Fprintf(&text, "datetime: {%smaxduration: %dm}\ncallouts:\n", start, pick(p, 2, 5, 15))
	for i, endpoint := range []string{calls, "https://receiver-0/", "https://receiver-1/"} {
		if endpoint != "" && (i == 0 || p.chance(0.15)) {
			fmt.Fprintf(&text, "- spec: {endpoint: %q, triggers: {status: 'PENDING,RUNNING,COMPLETED,FAILED,CANCELLED'}, content-type: form, content: 'callout=%d&ident={{job.ident}}&status={{job.status}}', headers: {Key: k}}\n", endpoint, i)
		}
	}
	return text.String()
}

// visit is a user who books a job, or two of which the first triggers the second, and may think better of it.
func visit(p *process) {
	who := identity.Identity{Issuer: identity.PasswordIssuer, Subject: fmt.Sprint("user-", p.random.IntN(users))}
	var calls string
	if p.chance(0.15) {
		if second, ok := p.book(who, p.wish(true, "")); ok && p.chance(0.7) {
			calls = "https://planner.example.org/triggers/" + second.Ident + "/" + second.TriggerKeys[0]
		} else if ok { // it is called by hand: early, late, twice or never
			for range p.random.IntN(3) {
				p.start(p.upTo(40*time.Minute), func(p *process) {
					p.trigger(second.Ident, second.TriggerKeys[0], pick(p, "COMPLETED", "COMPLETED", "FAILED"))
				})
			}
		}
	}
	o, ok := p.book(who, p.wish(false, calls))
	if !ok || !p.chance(0.2) {
		return
	}
	p.sleep(pick(p, p.upTo(time.Minute), o.Start.Start.Sub(p.now)+p.upTo(4*time.Minute)-time.Minute))
	ctx, change := context.Background(), pick(p, "cancel", "cancel", "shorten", "delete")
	p.note(o.Ident, "the user calls %s", change)
	_ = p.insist(func(planner *service.Service) (err error) { // it may have ended meanwhile
		switch change {
		case "cancel":
			_, err = planner.Cancel(ctx, who, o.Ident)
		case "shorten":
			_, err = planner.Shorten(ctx, who, o.Ident, time.Minute)
		default:
			p.facts[o.Ident].deleted = true
			err = planner.Delete(ctx, who, o.Ident)
		}
		return err
	})
}

// book accepts an offer, or one of those that come in its place. A second client of the user's may accept one at the same moment.
func (p *process) book(who identity.Identity, text string) (_ offer.Offer, ok bool) {
	var set offer.Set
	_ = p.insist(func(planner *service.Service) error { // a NO has no offers
		answer, err := planner.Plan(context.Background(), who, testkit.Request(text))
		set = answer.Offers
		return err
	})
	for range 3 {
		if len(set.Offers) == 0 || set.Offers[0].Start.Start.Sub(p.now) > 4*time.Hour {
			p.counts["answered NO, or too late"]++
			break
		}
		p.offered(set)
		p.sleep(pick(p, 0, 0, p.upTo(time.Minute), p.upTo(6*time.Minute)))
		chosen, rival := pick(p, set.Offers[0], pick(p, set.Offers...)), pick(p, set.Offers...)
		if p.chance(0.15) {
			p.start(p.upTo(50*time.Millisecond), func(p *process) { _ = p.accept(who, rival) })
		}
		err := p.accept(who, chosen)
		gone, again := errors.AsType[*service.SlotGoneError](err)
		if !again {
			return chosen, err == nil
		}
		set = gone.Fresh
	}
	return offer.Offer{}, false
}

func (p *process) accept(who identity.Identity, o offer.Offer) error {
	err := p.insist(func(planner *service.Service) error {
		_, err := planner.Accept(context.Background(), who, o.Ident)
		return err
	})
	if p.checkAnswer(o.Ident, err); err != nil {
		p.counts["refused "+string(fault.CodeOf(err))]++
	}
	return err
}

func (p *process) trigger(ident, key, status string) {
	if status == "COMPLETED" {
		p.facts[ident].called = true
	}
	_ = p.insist(func(planner *service.Service) error { // its job may have been deleted
		_, err := planner.Trigger(context.Background(), ident, key, map[string]string{"status": status})
		return err
	})
}
