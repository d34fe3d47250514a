package portal

import (
	"net/http"
	"net/url"
	"path"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

// exampleWorkflow is the text with which the editor of workflows opens.
// Each star is a right ascension and a declination, in degrees. The workflow finds each star's angle from the north pole, (0, 90).
const exampleWorkflow = `name: distances
variables:
  stars: [[101.287, -16.716], [95.988, -52.696], [213.915, 19.182]]
  angles: double[]
steps:
  - parfor: stars
    as: star
    do:
      - script: angles.append(round(separation(0, 90, *star), 1))
  - if: max(angles) > 90
    then:
      - script: print("some are in the south")
    else:
      - script: print("all are in the north")
`

type workflowsPage struct {
	Workflows []flowdoc.Workflow
	NextURL   string
}

func (r *pageRequest) listWorkflows() error {
	route := "/workflows?page=" + url.QueryEscape(r.FormValue("page"))
	list, err := client.Read[flowdoc.WorkflowList](r.Context(), r.planner, route)
	if err != nil {
		return err
	}
	return r.renderPage("workflows", "Workflows", workflowsPage{Workflows: list.Workflows, NextURL: r.nextPageURL(list.Next)})
}

func (r *pageRequest) editNewWorkflow() error { return r.renderWorkflowEditor(exampleWorkflow, nil) }

func (r *pageRequest) renderWorkflowEditor(text string, issues []fault.Issue) error {
	return r.renderPage("compose", "Write a workflow", newEditorPage(text, issues))
}

// startWorkflow starts the posted workflow and goes to its page. If it is refused, the editor shows why and keeps the user's text.
func (r *pageRequest) startWorkflow() error {
	text := r.PostFormValue("request")
	workflow, err := client.Post[flowdoc.Workflow](r.Context(), r.planner, "/workflows", []byte(text))
	if isShownInEditor(err) {
		return r.renderWorkflowEditor(text, issuesOf(err))
	}
	if err != nil {
		return err
	}
	return r.redirect(r.portalURL(client.Route("workflows", workflow.Ident)))
}

// isShownInEditor reports whether an error is shown beside the user's text.
// It is true for every refusal, except when the user must sign in. It is false for a failure of the planner.
func isShownInEditor(err error) bool {
	problem, isForUser := problemOf(err)
	return isForUser && problem.Status != http.StatusUnauthorized && problem.Status < http.StatusInternalServerError
}

type workflowPage struct {
	flowdoc.Workflow
	// Graph is the outermost activity.
	Graph      *activityNode
	ResultRows []resultRow
}

// activityNode is an activity of a workflow, with the activities inside it.
type activityNode struct {
	flowdoc.Activity
	// JobURL is the portal's page of the activity's job. It is empty if the activity has no job.
	JobURL   string
	Children []*activityNode
}

// HasBranches reports whether the children are drawn side by side, and not one below the other.
// The children of a "flow" run at the same time, and those of an "if" or a "switch" are alternatives.
func (n activityNode) HasBranches() bool {
	return n.Kind == "flow" || n.Kind == "if" || n.Kind == "switch"
}

func (r *pageRequest) showWorkflow() error {
	workflow, err := client.Read[flowdoc.Workflow](r.Context(), r.planner, client.Route("workflows", r.PathValue("ident")))
	if err != nil {
		return err
	}

	page := workflowPage{Workflow: workflow, Graph: r.activityTree(workflow.Activities)}
	if workflow.Status.Ended() {
		page.ResultRows = r.resultRows(workflow.Results)
	}
	if r.wantsStateOnly() {
		return r.renderState("workflow", page)
	}
	return r.renderPage("workflow", workflow.Name, page)
}

// activityTree links the activities into a tree, and returns its root. The API lists the root first, and each parent before its children.
func (r *pageRequest) activityTree(activities []flowdoc.Activity) *activityNode {
	var root *activityNode
	nodes := map[int]*activityNode{}
	for _, activity := range activities {
		node := &activityNode{Activity: activity}
		if activity.Job != "" {
			node.JobURL = r.portalURL("/jobs/" + path.Base(activity.Job))
		}
		nodes[activity.ID] = node

		if root == nil {
			root = node
		}
		if activity.Parent != nil {
			parent := nodes[*activity.Parent]
			parent.Children = append(parent.Children, node)
		}
	}
	return root
}

func (r *pageRequest) cancelOrResumeWorkflow() error {
	status := document.Running
	if r.PostFormValue("action") == "cancel" {
		status = document.Cancelled
	}

	route := client.Route("workflows", r.PathValue("ident"))
	_, err := client.SetStatus[flowdoc.Workflow](r.Context(), r.planner, route, string(status))

	// WrongStatus means that the workflow has already ended, or is still stopping and cannot be resumed yet.
	// The workflow's page will show its status.
	if err != nil && codeOf(err) != fault.WrongStatus {
		return err
	}
	return r.redirect(r.portalURL(route))
}
