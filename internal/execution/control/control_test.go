package control_test

import (
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/control"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/executiontest"
)

func TestAnotherOwnerSeesNothing(t *testing.T) {
	s := coretest.New(t)
	other := apitest.SingleUser("other")
	jobIdent := executiontest.Book(s, "")
	offerIdent := executiontest.Plan(s, "")[0].Ident

	for _, ident := range []string{jobIdent, offerIdent} {
		_, err := s.Job(t.Context(), other, ident)
		testkit.Equal(t, "the answer to reading", fault.CodeOf(err), fault.NotFound)
		_, err = s.Accept(t.Context(), other, ident)
		testkit.Equal(t, "the answer to accepting", fault.CodeOf(err), fault.NotFound)
		_, err = s.Cancel(t.Context(), other, ident)
		testkit.Equal(t, "the answer to cancelling", fault.CodeOf(err), fault.NotFound)
		err = s.Delete(t.Context(), other, ident)
		testkit.Equal(t, "the answer to deleting", fault.CodeOf(err), fault.NotFound)
	}

	page := testkit.Must(s.Jobs(t.Context(), other, control.Filter{Limit: 9}))
	testkit.Equal(t, "the number of jobs in the other user's list", len(page.Jobs), 0)
}

func TestALogReadsWholeHoweverItsChunksOverlap(t *testing.T) {
	const text = "0123456789abcdefghij"
	s := coretest.New(t)
	ident := executiontest.Book(s, "")
	agent := s.Start(ident)
	for _, chunk := range []struct{ from, to int64 }{{0, 4}, {0, 4}, {4, 9}, {4, 12}, {0, 7}, {12, 13}, {7, 20}} {
		agent.Print(chunk.from, text[chunk.from:chunk.to])
	}

	// The last offsets are at the end of the log, and past it.
	for offset := range len(text) + 2 {
		var got strings.Builder
		testkit.Check(t, s.CopyLog(t.Context(), &got, executiontest.Job(s, ident), int64(offset), agentmsg.MaxLogBytes))
		if want := text[min(offset, len(text)):]; got.String() != want {
			t.Errorf("from offset %d: got %q, want %q", offset, got.String(), want)
		}
	}
}
