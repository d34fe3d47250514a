package workflow_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/collection"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

const everyActivityInYAML = `
variables:
  bands: [g, r, i]
  zero: {type: Map, value: {g: 25.5, r: 26}}
  key: r
  version: {type: String, value: 1.10}
  point: double
  squares: int[]
  down: List
  names: String[]
  n: int
  kinds: String[]
  left: String
  right: boolean
steps:
  - set: {point: "${zero[key]}"}
  - parfor: {max: 4}
    do:
      - set: {"squares[_count]": "${_count * _count}"}
  - for: {init: 1, max: 0, step: -0.5}
    do: {script: down.append(_count)}
  - for: bands
    do:
      - set: {"names[_count]": "${bands[_count]}-${version}"}
      - switch: bands[_count]
        cases:
          g: {script: kinds.append("green")}
          r: {script: kinds.append("red")}
        otherwise: {script: kinds.append("other")}
  - while: n < 3
    do: {set: {n: "${n + 1}"}}
  - flow:
      - if: n == 3 and names
        then: {set: {left: yes}}
        else: {set: {left: no}}
      - sequence:
          - set: {right: true}
`

const everyActivityInXML = `<?xml version="1.0"?>
<Workflow>
  <name>all</name><author>vera</author><create_date>2006-05-01</create_date>
  <variables>
    <variable name="bands" type="String[]"><value>g</value><value>r</value><value>i</value></variable>
    <variable name="zero" type="Map"><value key="g">25.5</value><value key="r">26</value></variable>
    <variable name="key" type="String"><value>r</value></variable>
    <variable name="version" type="String"><value>1.10</value></variable>
    <variable name="point" type="double"/><variable name="squares" type="int[]"/><variable name="down" type="List"/>
    <variable name="names" type="String[]"/><variable name="n" type="int"/><variable name="kinds" type="String[]"/>
    <variable name="left" type="String"/><variable name="right" type="boolean"/>
  </variables>
  <sequence>
    <set name="point" ref="zero" property="key"/>
    <parfor init="0" max="4" step="1"><set name="squares[_count]" literal="_count * _count"/></parfor>
    <for init="1" max="0" step="-0.5"><script><input>down.append(_count)</input></script></for>
    <for items="bands">
      <sequence>
        <set name="names[_count]" literal="${bands[_count]}-${version}"/>
        <switch test="bands[_count]">
          <case condition="g"><script>kinds.append("green")</script></case>
          <case condition="'r'"><activity type="script"><script><code>
            if True:
                kinds.append("red")
          </code></script></activity></case>
          <otherwise><script activity_name="rest"><![CDATA[kinds.append("other")]]></script></otherwise>
        </switch>
      </sequence>
    </for>
    <while condition="n &lt; 3"><set name="n" literal="n + 1"/></while>
    <flow>
      <if condition="n == 3 and names"><then><set name="left" literal="yes"/></then><else><set name="left" literal="no"/></else></if>
      <set name="right" literal="true"/>
    </flow>
  </sequence>
</Workflow>`

func TestBothFormsGiveTheSameResult(t *testing.T) {
	const want = `{"down":[1,0.5],"kinds":["green","red","other"],"left":"yes","n":3,` +
		`"names":["g-1.10","r-1.10","i-1.10"],"point":26,"right":true,"squares":[0,1,4,9]}`

	servertest.InBothHomes(t, func(t *testing.T, options servertest.FlowOptions) {
		site := newSite(t, options)
		for form, text := range map[string]string{"YAML": everyActivityInYAML, "XML": everyActivityInXML} {
			completed := runToEnd(site, text, document.Completed)
			testkit.Equal(t, form+": the variables", variablesOf(completed), want)

			countByKind := map[string]int{}
			for _, activity := range completed.Activities {
				countByKind[activity.Kind] += activity.Completed
				if activity.Running != 0 || activity.Failed != 0 {
					t.Errorf("%s: got an activity that is running or has failed: %+v", form, activity)
				}
			}
			testkit.Equal(t, form+": the completed sets", countByKind["set"], 13)
			testkit.Equal(t, form+": the completed scripts", countByKind["script"], 5)
			testkit.Equal(t, form+": the completed switches", countByKind["switch"], 3)
		}
	})
}

