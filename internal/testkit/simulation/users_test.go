package simulation

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/booking"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
)

const (
	// maxAcceptAttempts is how many times a user tries to accept, if the slot is gone each time.
	maxAcceptAttempts = 3
	// maxWaitForStart is the longest that a user is willing to wait for a job to start.
	maxWaitForStart = 4 * time.Hour
)

// userSession plays a user who books one job, and may later change it.
// Sometimes the user first books a follow-up job, which waits for a trigger.
func userSession(p *process) {
	user := identity.Identity{Issuer: identity.PasswordIssuer, Subject: fmt.Sprintf("user-%d", p.random.IntN(userCount))}

	var triggerURL string
	if p.chance(0.15) {
		triggerURL = p.bookFollowUp(user)
	}

	accepted, ok := p.book(user, p.randomRequest(requestOptions{calloutTo: triggerURL}))
	if ok && p.chance(0.2) {
		p.changeJob(user, accepted)
	}
}

// bookFollowUp books a job that waits for a trigger. It returns the trigger's URL if the user's next job is to call it.
func (p *process) bookFollowUp(user identity.Identity) string {
	accepted, ok := p.book(user, p.randomRequest(requestOptions{waitsForTrigger: true}))
	if !ok {
		return ""
	}
	key := accepted.TriggerKeys[0]
	if p.chance(0.7) {
		return "https://" + plannerHost + "/triggers/" + accepted.Ident + "/" + key
	}

	// The user calls the trigger by hand: early, late, twice or never.
	for range p.random.IntN(3) {
		p.spawn(p.upTo(40*time.Minute), func(p *process) {
			p.callTrigger(accepted.Ident, key, pick(p, document.Completed, document.Completed, document.Failed))
		})
	}
	return ""
}

// changeJob cancels, shortens or deletes a job, either soon after accepting it or at about the time of its start.
func (p *process) changeJob(user identity.Identity, accepted offer.Offer) {
	soon := p.upTo(time.Minute)
	nearStart := accepted.Start.Start.Sub(p.now) - time.Minute + p.upTo(4*time.Minute)
	p.sleep(pick(p, soon, nearStart))

	change := pick(p, "cancel", "cancel", "shorten", "delete")
	p.trace(accepted.Ident, "the user calls %s", change)

	// A refusal is fine, because the job may have ended in the meantime.
	_ = p.callUntilAnswered(func(services planner) error {
		ctx := context.Background()
		switch change {
		case "cancel":
			_, err := services.control.Cancel(ctx, user, accepted.Ident)
			return err
		case "shorten":
			_, err := services.control.Shorten(ctx, user, accepted.Ident, time.Minute)
			return err
		default:
			p.jobs[accepted.Ident].deleted = true
			return services.control.Delete(ctx, user, accepted.Ident)
		}
	})
}

// book plans a request and accepts one of its offers. If that offer's slot is gone, it goes on with the new offers that
// come with the refusal. It returns the offer, and whether the offer was accepted.
func (p *process) book(user identity.Identity, request string) (offer.Offer, bool) {
	set := p.plan(user, request)
	for range maxAcceptAttempts {
		if len(set.Offers) == 0 || set.Offers[0].Start.Start.Sub(p.now) > maxWaitForStart {
			p.counts["answered NO, or too late"]++
			break
		}
		p.recordOffers(set)

		chosen, err := p.chooseAndAccept(user, set.Offers)
		slotGone, isSlotGone := errors.AsType[*booking.SlotGoneError](err)
		if !isSlotGone {
			return chosen, err == nil
		}
		set = slotGone.Fresh
	}
	return offer.Offer{}, false
}

// plan returns the offers for a request. There are none if the planner refuses it.
func (p *process) plan(user identity.Identity, request string) offer.Set {
	var set offer.Set
	_ = p.callUntilAnswered(func(services planner) error {
		answer, err := services.booking.Plan(context.Background(), user, testkit.Request(request))
		set = answer.Offers
		return err
	})
	return set
}

// chooseAndAccept thinks for a while, sometimes until the offers have expired, and then accepts one of them.
// Sometimes a second client of the same user accepts one of the offers at the same moment.
func (p *process) chooseAndAccept(user identity.Identity, offers []offer.Offer) (offer.Offer, error) {
	shortPause := p.upTo(time.Minute)
	longPause := p.upTo(6 * time.Minute)
	p.sleep(pick(p, 0, 0, shortPause, longPause))

	anyOffer := pick(p, offers...)
	chosen := pick(p, offers[0], anyOffer)
	secondClientsChoice := pick(p, offers...)
	if p.chance(0.15) {
		p.spawn(p.upTo(50*time.Millisecond), func(p *process) {
			_ = p.accept(user, secondClientsChoice.Ident) // accept has already checked the answer.
		})
	}
	return chosen, p.accept(user, chosen.Ident)
}

