package portal

import (
	"cmp"
	"io/fs"
	"os"
	"path"
	"strings"

	"github.com/execplan/execplan/examples"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// examplesFolder is the folder of examples.UseCases. It has the same name when it is copied to a user's files.
	examplesFolder = "use-cases"
	// defaultExample is the example with which the editor opens.
	defaultExample = "5-simple-container.yaml"
	// maxQuotedLineBytes limits the text of a line that is quoted beside its mistake.
	maxQuotedLineBytes = 100
)

// editorPage is the editor of a request or of a workflow.
type editorPage struct {
	Text     string
	Mistakes []mistake
	// Examples has the file names of the example requests. It is empty for a workflow.
	Examples []string
}

type mistake struct {
	fault.Issue
	// SourceLine is the text of the line that has the mistake. It is empty if the line is not known.
	SourceLine string
}

func newEditorPage(text string, issues []fault.Issue) editorPage {
	page := editorPage{Text: text}
	lines := strings.Split(text, "\n")
	for _, issue := range issues {
		sourceLine := ""
		if issue.Line > 0 && issue.Line <= len(lines) {
			sourceLine = fault.Truncate(strings.TrimSpace(lines[issue.Line-1]), maxQuotedLineBytes)
		}
		page.Mistakes = append(page.Mistakes, mistake{Issue: issue, SourceLine: sourceLine})
	}
	return page
}

// renderRequestEditor shows a request in the editor, with its mistakes if it has any.
func (r *pageRequest) renderRequestEditor(requestText string, issues []fault.Issue) error {
	page := newEditorPage(requestText, issues)
	examplePaths, _ := fs.Glob(examples.UseCases, examplesFolder+"/*.yaml") // Glob fails only for a malformed pattern.
	for _, examplePath := range examplePaths {
		page.Examples = append(page.Examples, path.Base(examplePath))
	}
	return r.renderPage("editor", "Write a request", page)
}

// editExample opens the editor with the example that the query names, or with the default example.
func (r *pageRequest) editExample() error {
	if err := r.requireUser(); err != nil {
		return err
	}

	fileName := path.Base(cmp.Or(r.FormValue("example"), defaultExample))
	text, err := examples.UseCases.ReadFile(path.Join(examplesFolder, fileName))
	if err != nil {
		return fault.New(fault.NotFound, "There is no such example.")
	}
	return r.renderRequestEditor(string(text), nil)
}

// editPostedRequest opens the editor with a request that was posted, either as text or as the fields of the home page's form.
func (r *pageRequest) editPostedRequest() error {
	if r.PostForm.Has("request") {
		return r.renderRequestEditor(r.PostFormValue("request"), nil)
	}
	return r.withFormAsYAML(func(requestText string) error { return r.renderRequestEditor(requestText, nil) })
}

// copyExamples copies the examples, and the files that they read, into the user's home folder.
func (r *pageRequest) copyExamples() error {
	writeExamples := func(dir string) error { return os.CopyFS(dir, examples.UseCases) }
	if err := r.storeFiles(vos.Path{document.Home}, writeExamples); err != nil {
		return err
	}
	return r.redirect(r.portalURL("/files?path=/~/" + examplesFolder))
}
