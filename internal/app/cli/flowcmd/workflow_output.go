package flowcmd

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

// maxValueLength is the length to which the table cuts a variable's value.
const maxValueLength = 200

func workflowRow(workflow flowdoc.Workflow) []string {
	return []string{workflow.Ident, workflow.Name, describeStatus(workflow), output.Time(workflow.Created)}
}

func describeStatus(workflow flowdoc.Workflow) string {
	if workflow.Stopping {
		return "stopping"
	}
	return string(workflow.Status)
}

func writeWorkflow(w io.Writer, workflow flowdoc.Workflow) {
	var table output.Table
	table.Add("Workflow", workflow.Href)
	table.Add("Name", workflow.Name)
	table.Add("Status", describeStatus(workflow))
	if workflow.Error != nil {
		table.Add("Error", workflow.Error.String())
	}
	for _, activity := range workflow.Activities {
		if activity.Failed > 0 {
			table.AddIfSet("Failed job", activity.Job)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(workflow.Variables)) {
		value := string(workflow.Variables[name])
		table.Add("Variable", name+" = "+fault.Truncate(value, maxValueLength))
	}
	for _, result := range workflow.Results {
		table.Add("Result", result.Href+" ("+output.Bytes(result.Size)+")")
	}
	table.Write(w)

	fmt.Fprintln(w)
	writeActivities(w, workflow.Activities)
}

// writeActivities writes the activities as an indented tree. The planner lists each parent before its children.
// An activity is one statement of a workflow, such as a job or a loop. The table calls it a step.
func writeActivities(w io.Writer, activities []flowdoc.Activity) {
	table := output.Table{Header: []string{"LINE", "STEP", ""}}
	depthByID := map[int]int{}
	for _, activity := range activities {
		if activity.Parent != nil {
			depthByID[activity.ID] = depthByID[*activity.Parent] + 1
		}
		indent := strings.Repeat("  ", depthByID[activity.ID])

		label := joinWords(activityName(activity), activity.What)
		if activity.When != "" {
			label = "[" + activity.When + "] " + label
		}
		table.Add(fmt.Sprint(activity.Line), indent+label, describeRuns(activity))
	}
	table.Write(w)
}

func activityName(activity flowdoc.Activity) string {
	return cmp.Or(activity.Name, activity.Kind)
}

// describeRuns says how the runs of an activity have gone. An activity in a loop has many, as in "2 running, 5 done".
// A single run is described by one word, such as "done".
func describeRuns(activity flowdoc.Activity) string {
	states := []struct {
		word  string
		count int
	}{
		{word: "running", count: activity.Running},
		{word: "done", count: activity.Completed},
		{word: "failed", count: activity.Failed},
	}
	total := activity.Running + activity.Completed + activity.Failed

	var parts []string
	for _, state := range states {
		if state.count == 0 {
			continue
		}
		if total == 1 {
			return state.word
		}
		parts = append(parts, fmt.Sprintf("%d %s", state.count, state.word))
	}
	return strings.Join(parts, ", ")
}

// workflowProgress prints a line whenever the state of one of a workflow's steps changes.
type workflowProgress struct {
	messages output.Messages
	// lastState maps the ID of an activity to the state that was last printed for it.
	lastState map[int]string
}

func newWorkflowProgress(messages output.Messages) workflowProgress {
	return workflowProgress{messages: messages, lastState: map[int]string{}}
}

// report prints what has changed. It leaves out loops and other activities that only hold further activities.
func (p workflowProgress) report(workflow flowdoc.Workflow) {
	hasChildren := map[int]bool{}
	for _, activity := range workflow.Activities {
		if activity.Parent != nil {
			hasChildren[*activity.Parent] = true
		}
	}

	for _, activity := range workflow.Activities {
		state := describeRuns(activity)
		if activity.Note != "" {
			state += ": " + activity.Note
		}
		if hasChildren[activity.ID] || state == p.lastState[activity.ID] {
			continue
		}
		p.messages.Printf("line %d, %s: %s", activity.Line, activityName(activity), state)
		p.lastState[activity.ID] = state
	}
}
