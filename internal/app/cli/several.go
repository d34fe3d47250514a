package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
)

// severalPatience is above the time that a planner may take to look at a request's storage.
const severalPatience = 15 * time.Second

// several returns a client of each planner that the user named, if there is more than one.
func (r *remote) several() (all []*client.Client, _ error) {
	addresses := r.addresses()
	if len(addresses) < 2 {
		return nil, nil
	} else if r.token+r.user != "" {
		return nil, errors.New(`--token and --user are for one planner; with several, use "execplan login" on each`)
	}
	for _, address := range addresses {
		c, err := r.clientOf(address)
		if err != nil {
			return nil, err
		}
		all = append(all, c)
	}
	return all, nil
}

// planAmong asks planners at once, as an aggregator does. Each offer says on which it is to be accepted.
func planAmong(ctx context.Context, planners []*client.Client, text []byte) (document.Response, error) {
	if len(planners) == 1 {
		return planners[0].Plan(ctx, text)
	}
	reading, err := request.Read(text)
	if err != nil {
		return document.Response{}, err
	} else if len(reading.Request.Authentication) > 0 {
		return document.Response{}, errors.New("the request's authentication would go to every planner; name the one that it is for")
	}
	ctx, cancel := context.WithTimeout(ctx, severalPatience)
	defer cancel()
	answers := make([]routing.Answer, len(planners))
	var group sync.WaitGroup
	for i, c := range planners {
		group.Go(func() {
			a := routing.Answer{From: c.URL}
			var err error
			if a.Response, err = c.Plan(ctx, text); err != nil {
				a.Trouble = err.Error()
			}
			a.Vet(reading.Request, time.Now())
			for n, o := range a.Offers {
				a.Offers[n].Platform.URL = cmp.Or(o.Platform.URL, c.URL)
			}
			answers[i] = a
		})
	}
	group.Wait()
	currency := ""
	if i := slices.IndexFunc(answers, func(a routing.Answer) bool { return len(a.Offers) > 0 }); i >= 0 {
		currency = answers[i].Offers[0].Cost.Currency
	}
	return routing.Merge(answers, currency, time.Now()), nil
}

// holderOf returns the client of the planner that takes an offer. That may be none of those that were asked.
func holderOf(o document.Offer, asked []*client.Client) (*client.Client, error) {
	if i := slices.IndexFunc(asked, func(c *client.Client) bool { return o.Platform.URL == "" || o.Platform.URL == c.URL }); i >= 0 {
		return asked[i], nil
	}
	c, err := client.New(o.Platform.URL)
	if err != nil {
		return nil, fmt.Errorf("the offer is on another planner: %w", err)
	}
	c.Authorization = func(ctx context.Context) (string, error) { return storedHeader(ctx, c.URL) }
	return c, nil
}
