package fault_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/testkit"
)

func TestARefusedDocumentHasOneLineForEachIssue(t *testing.T) {
	issues := []fault.Issue{
		{Path: "a.b", Line: 3, Text: "has a path and a line"},
		{Path: "a.c", Text: "has a path"},
		{Line: 7, Text: "has a line"},
		{Text: "has neither"},
	}
	const detail = "a.b (line 3): has a path and a line\na.c: has a path\nline 7: has a line\nhas neither"

	err := fault.FromIssues(fault.Invalid, issues...)

	testkit.Equal[error](t, "the refusal", err, &fault.Error{Code: fault.Invalid, Detail: detail, Issues: issues})
	testkit.Equal(t, "its text", err.Error(), detail)
}

func TestARateLimitSaysHowLongToWait(t *testing.T) {
	err := fault.RateLimited(12, "the limit is %d calls", 5)

	want := &fault.Error{Code: fault.OverRateLimit, Detail: "the limit is 5 calls; try again in 12 s", RetryAfter: 12}
	testkit.Equal[error](t, "the refusal", err, want)
}

func TestTheCodeOfAnError(t *testing.T) {
	refusal := fault.New(fault.NotFound, "there is no job %s", "abc")

	testkit.Equal(t, "the refusal's text", refusal.Error(), "there is no job abc")
	testkit.Equal(t, "the code of a refusal", fault.CodeOf(refusal), fault.NotFound)
	testkit.Equal(t, "the code of a wrapped refusal", fault.CodeOf(fmt.Errorf("load: %w", refusal)), fault.NotFound)
	testkit.Equal(t, "the code of another error", fault.CodeOf(errors.New("the disk is full")), fault.Internal)
	testkit.Equal(t, "the code of nil", fault.CodeOf(nil), "")
}

func TestLongTextIsCutBetweenCharacters(t *testing.T) {
	testkit.Equal(t, "text at the limit", fault.Truncate("abcd", 4), "abcd")
	testkit.Equal(t, "text past the limit", fault.Truncate("abcde", 4), "abcd...")
	testkit.Equal(t, "text cut inside a character", fault.Truncate("abcéd", 4), "abc...")

	testkit.Equal(t, "quoted text", fault.Quote("a\n\"b\""), `"a\n\"b\""`)
	testkit.Equal(t, "long quoted text", fault.Quote(strings.Repeat("x", 81)), `"`+strings.Repeat("x", 80)+`..."`)
}

func TestAUserSeesAFaultWithoutTheWordsAroundIt(t *testing.T) {
	wrapped := fmt.Errorf("read node/17: %w", fault.New(fault.Unavailable, "try again"))
	testkit.Equal(t, "the text of a wrapped fault", fault.TextOf(wrapped), "try again")
	testkit.Equal(t, "the text of another error", fault.TextOf(errors.New("no route to host")), "no route to host")
}