func TestTheChangesOfBranchesAreMergedInOrderOrClash(t *testing.T) {
	t.Parallel()
	site := newSite(t, servertest.FlowOptions{})
	const start = `variables: {xs: [9], m: {k: 0}, n: 0}
steps:
  - parfor: {max: 3}
    do:
      script: |
          `
	cases := map[string]string{
		`xs.append(_count)`:                        `{"xs":[9,0,1,2]}`,
		`xs += [_count]`:                           `{"xs":[9,0,1,2]}`,
		`m[str(_count)] = len(m)`:                  `{"m":{"0":1,"1":1,"2":1,"k":0}}`,
		`xs = [_count]; xs.append(1); n = sum(xs)`: `{"n":3,"xs":[2,1]}`,
		`if _count == 1: n = 7`:                    `{"n":7}`,
		`m["k"] += 1`:                              `each change m["k"]`,
		`xs.pop()`:                                 `each change xs,`,
		`xs = sorted(xs + [_count])`:               `each change xs["0"]`,
		`n = "text"`:                               `n: it must be of the type int, and is the String "text"`,
		"pass\n          xs[5] = 1":                `script (line 7): list index 5 out of range`,
		`m[1] = 2`:                                 `the keys of a Map must be text`,
		`xs.append(xs)`:                            `limited to 4 MiB, and to 32 levels`,
		`fail("no", "good")`:                       `fail: no good`,
		`xs = [round(separation(10, 89, 190, 89), 9)]`: `{"xs":[2]}`,
	}
	for code, want := range cases {
		checkContains(t, code, describeEnd(site, start+code), want)
	}
}

func TestBranchesOfSeveralStepsGiveWhatALoopWouldOrFail(t *testing.T) {
	t.Parallel()
	site := newSite(t, servertest.FlowOptions{})
	cases := []struct{ step, want string }{
		{
			step: `{parfor: {max: 3}, do: [script: "xs.append({'n': _count})", script: "xs[-1]['n'] *= 5"]}`,
			want: `"xs":[9,{"n":0},{"n":5},{"n":10}]`,
		},
		{
			step: `{parfor: {max: 2}, do: [{parfor: {max: 2}, do: {script: xs.append(1)}}, script: "xs[-1] = _count + 5"]}`,
			want: `"xs":[9,1,5,1,6]`,
		},
		{
			step: `{flow: [{sequence: [script: a = n + 1, script: n = a]}, {sequence: [script: a = n + 2, script: n = a]}]}`,
			want: `each change n,`,
		},
		{step: `{parfor: {max: 3}, do: [script: n = 0, script: n += _count, script: xs.append(n)]}`, want: `"xs":[9,0,1,2]`},
		{step: `{parfor: {max: 3}, do: [script: "ys = xs + [_count]", script: xs = ys]}`, want: `each change xs,`},
		{step: `{flow: [script: n = 5, script: n += 1]}`, want: `each change n,`},
		{step: `{flow: [script: "xs = [1, 2]", script: "xs = sorted(xs + [0])"]}`, want: `each change xs,`},
		{step: `{flow: [script: "xs = [1, 2]", script: xs.append(3)]}`, want: `"xs":[1,2,3]`},
		{step: `{flow: [script: "if a: n = 0\nn += 1", script: "if a: n = 0\nn += 2"]}`, want: `each change n,`},
	}
	for _, test := range cases {
		text := "variables: {xs: {type: List, value: [9]}, ys: List, n: 0, a: 0}\nsteps: [" + test.step + "]"
		checkContains(t, test.step, describeEnd(site, text), test.want)
	}
}

func TestValuesAreMeasuredBeforeTheyAreWrittenOut(t *testing.T) {
	t.Parallel()
	site := newSite(t, servertest.FlowOptions{})
	longText := "a" + strings.Repeat("${[1 / 3] * 50000}", 5)
	manyCopies := "[" + strings.Repeat(`"${x}", `, 900) + "]"
	cases := []struct{ step, want string }{
		{step: `set: {x: "` + longText + `"}`, want: "longer than the limit of a value"},
		{step: "set: {y: " + manyCopies + "}", want: "limited to 4 MiB"},
		{step: "invoke: {job: {executable: {spec: {image: a, command: " + manyCopies + "}}}}", want: "limited to 4 MiB"},
	}
	for _, test := range cases {
		text := "variables: {x: String, y: List}\nsteps:\n- script: x = 'a' * 3000000\n- " + test.step
		checkError(t, test.step, runToEnd(site, text, document.Failed), 4, test.want)
	}
}

func TestAVariableMayHaveAFunctionsName(t *testing.T) {
	t.Parallel()
	site := newSite(t, servertest.FlowOptions{})
	const text = "variables: {range: [1, 2], n: 0}\nsteps:\n- for: range\n  do: {script: n += 1}"
	completed := runToEnd(site, text, document.Completed)
	checkContains(t, "the variables", variablesOf(completed), `"n":2`)
}

