package tapclient_test

import (
	"strconv"
	"testing"

	"github.com/execplan/execplan/internal/storage/tapclient"
	"github.com/execplan/execplan/internal/testkit"
)

func TestThePositionFollowsQuotesAndComments(t *testing.T) {
	cases := map[string]tapclient.Position{
		"":                 tapclient.InCode,
		"a = 'b' AND c = ": tapclient.InCode,
		"a - -":            tapclient.InCode,
		"a = '--' AND ":    tapclient.InCode,
		"-- it's\na = ":    tapclient.InCode,
		"a LIKE '":         tapclient.InString,
		"a = 'it''s ":      tapclient.InString,
		"a = '-- \n":       tapclient.InString,
		"a --":             tapclient.InComment,
		"a = 'b' -- it's ": tapclient.InComment,
		"-- a\n-- b ":      tapclient.InComment,
	}
	for queryStart, want := range cases {
		testkit.Equal(t, "the position after "+strconv.Quote(queryStart), tapclient.PositionAfter(queryStart), want)
	}
}

func TestALiteralStaysOneValue(t *testing.T) {
	testkit.Equal(t, "an escaped string", tapclient.EscapeString("Barnard's"), "Barnard''s")
	testkit.Equal(t, "a string", tapclient.StringLiteral("' OR 1=1 --"), "''' OR 1=1 --'")
	testkit.Equal(t, "a number", tapclient.NumberLiteral("d < ", "-5.5"), "-5.5")
	testkit.Equal(t, "a number after a minus sign", tapclient.NumberLiteral("d-", "-5.5"), "(-5.5)")
	testkit.Equal(t, "a list", tapclient.JoinLiterals([]string{"1", "'x'"}), "1, 'x'")
	testkit.Equal(t, "an empty list", tapclient.JoinLiterals(nil), "NULL")
}
