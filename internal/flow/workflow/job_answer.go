package workflow

import (
	"cmp"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// fileListType is the type of an output that takes all of a job's results. DataHandler is the type of a file.
	fileListType = script.DataHandler + "[]"
	// maxResultListBytes limits the list of a job's results in an error message.
	maxResultListBytes = 300
)

// jobAnswer returns the value that a completed job gives to the activity's output.
//
// An output of the type DataHandler[] takes the job's results as a list of files.
// Any other output takes the result that the activity or the tool names, or else the job's only result.
// If the job has saved no result, the output takes what the job has printed.
func (a attempt) jobAnswer(job document.Job) (any, error) {
	name, err := a.textSetting("result", a.filler())
	if err != nil {
		return nil, err
	}
	name = cmp.Or(name, a.step.ResultName)

	results, err := a.run.clients.Planner.Results(a.ctx, job.Ident)
	if err != nil {
		return nil, jobstep.MarkRefusalFinal(err)
	}
	files := []any{}
	for _, result := range results {
		if name == "" || resultHasName(result, name) {
			files = append(files, a.fileOfResult(result))
		}
	}

	outputType := a.activity.Output.Type
	switch {
	case outputType == fileListType:
		return files, nil
	case len(files) == 0:
		return a.answerWithoutFile(job, name, results)
	case len(files) > 1:
		return nil, finalErrorf("its job has several results, [%s]; name one with result, or take them all as a DataHandler[]",
			listResultIDs(results))
	case outputType == script.DataHandler:
		return files[0], nil
	}

	data, err := a.readFile(files[0].(script.File))
	if err != nil {
		return nil, err
	}
	return a.parseAnswer(data)
}

// answerWithoutFile returns the answer of a job that has no matching result. name is empty if no result was named.
// The answer is what the job has printed, unless a file was expected.
func (a attempt) answerWithoutFile(job document.Job, name string, results []document.Result) (any, error) {
	needsFile := a.activity.Output.Type == script.DataHandler
	if needsFile && name == "" {
		return nil, finalErrorf("its job saved no file; its files belong in %s", resultsPath)
	}
	if name != "" || job.ResultCount > 0 {
		return nil, finalErrorf("its job has no result %s; it has [%s], and its files belong in %s",
			fault.Quote(name), listResultIDs(results), resultsPath)
	}

	log := &limitedBuffer{attempt: a}
	const fromStart = 0
	if _, err := a.run.clients.Planner.Logs(a.ctx, job.Ident, fromStart, log); err != nil {
		return nil, jobstep.MarkRefusalFinal(err)
	}
	return a.parseAnswer(log.data.Bytes())
}

// resultHasName reports whether a name that the user wrote refers to the result.
// A result's ID is the name of its storage resource and then its path there.
// For example, the result with the ID results/a.vot has the names a.vot, results/a.vot and /results/a.vot.
func resultHasName(result document.Result, name string) bool {
	_, pathInStorage, _ := strings.Cut(result.ID, "/")
	return name == pathInStorage || name == result.ID || name == "/"+result.ID
}

// listResultIDs lists results for an error message.
func listResultIDs(results []document.Result) string {
	var ids []string
	for _, result := range results {
		ids = append(ids, result.ID)
	}
	return fault.Truncate(strings.Join(ids, ", "), maxResultListBytes)
}
