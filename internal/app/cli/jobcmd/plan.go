package jobcmd

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
)

// planTimeout is how long the command waits when it asks several planners.
// It is longer than a planner may take to check the data that a request names, which the planner does before it answers.
const planTimeout = 15 * time.Second

func newPlanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan FILE",
		Short: "Get offers for a request",
		Long:  "Get offers for the request in FILE, or on standard input if FILE is -. The exit code is 1 for NO.",
		Args:  command.ExactArgs(1),
	}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planners, err := connection.Clients()
		if err != nil {
			return err
		}
		requestText, err := command.ReadDocument(cmd, args[0])
		if err != nil {
			return err
		}
		response, err := plan(cmd.Context(), planners, requestText)
		if err != nil {
			return err
		}

		err = printer.Print(response, func(w io.Writer) {
			output.Stderr(cmd).WarnOfIssues(response.Warnings)
			writeResponse(w, response)
		})
		if err != nil {
			return err
		}
		if response.Result != document.Yes {
			return &command.ExitError{Code: command.ExitFailure}
		}
		return nil
	}
	return cmd
}

// plan sends a request to one or more planners. If there are several, it asks them all at the same time, and merges their answers
// as a planner merges those of its upstreams. Each merged offer names the planner on which it must be accepted.
func plan(ctx context.Context, planners []*client.Client, requestText []byte) (document.Response, error) {
	if len(planners) == 1 {
		return planners[0].Plan(ctx, requestText)
	}

	reading, err := request.Read(requestText)
	if err != nil {
		return document.Response{}, err
	}
	if len(reading.Request.Authentication) > 0 {
		return document.Response{}, errors.New("the request's authentication would go to every planner; name the one that it is for")
	}

	ctx, cancel := context.WithTimeout(ctx, planTimeout)
	defer cancel()
	answers := make([]routing.Answer, len(planners))
	var calls sync.WaitGroup
	for i, planner := range planners {
		calls.Go(func() {
			answers[i] = askPlanner(ctx, planner, requestText, reading.Request)
		})
	}
	calls.Wait()
	return routing.Merge(answers, firstCurrency(answers), time.Now()), nil
}

// askPlanner returns the answer of one of several planners, without the offers that do not match the request.
// A failure becomes part of the answer, so that the offers of the other planners still count.
func askPlanner(ctx context.Context, planner *client.Client, requestText []byte, parsed document.Request) routing.Answer {
	response, err := planner.Plan(ctx, requestText)
	answer := routing.Answer{From: planner.URL, Response: response}
	if err != nil {
		answer.Failure = err.Error()
	}
	answer.DropInvalidOffers(parsed, time.Now())

	for i := range answer.Offers {
		platform := &answer.Offers[i].Platform
		if platform.URL == "" {
			platform.URL = planner.URL
		}
	}
	return answer
}

// firstCurrency returns the currency of the first offer. Prices are not converted, so among offers
// that start in the same minute, routing.Merge puts those in this currency first.
func firstCurrency(answers []routing.Answer) string {
	for _, answer := range answers {
		if len(answer.Offers) > 0 {
			return answer.Offers[0].Cost.Currency
		}
	}
	return ""
}
