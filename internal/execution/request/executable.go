package request

import (
	"cmp"
	"regexp"

	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/executable/kinds"
	"github.com/execplan/execplan/internal/model/document"
)

// readExecutable reads the name and the type, and leaves the spec to the kind that the type names.
func (r *reader) readExecutable(value yamldoc.Value) document.Executable {
	if !value.Present() {
		return document.Executable{}
	}

	fields := value.Fields()
	specFields := fields.Open("spec")
	executable := document.Executable{Name: readName(fields)}
	var known bool
	executable.Type, known = r.readExecutableType(fields.Get("type"), kinds.Guess(specFields).Type())

	var spec document.ExecutableSpec
	if known {
		spec = kinds.Of(executable).Read(specFields)
	} else {
		specFields.MarkAllRead()
	}
	checkSize(value, "the command, parameters and environment", MaxSpecBytes, spec)

	if !specFields.Empty() {
		executable.Spec = &spec
	}
	return executable
}

// clusterType matches the types that people would give to a Helm chart or a Spark cluster.
// The draft describes those two use cases, but names no types for them.
var clusterType = regexp.MustCompile(`(?i)(helm|spark)[\w-]*/?\s*$`)

// readExecutableType is readType for an executable. It gives a clearer refusal for Helm and Spark, unless a kind runs them.
func (r *reader) readExecutableType(value yamldoc.Value, fallback document.Type) (document.Type, bool) {
	text := value.Text()
	types := kinds.Types()
	if found, known := document.FindType(cmp.Or(text, string(fallback)), types...); known {
		return found, true
	}

	if clusterType.MatchString(text) {
		issue := value.Issue("this planner runs a job as one container or one notebook, and no Helm chart or Spark cluster")
		r.refuse(document.Unsupported, issue)
		return document.Type(text), false
	}
	return r.readType(value, fallback, types...)
}
