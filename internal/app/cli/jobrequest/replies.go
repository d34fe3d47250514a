package jobrequest

import (
	"errors"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
)

// A planner reports a mistake with its path and line in the request. A user who typed flags has never seen that request,
// so the functions in this file put the flag's name in place of the path, and remove the line.

// flagByPath maps a path in the request to the flag or argument that fills it.
var flagByPath = map[string]string{
	"name":                                "--name",
	"executable.spec.image":               "the image",
	"executable.spec.repo":                "the image",
	"executable.spec.notebook":            "the notebook",
	"executable.spec.requirements":        "--requirements",
	"executable.spec.mode":                "--interactive",
	"executable.spec.arch":                "--arch",
	"executable.spec.workdir":             "--workdir",
	"resources.compute[0].mincores":       "--cores",
	"resources.compute[0].spec.mincores":  "--cores",
	"resources.compute[0].minmemory":      "--memory",
	"resources.compute[0].spec.minmemory": "--memory",
	"datetime[0].start":                   "--start",
	"datetime[0].minduration":             "--duration",
}

// NameFlagsInResponse rewrites the reasons and the warnings in a planner's response.
func NameFlagsInResponse(response *document.Response) {
	for i := range response.Reasons {
		reason := &response.Reasons[i]
		reason.Path = flagForPath(reason.Path)
		reason.Line = 0
	}
	nameFlagsInIssues(response.Warnings)
}

// NameFlagsInError rewrites a planner's refusal of a request. It returns any other error, and nil, unchanged.
func NameFlagsInError(err error) error {
	refusal, ok := errors.AsType[*client.ProblemError](err)
	if !ok || len(refusal.Errors) == 0 {
		return err
	}
	nameFlagsInIssues(refusal.Errors)
	return fault.FromIssues(refusal.Code, refusal.Errors...)
}

func nameFlagsInIssues(issues []fault.Issue) {
	for i := range issues {
		issues[i].Path = flagForPath(issues[i].Path)
		issues[i].Line = 0
	}
}

// flagForPath returns the flag or argument that filled a place in the request. If there is none, it returns the path.
func flagForPath(path string) string {
	if flag, ok := flagByPath[path]; ok {
		return flag
	}
	if strings.HasSuffix(path, ".minsize") {
		return "--output-size"
	}
	if strings.Contains(path, ".volumes[") || strings.Contains(path, ".storage[") {
		return "--input or --output-dir"
	}
	return path
}
