package reports_test

import (
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/compute/agent"
	"github.com/execplan/execplan/internal/execution/agentapi"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/executiontest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

func TestAnAgentActsOnlyForItsOwnJob(t *testing.T) {
	s := coretest.New(t)
	valid := s.Start(executiontest.Book(s, "")).Credentials
	otherJob := executiontest.Book(s, "")
	s.Start(otherJob)

	cases := map[string]struct {
		change func(*agentmsg.Credentials)
		want   fault.Code
	}{
		"another job":     {func(c *agentmsg.Credentials) { c.Job = otherJob }, fault.NotFound},
		"no token":        {func(c *agentmsg.Credentials) { c.Token = "" }, fault.NotFound},
		"another attempt": {func(c *agentmsg.Credentials) { c.Attempt++ }, fault.WrongStatus},
		"another agent":   {func(c *agentmsg.Credentials) { c.Agent = "rival" }, fault.WrongStatus},
		"no token, for a job that does not exist": {func(c *agentmsg.Credentials) {
			c.Job = strings.Repeat("a", 26)
			c.Token = ""
		}, fault.NotFound},
	}
	for name, c := range cases {
		credentials := valid
		c.change(&credentials)

		_, err := s.Orders(t.Context(), credentials, 0)
		testkit.Equal(t, name+": the answer to asking for orders", fault.CodeOf(err), c.want)
		_, err = s.Report(t.Context(), credentials, agentmsg.Report{Claim: true})
		testkit.Equal(t, name+": the answer to a report", fault.CodeOf(err), c.want)
		err = s.AppendLog(t.Context(), credentials, 0, []byte("x"))
		testkit.Equal(t, name+": the answer to a piece of the log", fault.CodeOf(err), c.want)
	}
}

// Two jobs reserve 80 MiB of a quota of 100 MiB. Each must be able to fill its own reservation.
func TestJobsThatSaveAtOnceEachHaveTheirRoom(t *testing.T) {
	const fileSize = 35 << 20
	s := servertest.NewWithVOSpace(t, "")
	request := testkit.Executable + strings.Replace(scenario.SavedStorage("size: 40MiB"), "compute: {", "compute: {mincores: 0.1, ", 1)
	output := testkit.Must(os.OpenRoot(testkit.Tree{"out": strings.Repeat("x", fileSize)}.Write(t)))
	defer output.Close()
	opener := agent.HTTPLocations{Planner: agentapi.Client{URL: s.URL, HTTP: &http.Client{Transport: http.DefaultTransport}}}

	for _, booked := range []document.Offer{s.Book(request), s.Book(request)} {
		credentials := s.Sandbox.Start(booked.Ident).Credentials
		orders := testkit.Must(s.Report(t.Context(), credentials, agentmsg.Report{Saving: true, OutputsFitReserved: true}))
		destination := testkit.Must(opener.Open(credentials, orders.Mounts[0].Storage, nil)).(transfer.Sink)

		_, err := transfer.Mover{}.Upload(t.Context(), output, []transfer.File{{Name: "out", Size: fileSize}}, destination)
		testkit.Check(t, err)
	}
}
