package jobcmd

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

func newAcceptCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "accept OFFER",
		Short:             "Accept an offer, given its ident or URL",
		Args:              command.ExactArgs(1),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, ident, err := connection.ResolveJob(args[0])
		if err != nil {
			return err
		}
		offer, err := planner.Accept(cmd.Context(), ident)
		if err != nil {
			printErr := printFreshOffers(printer, err)
			return errors.Join(err, printErr)
		}
		return printer.Print(offer, func(w io.Writer) { writeAccepted(w, offer) })
	}
	return cmd
}

// printFreshOffers prints the offers, if there are any, that a planner sent with its refusal of an older offer.
// A planner sends them if the time and the resources of that offer are no longer free. They are new offers for the same request.
func printFreshOffers(printer *output.Printer, acceptErr error) error {
	refusal, ok := errors.AsType[*client.ProblemError](acceptErr)
	if !ok || len(refusal.Offers) == 0 {
		return nil
	}
	return printer.Print(refusal.Problem, func(w io.Writer) { writeOffers(w, refusal.Offers) })
}

func writeAccepted(w io.Writer, offer document.Offer) {
	fmt.Fprintf(w, "Accepted. Job %s starts %s.\n", output.Escape(offer.Ident), describeStart(offer.Sections, time.Now()))
	writeTriggers(w, offer.Sections, "")
	fmt.Fprintf(w, "Follow it with: execplan logs -f %s\n", output.Escape(offer.Job))
}
