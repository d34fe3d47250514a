package platformcmd

import (
	"fmt"
	"io"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

const maxTitleLength = 80

// newRegistryCommand returns "execplan registry". A registry is the IVOA's directory of services, with one record for each.
// A capability in a record is a standard that the service implements, such as TAP for queries of tables, and the URL for it.
func newRegistryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:               "registry [WORD... | IDENTIFIER]",
		Short:             "Search the planner's registry",
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	connection := connect.AddFlags(cmd)
	printer := output.AddFlag(cmd)
	capability := cmd.Flags().String("capability", "", "only resources with this `STANDARD`, such as tap or executionplanner")
	limit := cmd.Flags().Uint("limit", 50, "list at most `N` records")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planner, err := connection.Client()
		if err != nil {
			return err
		}

		byIdentifier := len(args) == 1 && isIdentifier(args[0])
		query := url.Values{"q": {strings.Join(args, " ")}, "capability": {*capability}}
		if byIdentifier {
			query = url.Values{"id": args}
		}
		list, err := planner.SearchRegistry(cmd.Context(), query, int(*limit))
		if err != nil {
			return err
		}

		return printer.Print(list, func(w io.Writer) {
			if byIdentifier && len(list.Records) > 0 {
				// The reply for an identifier has only one record.
				writeRecord(w, list.Records[len(list.Records)-1])
			} else {
				writeRecordList(w, list.Records)
			}
			if list.Next != "" {
				fmt.Fprintln(w, "There may be more; raise --limit to see them.")
			}
		})
	}
	return cmd
}

// isIdentifier reports whether an argument is an ivo:// identifier or a vos:// URI, and so not a word to search for.
func isIdentifier(argument string) bool {
	return document.IsRegistryIdentifier(argument) || strings.HasPrefix(argument, vos.Scheme)
}

func writeRecordList(w io.Writer, records []document.Record) {
	table := output.Table{Header: []string{"IDENTIFIER", "TITLE"}, IfEmpty: "No records."}
	for _, record := range records {
		table.Add(record.Identifier, fault.Truncate(record.Title, maxTitleLength))
	}
	table.Write(w)
}

func writeRecord(w io.Writer, record document.Record) {
	var table output.Table
	table.Add("Identifier", record.Identifier)
	table.Add("Title", record.Title)
	table.Add("Publisher", record.Publisher)
	table.Add("Description", record.Description)
	for _, capability := range record.Capabilities {
		table.Add("Capability", capability.URL+"  "+capability.Standard)
	}
	for _, warning := range record.Warnings {
		table.Add("Warning", warning)
	}
	table.Write(w)
}