func TestLoopsHaveLimits(t *testing.T) {
	t.Parallel()
	site := newSite(t, servertest.FlowOptions{})
	cases := map[string]string{
		"for: {max: 1e15}":       "limited to 10000 turns",
		"parfor: range(1 << 30)": "limited to 10000 turns",
		"for: {max: 5, step: 0}": "step must not be 0",
		"for: {max: str(1)}":     "must be numbers",
	}
	for loop, want := range cases {
		failed := runToEnd(site, "steps:\n- "+loop+"\n  do: {script: pass}", document.Failed)
		checkError(t, loop, failed, 2, want)
	}
}

// sortedBodies returns the bodies of the calls that a receiver has got.
func sortedBodies(receiver *apitest.Receiver) []string {
	var bodies []string
	for _, call := range receiver.Calls() {
		bodies = append(bodies, call.Body)
	}
	slices.Sort(bodies)
	return bodies
}

func TestAFailedWorkflowResumesFromTheFailedStep(t *testing.T) {
	const text = `variables: {got: 'int[]'}
steps:
- parfor: {max: 5}
  parallel: 1
  do:
    name: ask
    invoke: {url: '%s', input: {n: '${_count}'}}
    output: got[_count]`

	servertest.InBothHomes(t, func(t *testing.T, options servertest.FlowOptions) {
		site := newSite(t, options)
		var repaired atomic.Bool
		receiver := apitest.NewReceiver(t)
		receiver.SetHandler(func(w http.ResponseWriter, r *http.Request) {
			if r.FormValue("n") == "2" && !repaired.Load() {
				http.Error(w, "not that one", http.StatusBadRequest)
			}
			fmt.Fprint(w, r.FormValue("n"), "0\n")
		})

		failed := runToEnd(site, fmt.Sprintf(text, receiver.URL), document.Failed)
		checkError(t, "the first failure", failed, 7, "not that one")
		testkit.Equal(t, "the error's path", failed.Error.Path, "ask")
		ask := failed.Activities[2]
		testkit.Equal(t, "the completed, failed and running calls", []int{ask.Completed, ask.Failed, ask.Running}, []int{2, 1, 0})

		site.WaitForWorkflowStatus(site.SetWorkflowStatus(failed, document.Running), document.Failed)
		repaired.Store(true)
		completed := site.WaitForWorkflowStatus(site.SetWorkflowStatus(failed, document.Running), document.Completed)
		testkit.Equal(t, "the calls", sortedBodies(receiver), []string{"n=0", "n=1", "n=2", "n=2", "n=2", "n=3", "n=4"})
		testkit.Equal(t, "the variables", variablesOf(completed), `{"got":[0,10,20,30,40]}`)
		testkit.Equal(t, "the error", completed.Error, nil)

		for _, status := range []string{"RUNNING", "CANCELLED"} {
			apitest.Expect[document.Problem](site.Caller, http.StatusConflict, http.MethodPost, completed.Href, "status: "+status)
		}
	})
}

// withFaultyStore returns a function for servertest.FlowOptions.Adjust. It lets fate decide what happens to each write.
func withFaultyStore(fate func([]store.Change) testkit.Outcome) func(*coretest.Config) {
	return func(core *coretest.Config) {
		core.Store = testkit.FaultyStore{Store: core.Store, Decide: fate}
	}
}

func TestNoFinishedStepIsRepeatedWhateverWritesFail(t *testing.T) {
	const text = `
variables: {long: String, n: int, size: int}
steps:
- set: {long: "${'x' * 20000}"}
- while: n < 4
  do: [{invoke: {url: '%s', input: {n: '${n}'}}}, {script: n += 1}]
- set: {size: "${len(long)}", long: ""}`

	servertest.InBothHomes(t, func(t *testing.T, options servertest.FlowOptions) {
		var stepWrites atomic.Int64
		options.Adjust = withFaultyStore(func(changes []store.Change) testkit.Outcome {
			if !strings.HasPrefix(changes[0].Sort, "step/") {
				return testkit.Succeed
			}
			count := stepWrites.Add(1)
			if count == 4 || count == 9 {
				return testkit.FailAfter
			}
			return testkit.Succeed
		})
		site := newSite(t, options)
		receiver := apitest.NewReceiver(t)

		completed := runToEnd(site, fmt.Sprintf(text, receiver.URL), document.Completed)
		testkit.Equal(t, "the calls", sortedBodies(receiver), []string{"n=0", "n=1", "n=2", "n=3"})
		testkit.Equal(t, "the variables", variablesOf(completed), `{"n":4,"size":20000}`)
	})
}

