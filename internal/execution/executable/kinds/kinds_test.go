package kinds_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"testing"

	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/execution/executable/container"
	"github.com/execplan/execplan/internal/execution/executable/kinds"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/identity"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// localSpark is a made-up kind that exists only in this test. It runs a Spark script on the threads of one container.
// It is also an example of how to write a kind.
type localSpark struct {
	container.Kind
}

// sparkOptions are the fields that only this kind has.
type sparkOptions struct {
	Script  string `json:"script"`
	Threads int    `json:"threads"`
}

const maxThreads = 4

func optionsOf(spec document.ExecutableSpec) sparkOptions {
	var options sparkOptions
	if err := json.Unmarshal(spec.Options, &options); err != nil {
		panic(err)
	}
	return options
}

func (localSpark) Type() document.Type { return "https://example.org/types/local-spark" }

func (localSpark) Recognizes(spec *yamldoc.Fields) bool { return spec.Has("script") }

func (localSpark) Read(spec *yamldoc.Fields) document.ExecutableSpec {
	spec.Flatten(executable.OptionsKey)
	options := sparkOptions{Script: spec.Get("script").Text(), Threads: cmp.Or(spec.Get("threads").Count(), 1)}
	return document.ExecutableSpec{Container: container.ReadCommon(spec), Options: testkit.Must(json.Marshal(options))}
}

// Expand adds an image, a core for each thread, and hidden scratch space.
func (localSpark) Expand(asked document.Request, _ *catalogue.Catalogue) document.Request {
	spec := *asked.Executable.Spec
	spec.Repo = "example.org"
	spec.Image = "spark"
	spec.Version = "4"
	asked.Executable.Spec = &spec

	compute := asked.Resources.MainCompute()
	compute.Spec.MinCores = float64(min(optionsOf(spec).Threads, maxThreads))
	scratch := document.Storage{Name: executable.HiddenPrefix + "scratch", Type: document.EphemeralStorage}
	asked.Resources = asked.Resources.WithMainCompute(compute).WithMount(scratch, "/scratch", document.ReadWrite)
	return asked
}

func (localSpark) Check(spec document.ExecutableSpec, _ *catalogue.Catalogue) []document.Reason {
	if optionsOf(spec).Threads > maxThreads {
		return []document.Reason{document.Unsupported.ReasonAt("executable.spec.threads", "is too many")}
	}
	return nil
}

func (localSpark) Alternative(spec document.ExecutableSpec, _ *catalogue.Catalogue) (document.ExecutableSpec, string) {
	options := optionsOf(spec)
	if options.Threads <= maxThreads {
		return spec, ""
	}
	options.Threads = maxThreads
	spec.Options = testkit.Must(json.Marshal(options))
	return spec, "with fewer threads"
}

func (localSpark) Launch(spec document.ExecutableSpec, _ executable.Access) executable.Launch {
	options := optionsOf(spec)
	spec.Command = []string{"spark-submit", fmt.Sprintf("--master=local[%d]", options.Threads), options.Script}
	return executable.Launch{Container: spec.Container}
}

// addLocalSpark does for one test what a line in kinds.All does for a real kind.
func addLocalSpark(t *testing.T) {
	original := kinds.All
	kinds.All = append(slices.Clip(original), localSpark{})
	t.Cleanup(func() { kinds.All = original })
}

const sparkRequest = "executable: {type: local-spark, spec: {script: count.py, threads: 3}}"

var vera = identity.Identity{Issuer: "test", Subject: "vera"}

func TestANewKindGoesFromItsRequestToItsLaunch(t *testing.T) {
	addLocalSpark(t)
	core := coretest.New(t)

	answer := testkit.Must(core.Plan(t.Context(), vera, testkit.Request(sparkRequest)))
	if len(answer.Reasons) > 0 {
		t.Fatalf("got NO: %+v", answer.Reasons)
	}
	ident := answer.Offers.Offers[0].Ident
	testkit.Must(core.Accept(t.Context(), vera, ident))
	core.Start(ident)

	want := document.Container{
		OS:      "linux",
		Arch:    "amd64",
		Repo:    "example.org",
		Image:   "spark",
		Version: "4",
		Command: []string{"spark-submit", "--master=local[3]", "count.py"},
	}
	task := core.Runner.TasksOf(ident)[0]
	testkit.Equal(t, "the runner's container", task.Container, want)
	testkit.Equal(t, "the booked cores", task.Terms.Max.Cores, 3)
	testkit.Equal(t, "the path of the mount", task.Mounts[0].Volumes[0].Path, "/scratch")

	stored := testkit.Must(core.Job(t.Context(), vera, ident))
	testkit.Equal(t, "the agent's container", stored.Orders(&catalogue.Catalogue{}).Container, want)
	testkit.Equal(t, "the step", stored.Step, document.StepRunning)
}

func TestANewKindRefusesAndSuggestsAnAlternative(t *testing.T) {
	addLocalSpark(t)
	core := coretest.New(t)

	// The kind is recognized from its keys.
	refusal := testkit.Must(core.Plan(t.Context(), vera, testkit.Request("executable: {spec: {script: count.py, threads: 9}}")))
	wantReasons := []document.Reason{{Code: document.Unsupported, Path: "executable.spec.threads", Text: "is too many"}}
	testkit.Equal(t, "the reasons", refusal.Reasons, wantReasons)
	if len(refusal.Alternatives) != 1 {
		t.Fatalf("got the alternatives %+v, want one", refusal.Alternatives)
	}
	alternative := refusal.Alternatives[0]
	testkit.Equal(t, "the alternative's text", alternative.Text, "with fewer threads")
	testkit.Equal(t, "the number of storage resources that it shows", len(alternative.Request.Resources.Storage), 0)

	resent := testkit.Request(string(testkit.Must(yamldoc.Marshal(alternative.Request))))
	testkit.Equal(t, "the options after a round trip", optionsOf(*resent.Executable.Spec), sparkOptions{Script: "count.py", Threads: 4})
	testkit.Equal(t, "the reasons against it", testkit.Must(core.Plan(t.Context(), vera, resent)).Reasons, nil)
}

func TestAnUpstreamMustKeepTheOptionsOfANewKind(t *testing.T) {
	addLocalSpark(t)
	core := coretest.New(t)
	asked := testkit.Request(sparkRequest)

	set := testkit.Must(core.Plan(t.Context(), vera, asked)).Offers
	first := set.Offers[0]
	offered := document.Offer{
		Ident:    first.Ident,
		Href:     "https://upstream.test/offer",
		Job:      "https://upstream.test/job",
		Status:   document.OfferOpen,
		Expires:  first.Expires,
		Sections: first.Fill(set.Request.Sections),
	}
	testkit.Check(t, routing.Check(asked, offered, core.Clock.Now()))

	offered.Executable.Spec.Options = json.RawMessage(`{"script": "other.py", "threads": 3}`)
	if routing.Check(asked, offered, core.Clock.Now()) == nil {
		t.Error("an offer to run another script passed")
	}
}

func TestOnlyListedKindsAndTheirOwnKeysAreRead(t *testing.T) {
	for text, want := range map[string]document.Code{
		sparkRequest: document.Unsupported,
		"executable: {spec: {image: a, options: {threads: 3}}}":                      document.UnknownKey,
		"executable: {spec: {notebook: 'https://a.test/a', options: {mode: batch}}}": document.UnknownKey,
	} {
		reasons := testkit.Must(request.Read([]byte(text))).Refusals
		if len(reasons) != 1 || reasons[0].Code != want {
			t.Errorf("%s: got %+v, want %s", text, reasons, want)
		}
	}
}
