package connect_test

import (
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/app/cli/connect"
	"github.com/execplan/execplan/internal/auth/devicelogin"
	"github.com/execplan/execplan/internal/testkit"
)

// No test here makes a call. They only look at the clients that would make one.
const (
	north = "https://north.test"
	south = "https://south.test"
)

// parseFlags gives the test a home folder of its own, and the variables, and then parses a command line.
func parseFlags(t *testing.T, commandLine string, variables map[string]string) *connect.Flags {
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("XDG_CONFIG_HOME", home)
	for _, name := range []string{"EXECPLAN_PLANNER", "EXECPLAN_TOKEN", "EXECPLAN_PASSWORD"} {
		t.Setenv(name, variables[name])
	}

	cmd := &cobra.Command{}
	flags := connect.AddFlags(cmd)
	testkit.Check(t, cmd.ParseFlags(strings.Fields(commandLine)))
	return flags
}

func TestACredentialGoesOnlyToThePlannerThatItIsFor(t *testing.T) {
	forNorth := map[string]string{"EXECPLAN_PLANNER": north, "EXECPLAN_TOKEN": " Bearer ab\nc ", "EXECPLAN_PASSWORD": "pw"}
	tokenOnly := map[string]string{"EXECPLAN_TOKEN": "abc"}
	const bothPlanners = "--planner " + north + " --planner " + south
	const veraWithPassword = "Basic dmVyYTpwdw=="

	cases := map[string]struct {
		flags     string
		variables map[string]string
		job       string
		want      string
	}{
		"no credential":                          {flags: "--planner " + north, job: "1"},
		"the variable's token is cleaned up":     {variables: forNorth, job: "1", want: "Bearer abc"},
		"the flag's token wins":                  {flags: "--token xyz", variables: forNorth, job: "1", want: "Bearer xyz"},
		"a URL on the variable's planner":        {variables: forNorth, job: north + "/jobs/1", want: "Bearer abc"},
		"a URL on another planner":               {variables: forNorth, job: south + "/jobs/1"},
		"a flag that names another planner":      {flags: "--planner " + south, variables: forNorth, job: "1"},
		"a token variable follows the flag":      {flags: "--planner " + south, variables: tokenOnly, job: "1", want: "Bearer abc"},
		"a token variable does not follow a URL": {variables: tokenOnly, job: south + "/jobs/1"},
		"a token flag follows a URL":             {flags: "--token xyz", job: south + "/jobs/1", want: "Bearer xyz"},
		"a password in the variable":             {flags: "--user vera", variables: forNorth, job: "1", want: veraWithPassword},
		"a password in the flag":                 {flags: "--user vera:pw", job: south + "/jobs/1", want: veraWithPassword},
		"a token variable with several planners": {flags: bothPlanners, variables: tokenOnly, job: north + "/jobs/1"},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			planner, _, err := parseFlags(t, c.flags, c.variables).ResolveJob(c.job)
			testkit.Check(t, err)
			testkit.Equal(t, "the header", testkit.Must(planner.Authorization(t.Context())), c.want)
		})
	}
}

func TestASavedLoginGoesOnlyToItsOwnPlanner(t *testing.T) {
	flags := parseFlags(t, "", nil)
	logins := testkit.Must(devicelogin.DefaultFile())
	testkit.Check(t, logins.Save(t.Context(), north, devicelogin.Session{Token: "saved", Expires: time.Now().Add(time.Hour)}))

	for address, want := range map[string]string{north: "Bearer saved", south: ""} {
		planner := testkit.Must(flags.ClientOf(address))
		testkit.Equal(t, "the header for "+address, testkit.Must(planner.Authorization(t.Context())), want)
	}
}

func TestConflictingFlagsAreRefused(t *testing.T) {
	cases := map[string]string{
		"--token a --user b":           "give --token or --user, not both",
		"--token a --planner " + north: "the credential is for " + north + ", and this URL is on " + south,
	}
	for commandLine, want := range cases {
		_, _, err := parseFlags(t, commandLine, nil).ResolveJob(south + "/jobs/1")
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", commandLine, err, want)
		}
	}
}

func TestAJobIsNamedByItsIdentOrItsURL(t *testing.T) {
	flags := parseFlags(t, "--planner "+north, nil)
	cases := []struct{ argument, wantURL string }{
		{" abc ", north},
		{south + "/jobs/abc", south},
		{south + "/offers/abc/", south},
		{south + "/lab/v1/jobs/abc", south + "/lab/v1"},
	}
	for _, c := range cases {
		planner, ident, err := flags.ResolveJob(c.argument)
		testkit.Check(t, err)
		testkit.Equal(t, c.argument, []string{planner.URL, ident}, []string{c.wantURL, "abc"})
	}
}
