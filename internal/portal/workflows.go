package portal

import (
	"cmp"
	"net/http"
	"net/url"
	"path"
	"slices"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

type workflowsPage struct {
	Workflows []flowdoc.Workflow
	Next      string
}

func (v *visit) workflows() error {
	list, err := client.Read[flowdoc.WorkflowList](v.Context(), v.planner, "/workflows?"+url.Values{"page": {v.FormValue("page")}}.Encode())
	if err != nil {
		return err
	}
	return v.show("workflows", "Workflows", workflowsPage{list.Workflows, v.nextPage(list.Next)})
}

const firstWorkflow = `name: distances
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

func (v *visit) newWorkflow() error {
	return v.show("compose", "Write a workflow", editorPage{Text: firstWorkflow})
}

func (v *visit) startWorkflow() error {
	text := v.PostFormValue("request")
	w, err := client.Post[flowdoc.Workflow](v.Context(), v.planner, "/workflows", []byte(text))
	if problem, _ := problemOf(err); err != nil && problem.Status != http.StatusUnauthorized && problem.Status < http.StatusInternalServerError {
		if problem.Errors == nil {
			problem.Errors = []fault.Issue{{Text: problem.Detail}}
		}
		return v.show("compose", "Write a workflow", editing(text, problem.Errors))
	} else if err != nil {
		return err
	}
	return v.goTo(v.at(client.Route("workflows", w.Ident)))
}

type workflowPage struct {
	flowdoc.Workflow
	Graph *node
	Files []resultRow
}

// node is an activity in the graph. Link leads to the page of its job.
type node struct {
	flowdoc.Activity
	Link     string
	Children []*node
}

// Forks reports whether its children lie side by side.
func (n node) Forks() bool { return slices.Contains([]string{"flow", "if", "switch"}, n.Kind) }

func (v *visit) workflow() (err error) {
	var page workflowPage
	if page.Workflow, err = client.Read[flowdoc.Workflow](v.Context(), v.planner, client.Route("workflows", v.PathValue("ident"))); err != nil {
		return err
	}
	nodes := map[int]*node{}
	for _, a := range page.Activities {
		n := &node{Activity: a}
		if nodes[a.ID], page.Graph = n, cmp.Or(page.Graph, n); a.Parent != nil {
			nodes[*a.Parent].Children = append(nodes[*a.Parent].Children, n)
		}
		if a.Job != "" {
			n.Link = v.at("/jobs/" + path.Base(a.Job))
		}
	}
	if page.Status.Ended() {
		page.Files = v.rowsOf(page.Results)
	}
	if v.URL.Query().Has("part") { // for the script, which keeps the page up to date
		return v.render(http.StatusOK, "workflow", "state", "", page)
	}
	return v.show("workflow", page.Name, page)
}

func (v *visit) steerWorkflow() error {
	route := client.Route("workflows", v.PathValue("ident"))
	status := document.Running
	if v.PostFormValue("action") == "cancel" {
		status = document.Cancelled
	}
	_, err := client.SetStatus[flowdoc.Workflow](v.Context(), v.planner, route, string(status))
	if problem, _ := problemOf(err); err != nil && problem.Code != fault.WrongStatus { // it has just ended by itself
		return err
	}
	return v.goTo(v.at(route))
}
