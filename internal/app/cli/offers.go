package cli

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

func planCommand() *cobra.Command {
	var r remote
	cmd := &cobra.Command{
		Use:   "plan FILE",
		Short: "Get offers for a request",
		Long:  "Get offers for the request in FILE, or on standard input if FILE is -. The exit code is 1 for NO.",
		Args:  takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			planners, err := r.several()
			if len(planners) == 0 && err == nil {
				planners = make([]*client.Client, 1)
				planners[0], err = r.client()
			}
			if err != nil {
				return err
			}
			request, err := readRequest(cmd, args[0])
			if err != nil {
				return err
			}
			response, err := planAmong(cmd.Context(), planners, request)
			if err != nil {
				return err
			}
			err = r.print(cmd, response, func(w io.Writer) {
				printWarnings(cmd.ErrOrStderr(), response.Warnings)
				printResponse(w, response)
			})
			if response.Result != document.Yes {
				return &exitError{1, err}
			}
			return err
		},
	}
	r.addFlags(cmd)
	return cmd
}

func readRequest(cmd *cobra.Command, path string) ([]byte, error) {
	source := cmd.InOrStdin()
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer file.Close()
		source = file
	}
	request, err := io.ReadAll(io.LimitReader(source, yamldoc.MaxBytes+1))
	if len(request) > yamldoc.MaxBytes {
		return nil, fmt.Errorf("%s: %w", path, yamldoc.TooLarge())
	}
	return request, err
}

func acceptCommand() *cobra.Command {
	var r remote
	cmd := &cobra.Command{
		Use:               "accept OFFER",
		Short:             "Accept an offer, given its ident or URL",
		Args:              takes(1, 1),
		ValidArgsFunction: cobra.NoFileCompletions,
		RunE: func(cmd *cobra.Command, args []string) error {
			c, ident, err := r.target(args[0])
			if err != nil {
				return err
			}
			offer, err := c.Accept(cmd.Context(), ident)
			if refused, ok := errors.AsType[*client.ProblemError](err); ok && len(refused.Offers) > 0 {
				return errors.Join(err, r.print(cmd, refused.Problem, func(w io.Writer) { printOffers(w, refused.Offers) }))
			} else if err != nil {
				return err
			}
			return r.print(cmd, offer, func(w io.Writer) {
				fmt.Fprintf(w, "Accepted. Job %s starts %s.\n", printable(offer.Ident), startsWhen(offer.Sections))
				printTriggers(w, offer.Sections, "")
				fmt.Fprintf(w, "Follow it with: execplan logs -f %s\n", printable(offer.Job))
			})
		},
	}
	r.addFlags(cmd)
	return cmd
}