func TestAPanicInAParallelBranchOnlyDelaysItsWorkflow(t *testing.T) {
	const text = `
steps:
- parfor: "[0, 1, 2]"
  as: i
  do: [{invoke: {url: '%s', input: {i: '${i}'}}}]`

	var stepWrites atomic.Int64
	site := newSite(t, servertest.FlowOptions{Adjust: withFaultyStore(func(changes []store.Change) testkit.Outcome {
		// The first step is the loop's own. The second is in a branch.
		if strings.HasPrefix(changes[0].Sort, "step/") && stepWrites.Add(1) == 2 {
			panic("a fault in the planner")
		}
		return testkit.Succeed
	})})
	receiver := apitest.NewReceiver(t)

	runToEnd(site, fmt.Sprintf(text, receiver.URL), document.Completed)
	testkit.Equal(t, "the calls", slices.Compact(sortedBodies(receiver)), []string{"i=0", "i=1", "i=2"})
}

func marksAsDeleted(change store.Change) bool {
	return strings.Contains(string(change.Value), `"gone":true`)
}

func TestAWorkflowGoesWhenItsTimeIsOverAndItsFilesStay(t *testing.T) {
	t.Parallel()
	// The store holds the removal back until the test has seen the workflow complete, however slow the machine is.
	var mayRemove atomic.Bool
	holdRemovalBack := withFaultyStore(func(changes []store.Change) testkit.Outcome {
		if !mayRemove.Load() && slices.ContainsFunc(changes, marksAsDeleted) {
			return testkit.FailBefore
		}
		return testkit.Succeed
	})
	site := newSite(t, servertest.FlowOptions{Adjust: func(core *coretest.Config) {
		core.Catalogue.Retention = time.Second
		holdRemovalBack(core)
	}})

	completed := runToEnd(site, `
variables: {t: VOTable}
steps: [{script: "t = table([{'a': 1}])"}, {storeVOTable: {table: t, file: a/b.vot}}]`, document.Completed)
	testkit.Equal(t, "the result's ID", completed.Results[0].ID, "a/b.vot")

	mayRemove.Store(true)
	testkit.Eventually(t, "nothing of the workflow is left", func() bool {
		onlyLiveCountIsListed := site.CountItems("workflows/local") == 1
		return site.CountItems("workflow/"+completed.Ident) == 0 && site.CountItems(collection.QueuePartition) == 0 && onlyLiveCountIsListed
	})

	_, found := site.ReadFile(completed.Folder + "/a/b.vot")
	testkit.Equal(t, "whether the result is still there", found, true)
	blobs := testkit.Must(site.Sandbox.Config.Blobs.List(t.Context(), "workflows/"+completed.Ident, "", 9))
	testkit.Equal(t, "the number of blobs", len(blobs), 0)
}

func TestStartingChecksFirstAndTakesValues(t *testing.T) {
	t.Parallel()
	site := newSite(t, servertest.FlowOptions{})
	const text = "variables: {token: String, xs: {type: 'double[]'}, n: double}\nsteps: {set: {n: '${sum(xs) + len(token)}'}}"

	const withValues = "/workflows?set=xs=[1,2.5]&set=token=marker-secret"
	started := apitest.Expect[flowdoc.Workflow](site.Caller, http.StatusCreated, http.MethodPost, withValues, text)
	completed := site.WaitForWorkflowStatus(started, document.Completed)
	testkit.Equal(t, "the variables", variablesOf(completed), `{"n":16.5}`)

	stored := testkit.Must(site.Sandbox.Bolt.Query(t.Context(), store.Query{Partition: "workflow/" + completed.Ident, Limit: 99}))
	for _, item := range stored.Items {
		if strings.Contains(string(item.Value), "marker-secret") {
			t.Errorf("the item %s holds the secret: %s", item.Sort, item.Value)
		}
	}

	badQueries := map[string]string{
		"?set=x=1":    `no variable \"x\"`,
		"?set=n=many": "must be of the type double",
		"?set=n":      "a name and a value",
	}
	for query, want := range badQueries {
		reply := site.Do(http.MethodPost, "/workflows"+query, text)
		testkit.Equal(t, "the status for "+query, reply.Status, http.StatusBadRequest)
		checkContains(t, query, reply.Body, want)
	}

	const unknownTool = "steps:\n- invoke: {identifier: 'ivo://a.b/c'}"
	problem := apitest.Expect[document.Problem](site.Caller, http.StatusBadRequest, http.MethodPost, "/workflows", unknownTool)
	testkit.Equal(t, "the line of the unknown identifier", problem.Errors[0].Line, 2)

	apitest.Expect[flowdoc.CheckedWorkflow](site.Caller, http.StatusOK, http.MethodPost, "/workflows?check=only", text)
	list := apitest.Expect[flowdoc.WorkflowList](site.Caller, http.StatusOK, http.MethodGet, "/workflows", "")
	testkit.Equal(t, "the number of workflows", len(list.Workflows), 1)
}
