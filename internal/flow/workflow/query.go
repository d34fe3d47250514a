package workflow

import (
	"context"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/votable"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/tapclient"
)

// executeQuery sends an ADQL query to a TAP service, and returns the resulting table.
// TAP, the Table Access Protocol, is how astronomical databases are queried. ADQL is its dialect of SQL.
func (a attempt) executeQuery() (any, error) {
	service, err := a.textSetting("service", a.urlFiller()) // It is a URL, or an ivo:// identifier in the registry.
	if err != nil {
		return nil, err
	}
	query, err := a.buildQuery()
	if err != nil {
		return nil, err
	}
	if document.IsRegistryIdentifier(service) {
		service, err = a.resolve(service, tapclient.StandardID)
		if err != nil {
			return nil, err
		}
	}

	data, err := a.fetchQueryResult(service, query)
	if err != nil {
		return nil, a.explainQueryError(err)
	}
	table, err := a.importTable(data, firstTable)
	if err != nil {
		return nil, err
	}
	// Overflow says that the service has left out rows. That is no error if the user has set a limit with maxrec.
	if table.Overflow && query.MaxRecords == "" {
		return nil, finalErrorf("the service has cut the result off at %d rows; give maxrec to ask for more, or to accept that", table.Rows)
	}
	return table.Table, nil
}

func (a attempt) buildQuery() (tapclient.Query, error) {
	adqlFiller := a.filler()
	adqlFiller.FormatValue = formatInADQL
	adql, err := a.textSetting("query", adqlFiller)
	if err != nil {
		return tapclient.Query{}, err
	}

	maxRecords, err := a.textSetting("maxrec", a.filler())
	if err != nil {
		return tapclient.Query{}, err
	}
	return tapclient.Query{ADQL: adql, MaxRecords: maxRecords}, nil
}

// fetchQueryResult returns the document with which the TAP service at address answers a query.
func (a attempt) fetchQueryResult(address string, query tapclient.Query) ([]byte, error) {
	client := tapclient.Client{URL: address, Transport: a.run.clients.Outside}

	var data []byte
	err := a.withCallTimeout(func(ctx context.Context) error {
		result, err := client.Query(ctx, query)
		if err != nil {
			return err
		}
		defer result.Close()

		data, err = a.readAll(result, result.Size)
		return err
	})
	return data, err
}

// explainQueryError returns the service's own message as a final error, if the service has sent one. Otherwise it returns err.
func (a attempt) explainQueryError(err error) error {
	errorDocument, found := tapclient.ErrorDocument(err)
	if !found {
		return err
	}

	// Reading the document gives the service's message as an error. The error is recognized by its prefix,
	// because only the text of an error comes back from the sandbox.
	_, readErr := a.convertTable(errorDocument, firstTable, storedTableFormat)
	if readErr != nil && strings.HasPrefix(readErr.Error(), votable.ServiceErrorPrefix) {
		return retry.Final(readErr)
	}
	return err
}

// formatInADQL formats a value for a query, so that the value can never act as ADQL code.
// before is the text of the query in front of the value.
func formatInADQL(before string, value any) (string, error) {
	switch tapclient.PositionAfter(before) {
	case tapclient.InComment:
		return "", nil
	case tapclient.InString:
		return tapclient.EscapeString(script.Format(value)), nil
	default:
		return adqlLiteral(before, value)
	}
}

// adqlLiteral returns a value as an ADQL literal. before is the text of the query in front of the value.
// A list gives its items, with commas between them.
func adqlLiteral(before string, value any) (string, error) {
	switch value := value.(type) {
	case nil:
		return tapclient.Null, nil
	case string:
		return tapclient.StringLiteral(value), nil
	case []any:
		return adqlList(value)
	}

	text := script.Format(value)
	if _, isNumber := script.ParseNumber(text); !isNumber {
		return "", finalErrorf("ADQL has no way to write %s", fault.Quote(text))
	}
	return tapclient.NumberLiteral(before, text), nil
}

func adqlList(items []any) (string, error) {
	var literals []string
	for _, item := range items {
		literal, err := adqlLiteral("", item)
		if err != nil {
			return "", err
		}
		literals = append(literals, literal)
	}
	return tapclient.JoinLiterals(literals), nil
}
