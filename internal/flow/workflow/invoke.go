package workflow

import (
	"bytes"
	"fmt"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

const (
	byteOrderMark = "\ufeff"
	// voTableSniffBytes is how much of the start of an answer is searched for the word VOTABLE.
	voTableSniffBytes = 2000
)

// invoke runs a job, runs a registered tool as a job, or calls a web service. It returns the answer.
func (a attempt) invoke() (any, error) {
	if template := a.activity.Settings["job"]; template != nil {
		return a.runInlineJob(template)
	}

	// The service or the tool is named by its ivo:// identifier in the registry, or by a URL. If there are both, the URL wins.
	identifier, err := a.textSetting("identifier", a.filler())
	if err != nil {
		return nil, err
	}
	address, err := a.textSetting("url", a.urlFiller())
	if err != nil {
		return nil, err
	}
	operation, err := a.textSetting("operation", a.filler())
	if err != nil {
		return nil, err
	}

	if address != "" {
		return a.callService(address, operation)
	}
	return a.invokeRegistered(identifier, operation)
}

// invokeRegistered runs a resource of the registry as a job if the resource is a tool. It calls any other resource as a web service.
func (a attempt) invokeRegistered(identifier, operation string) (any, error) {
	descriptionURL, err := a.run.service.settings.Registry.Resolve(a.ctx, identifier, flowdoc.ToolStandard)
	// A step that already has a job must keep following that job, even if the registry has failed or has lost the tool.
	// descriptionURL is then empty, but it is needed only to ask for a new job.
	isTool := err == nil || a.step.hasJob()
	if isTool {
		return a.runTool(identifier, descriptionURL, operation)
	}
	if fault.CodeOf(err) != fault.NotFound {
		return nil, err
	}

	address, err := a.resolve(identifier, anyStandard)
	if err != nil {
		return nil, err
	}
	return a.callService(address, operation)
}

// resolve returns the URL at which a resource of the registry serves a standard. An unknown identifier is a final error.
func (a attempt) resolve(identifier, standard string) (string, error) {
	address, err := a.run.service.settings.Registry.Resolve(a.ctx, identifier, standard)
	if fault.CodeOf(err) == fault.NotFound {
		return "", retry.Final(err)
	}
	return address, err
}

// urlFiller returns a filler for a text that may be a URL.
func (a attempt) urlFiller() language.Filler {
	filler := a.filler()
	filler.FormatValue = formatInURL
	return filler
}

// formatInURL formats a value for a text that may be a URL. before is the text in front of the value.
// In the path or the query of a URL, the value is escaped, so that it stays one name or one parameter.
// Anywhere else, the value is not escaped.
func formatInURL(before string, value any) (string, error) {
	text := script.Format(value)
	_, afterScheme, _ := strings.Cut(before, "://")
	isPastHost := strings.ContainsAny(afterScheme, "/?")
	if !isPastHost {
		return text, nil
	}
	// A plus sign stands for a space only in a query. %20 stands for a space in a path too.
	return strings.ReplaceAll(url.QueryEscape(text), "+", "%20"), nil
}

// parseAnswer reads what a service or a job has answered, as a value for the activity's output.
// If the output has no type, the content decides: the answer is a VOTable, or else JSON, or else text.
func (a attempt) parseAnswer(data []byte) (any, error) {
	outputType := a.activity.Output.Type
	isUntyped := outputType == ""
	withoutMark := bytes.TrimPrefix(data, []byte(byteOrderMark))
	text := string(bytes.TrimSpace(withoutMark))

	if outputType == script.VOTable || (isUntyped && looksLikeVOTable(text)) {
		table, err := a.importTable(data, firstTable)
		if err != nil {
			return nil, fmt.Errorf("the answer: %w", err)
		}
		return table.Table, nil
	}
	if outputType == script.String {
		return text, nil
	}

	value, err := script.FromJSON([]byte(text))
	if err == nil {
		return value, nil
	}
	if isUntyped {
		return text, nil
	}
	if outputType == script.Dict || outputType.IsList() {
		return nil, retry.Final(err)
	}
	return language.ParseScalar(text), nil // A number or a boolean need not be valid JSON. It may be "True", for example.
}

func looksLikeVOTable(text string) bool {
	start := text[:min(len(text), voTableSniffBytes)]
	return strings.Contains(start, "VOTABLE")
}
