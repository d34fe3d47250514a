// Package executable defines what the planner needs to know about a kind of executable, such as a container or a notebook.
//
// To add a kind, write a package below this one that implements Kind, and add it to the list in package kinds.
// The easiest start is to embed container.Kind, and to replace the methods that differ.
package executable

import (
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Kind is one kind of executable. Its methods are listed in the order in which they are called for a job.
//
// They are pure functions. They must not change the slices, maps and pointers in their arguments, which callers share.
type Kind interface {
	// Type returns the URI by which a request names the kind.
	Type() document.Type

	// Recognizes reports whether a spec is of this kind. It is asked when the request gives no type.
	// It must only look at the keys, with Has. A spec that no kind recognizes is read as a container's spec.
	Recognizes(spec *yamldoc.Fields) bool

	// Read reads a spec, and records each mistake on the value that is wrong. A key that Read does not read makes the answer NO.
	//
	// A kind keeps its own fields in ExecutableSpec.Options. Replies show them under the key "options", and users and other
	// planners send replies back as requests. So such a kind first calls spec.Flatten(OptionsKey), to read both forms.
	Read(spec *yamldoc.Fields) document.ExecutableSpec

	// CheckResources returns an error for the user if the kind can never run with these resources, on any planner.
	CheckResources(resources document.Resources) error

	// Expand returns the request with everything added that the kind needs in order to run, such as an image or storage.
	// The result is what gets planned, booked and stored. Each of its compute resources is one group of containers,
	// and document.MaxCompute limits how many there may be. The request always has a spec.
	Expand(request document.Request, settings *catalogue.Catalogue) document.Request

	// Check returns the reasons why this planner cannot run the spec. The planner itself checks the image and the resources.
	Check(spec document.ExecutableSpec, settings *catalogue.Catalogue) []document.Reason

	// Alternative returns a similar spec that Check would pass, and a few words that tell the user what was changed.
	// If it has nothing to suggest, change is empty.
	Alternative(spec document.ExecutableSpec, settings *catalogue.Catalogue) (similar document.ExecutableSpec, change string)

	// Matches reports whether the spec in another planner's offer would run what was requested. Most kinds use SameSpec.
	Matches(requested, offered document.ExecutableSpec) bool

	// Launch says how to run an accepted job. The spec is that of the expanded request.
	Launch(spec document.ExecutableSpec, access Access) Launch
}

// OptionsKey is the key under which a spec shows its ExecutableSpec.Options.
const OptionsKey = "options"

// Launch is what a runner and an agent need to know in order to run a job.
type Launch struct {
	Container document.Container
	// Notebook is passed on to the agent, which then sets up the notebook's launcher and serves its socket.
	Notebook *agentmsg.NotebookSettings

	// Interactive is true if the job's owner opens it in a browser.
	// Such a job stays at the step "opening" until its agent reports that the job answers requests.
	Interactive bool
	// EntryPath is the path and query of the URL that opens an interactive job. It may hold a secret.
	EntryPath string
}
