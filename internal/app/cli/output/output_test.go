package output_test

import (
	"io"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/output"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

func TestValuesAreWrittenForPeople(t *testing.T) {
	cases := []struct{ got, want string }{
		{output.Duration(time.Hour), "1h"},
		{output.Duration(90 * time.Minute), "1h30m"},
		{output.Duration(time.Hour + 10*time.Second), "1h0m10s"},
		{output.Duration(10 * time.Minute), "10m"},
		{output.Duration(0), "0s"},
		{output.Number(2), "2"},
		{output.Number(1.0 / 3), "0.3333"},
		{output.Bytes(1536), "1.5 KiB"},
		{output.Bytes(-1), ""},
		{output.Count(1, "file"), "1 file"},
		{output.Count(0, "file"), "0 files"},
		{output.Money(12.346), "12.35"},
		{output.Money(0.5), "0.50"},
		{output.Money(0.000125), "0.000125"},
		{output.Money(0), "0.00"},
		{output.Cost(document.Cost{Min: 1, Max: 2, Currency: "USD"}), "1.00-2.00 USD"},
		{output.Cost(document.Cost{Min: 2, Max: 2, Currency: "USD"}), "2.00 USD"},
		{output.Cost(document.Cost{Max: 2, Actual: new(0.25), Currency: "USD"}), "0.25 USD"},
		{output.WithNextTry("down", time.Time{}), "down"},
		{output.WithNextTry("down", time.Date(2027, 1, 4, 12, 0, 5, 0, time.Local))[:37], "down; next try at 2027-01-04 12:00:05"},
	}
	for _, c := range cases {
		testkit.Equal(t, "the text", c.got, c.want)
	}
}

func TestControlCharactersAreEscaped(t *testing.T) {
	const text = "Bjørn\x1b[2J\nnext"
	testkit.Equal(t, "one line", output.Escape(text), `Bjørn\x1b[2J\nnext`)
	testkit.Equal(t, "several lines", output.EscapeLines(text), "Bjørn\\x1b[2J\nnext")

	var messages strings.Builder
	output.Messages{Writer: &messages}.Warnf("%s is 100%% full", "a\nb")
	testkit.Equal(t, "a warning", messages.String(), "warning: a\\nb is 100% full\n")
}

func TestATableIsAligned(t *testing.T) {
	table := output.Table{Header: []string{"NAME", "SIZE", ""}, IfEmpty: "No files."}
	var empty strings.Builder
	table.Write(&empty)
	testkit.Equal(t, "an empty table", empty.String(), "No files.\n")

	table.Add("tab\there", "1", "busy")
	table.AddIfSet("left out", "")
	table.AddIfSet("b", "22")
	var filled strings.Builder
	table.Write(&filled)
	testkit.Equal(t, "the table", filled.String(), "NAME       SIZE\ntab\\there  1  busy\nb          22\n")
}

func TestAResultIsPrintedInTheChosenFormat(t *testing.T) {
	formats := map[string]string{
		"table": "two cores\n",
		"yaml":  "cores: 2\n",
		"JSON":  "{\n  \"cores\": 2\n}\n",
	}
	for format, want := range formats {
		var stdout strings.Builder
		cmd := &cobra.Command{}
		cmd.SetOut(&stdout)
		printer := output.AddFlag(cmd)
		testkit.Check(t, cmd.ParseFlags([]string{"-o", format}))

		testkit.Check(t, printer.PrintLine(map[string]int{"cores": 2}, "two cores"))
		testkit.Equal(t, format, stdout.String(), want)
	}
}

func TestAFailedWriteOfAResultIsAnError(t *testing.T) {
	reader, writer := io.Pipe()
	testkit.Check(t, reader.Close())
	cmd := &cobra.Command{}
	cmd.SetOut(writer)

	if output.AddFlag(cmd).PrintLine(nil, "text") == nil {
		t.Error("got no error")
	}
}