func (p *process) accept(user identity.Identity, ident string) error {
	err := p.callUntilAnswered(func(services planner) error {
		_, err := services.booking.Accept(context.Background(), user, ident)
		return err
	})
	p.checkAcceptAnswer(ident, err)
	if err != nil {
		p.counts["refused "+string(fault.CodeOf(err))]++
	}
	return err
}

// callTrigger tells a waiting job the status of the job that it follows.
func (p *process) callTrigger(ident, key string, status document.Status) {
	if status == document.Completed {
		p.jobs[ident].startRequested = true
	}
	// A refusal is fine, because the job may have been deleted.
	_ = p.callUntilAnswered(func(services planner) error {
		_, err := services.control.Trigger(context.Background(), ident, key, map[string]string{"status": string(status)})
		return err
	})
}

// callUntilAnswered repeats a call until it gets a definite answer, as a client does.
func (p *process) callUntilAnswered(call func(planner) error) error {
	for {
		err := call(p.newPlanner())
		if isInjected(err) {
			p.sleep(p.upTo(3 * time.Second))
			continue
		}
		if fault.CodeOf(err) == fault.Internal {
			p.fail("the planner failed: %v", err)
		}
		return err
	}
}

// requestOptions are the parts of a request that are not random.
type requestOptions struct {
	// waitsForTrigger gives the job a trigger that starts or cancels it.
	waitsForTrigger bool
	// calloutTo is the URL of another job's trigger, which this job is to call. It may be empty.
	calloutTo string
}

const triggerSection = `triggers:
  spec:
    conditions:
    - {name: status, value: COMPLETED, action: start}
    - {name: status, value: 'FAILED,CANCELLED', action: cancel}
`

// calloutTemplate takes the endpoint, and a number that tells the job's callouts apart. The header makes it hold a secret.
const calloutTemplate = `- spec:
    endpoint: %q
    triggers: {status: 'PENDING,RUNNING,COMPLETED,FAILED,CANCELLED'}
    content-type: form
    content: 'callout=%d&ident={{job.ident}}&status={{job.status}}'
    headers: {Key: k}
`

// randomRequest returns the text of a request.
func (p *process) randomRequest(options requestOptions) string {
	resources := p.randomResources()
	arch := pick(p, "amd64", "amd64", "amd64", "arm64")

	var text strings.Builder
	fmt.Fprintf(&text, "executable: {spec: {image: example.org/tool, arch: %s}}\n", arch)
	text.WriteString(resources)
	if options.waitsForTrigger {
		text.WriteString(triggerSection)
	}
	text.WriteString(p.randomDatetime(options.waitsForTrigger))

	text.WriteString("callouts:\n")
	if options.calloutTo != "" {
		fmt.Fprintf(&text, calloutTemplate, options.calloutTo, 0)
	}
	for i, host := range []string{unreliableReceiver, reliableReceiver} {
		if p.chance(0.15) {
			fmt.Fprintf(&text, calloutTemplate, "https://"+host+"/", i+1)
		}
	}
	return text.String()
}

func (p *process) randomResources() string {
	cores := pick(p, 0.5, 1, 1, 2, 4)
	memory := pick(p, 1, 2, 8)
	compute := fmt.Sprintf("mincores: %g, minmemory: %d", cores, memory)
	if p.chance(0.06) {
		compute += ", extras: {type: gpu}"
	}

	var storage string
	if p.chance(0.2) {
		size := pick(p, 1, 3)
		hours := pick(p, 1, 5)
		compute += ", volumes: {resource: out, path: /out}"
		storage = fmt.Sprintf(", storage: {name: out, type: persistent-storage, spec: {size: %d, lifetime: %dh}}", size, hours)
	}
	return fmt.Sprintf("resources: {compute: {%s}%s}\n", compute, storage)
}

// randomDatetime asks for a start as soon as possible, at an instant, or within a range.
// A job that waits for a trigger always gets a range.
func (p *process) randomDatetime(waitsForTrigger bool) string {
	instant := p.randomInstant(time.Hour)
	start := pick(p, "", "", instant, instant+"/PT30M")
	if waitsForTrigger {
		start = p.randomInstant(10*time.Minute) + "/PT20M"
	}
	minutes := pick(p, 2, 5, 15)

	if start == "" {
		return fmt.Sprintf("datetime: {maxduration: %dm}\n", minutes)
	}
	return fmt.Sprintf("datetime: {start: %s, maxduration: %dm}\n", start, minutes)
}

// randomInstant returns a time from now to maxDelay later, in ISO 8601.
func (p *process) randomInstant(maxDelay time.Duration) string {
	return iso8601.Format(p.now.Add(p.upTo(maxDelay)).Truncate(time.Second))
}
