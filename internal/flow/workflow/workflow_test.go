package workflow_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/flowtest"
)

func TestMain(m *testing.M) {
	script.Init()
	m.Run()
}

func variables(w flowdoc.Workflow) string { return string(testkit.Must(json.Marshal(w.Variables))) }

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
	flowtest.Homes(t, func(t *testing.T, o flowtest.Options) {
		s := flowtest.New(t, o)
		const want = `{"down":[1,0.5],"kinds":["green","red","other"],"left":"yes","n":3,"names":["g-1.10","r-1.10","i-1.10"],"point":26,"right":true,"squares":[0,1,4,9]}`
		for _, text := range []string{everyActivityInYAML, everyActivityInXML} {
			w := s.Finish(s.Start(text), document.Completed)
			counts := map[string]int{}
			for _, a := range w.Activities {
				counts[a.Kind] += a.Completed + 100*(a.Running+a.Failed)
			}
			if got := variables(w); got != want || counts["set"] != 13 || counts["script"] != 5 || counts["switch"] != 3 {
				t.Errorf("%.20q: got %s, with %v", text, got, counts)
			}
		}
	})
}

func TestTheChangesOfBranchesAreMergedInOrderOrClash(t *testing.T) {
	t.Parallel()
	s := flowtest.New(t, flowtest.Options{})
	for body, want := range map[string]string{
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
	} {
		w := s.Start("variables: {xs: [9], m: {k: 0}, n: 0}\nsteps:\n  - parfor: {max: 3}\n    do: \n      script: |\n          " + body)
		w = s.Until(w, "ends", func(w flowdoc.Workflow) bool { return w.Status.Ended() })
		if got := fmt.Sprint(variables(w), w.Error); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", body, got, want)
		}
	}
}

func TestBranchesOfSeveralStepsGiveWhatALoopWouldOrFail(t *testing.T) {
	t.Parallel()
	s := flowtest.New(t, flowtest.Options{})
	for steps, want := range map[string]string{
		`{parfor: {max: 3}, do: [script: "xs.append({'n': _count})", script: "xs[-1]['n'] *= 5"]}`:                 `"xs":[9,{"n":0},{"n":5},{"n":10}]`,
		`{parfor: {max: 2}, do: [{parfor: {max: 2}, do: {script: xs.append(1)}}, script: "xs[-1] = _count + 5"]}`:  `"xs":[9,1,5,1,6]`,
		`{parfor: {max: 3}, do: [script: n = 0, script: n += _count, script: xs.append(n)]}`:                       `"xs":[9,0,1,2]`,
		`{parfor: {max: 3}, do: [script: "ys = xs + [_count]", script: xs = ys]}`:                                  `each change xs,`,
		`{flow: [{sequence: [script: a = n + 1, script: n = a]}, {sequence: [script: a = n + 2, script: n = a]}]}`: `each change n,`,
		`{flow: [script: n = 5, script: n += 1]}`:                                                                  `each change n,`,
		`{flow: [script: "xs = [1, 2]", script: "xs = sorted(xs + [0])"]}`:                                         `each change xs,`,
		`{flow: [script: "xs = [1, 2]", script: xs.append(3)]}`:                                                    `"xs":[1,2,3]`,
		`{flow: [script: "if a: n = 0\nn += 1", script: "if a: n = 0\nn += 2"]}`:                                   `each change n,`,
	} {
		w := s.Start("variables: {xs: {type: List, value: [9]}, ys: List, n: 0, a: 0}\nsteps: [" + steps + "]")
		w = s.Until(w, "ends", func(w flowdoc.Workflow) bool { return w.Status.Ended() })
		if got := fmt.Sprint(variables(w), w.Error); !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", steps, got, want)
		}
	}
}

func TestValuesAreMeasuredBeforeTheyAreWrittenOut(t *testing.T) {
	t.Parallel()
	s := flowtest.New(t, flowtest.Options{})
	many := "[" + strings.Repeat(`"${x}", `, 900) + "]"
	for step, want := range map[string]string{
		`set: {x: "a` + strings.Repeat("${[1 / 3] * 50000}", 5) + `"}`: "longer than the limit of a value",
		"set: {y: " + many + "}": "limited to 4 MiB",
		"invoke: {job: {executable: {spec: {image: a, command: " + many + "}}}}": "limited to 4 MiB",
	} {
		if w := s.Finish(s.Start("variables: {x: String, y: List}\nsteps:\n- script: x = 'a' * 3000000\n- "+step), document.Failed); !strings.Contains(w.Error.Text, want) || w.Error.Line != 4 {
			t.Errorf("%.40s: got %v", step, w.Error)
		}
	}
}

func TestAVariableMayHaveAFunctionsName(t *testing.T) {
	t.Parallel()
	s := flowtest.New(t, flowtest.Options{})
	w := s.Finish(s.Start("variables: {range: [1, 2], n: 0}\nsteps:\n- for: range\n  do: {script: n += 1}"), document.Completed)
	if got := variables(w); !strings.Contains(got, `"n":2`) {
		t.Errorf("got %s", got)
	}
}

func TestLoopsHaveLimits(t *testing.T) {
	t.Parallel()
	s := flowtest.New(t, flowtest.Options{})
	for loop, want := range map[string]string{
		"for: {max: 1e15}": "limited to 10000 turns", "parfor: range(1 << 30)": "limited to 10000 turns", "for: {max: 5, step: 0}": "step must not be 0", "for: {max: str(1)}": "must be numbers",
	} {
		if w := s.Finish(s.Start("steps:\n- "+loop+"\n  do: {script: pass}"), document.Failed); !strings.Contains(w.Error.Text, want) || w.Error.Line != 2 {
			t.Errorf("%s: got %v", loop, w.Error)
		}
	}
}

// calls returns the bodies of those that a service got.
func calls(r *apitest.Receiver) (all []string) {
	for _, call := range r.Calls() {
		all = append(all, call.Body)
	}
	return slices.Sorted(slices.Values(all))
}

func TestAFailedWorkflowResumesFromTheFailedStep(t *testing.T) {
	flowtest.Homes(t, func(t *testing.T, o flowtest.Options) {
		s, r := flowtest.New(t, o), apitest.NewReceiver(t)
		var mended atomic.Bool
		r.Misbehave(func(w http.ResponseWriter, call *http.Request) {
			if call.FormValue("n") == "2" && !mended.Load() {
				http.Error(w, "not that one", http.StatusBadRequest)
			}
			fmt.Fprint(w, call.FormValue("n"), "0\n")
		})
		w := s.Finish(s.Start("variables: {got: 'int[]'}\nsteps:\n- parfor: {max: 5}\n  parallel: 1\n  do:\n    name: ask\n    invoke: {url: '"+r.URL+"', input: {n: '${_count}'}}\n    output: got[_count]"), document.Failed)
		if ask := w.Activities[2]; w.Error.Path != "ask" || w.Error.Line != 7 || !strings.Contains(w.Error.Text, "not that one") || ask.Completed != 2 || ask.Failed != 1 || ask.Running != 0 {
			t.Errorf("got %v, with %+v", w.Error, ask)
		}
		s.Finish(s.Steer(w, document.Running), document.Failed)
		mended.Store(true)
		w = s.Finish(s.Steer(w, document.Running), document.Completed)
		if got := strings.Join(calls(r), " "); got != "n=0 n=1 n=2 n=2 n=2 n=3 n=4" || variables(w) != `{"got":[0,10,20,30,40]}` || w.Error != nil {
			t.Errorf("got the calls %s, and %s", got, variables(w))
		}
		for _, status := range []string{"RUNNING", "CANCELLED"} {
			apitest.Expect[document.Problem](s.Caller, http.StatusConflict, http.MethodPost, w.Href, "status: "+status)
		}
	})
}

func TestNoFinishedStepIsRepeatedWhateverWritesFail(t *testing.T) {
	flowtest.Homes(t, func(t *testing.T, o flowtest.Options) {
		var writes atomic.Int64
		o.Adjust = func(c *service.Config) {
			c.Store = testkit.FaultyStore{Store: c.Store, Fate: func(changes []store.Change) testkit.Fate {
				if strings.HasPrefix(changes[0].Sort, "step/") && slices.Contains([]int64{4, 9}, writes.Add(1)) {
					return testkit.Unacknowledged
				}
				return testkit.Served
			}}
		}
		s, r := flowtest.New(t, o), apitest.NewReceiver(t)
		w := s.Finish(s.Start(`
variables: {long: String, n: int, size: int}
steps:
- set: {long: "${'x' * 20000}"}
- while: n < 4
  do: [{invoke: {url: '`+r.URL+`', input: {n: '${n}'}}}, {script: n += 1}]
- set: {size: "${len(long)}", long: ""}`), document.Completed)
		if got := strings.Join(calls(r), " "); got != "n=0 n=1 n=2 n=3" || variables(w) != `{"n":4,"size":20000}` {
			t.Errorf("got the calls %s, and %s", got, variables(w))
		}
	})
}

func TestAWorkflowGoesWhenItsTimeIsOverAndItsFilesStay(t *testing.T) {
	t.Parallel()
	s := flowtest.New(t, flowtest.Options{Adjust: func(c *service.Config) { c.Catalogue.Retention = time.Second }})
	w := s.Finish(s.Start("variables: {t: VOTable}\nsteps: [{script: \"t = table([{'a': 1}])\"}, {storeVOTable: {table: t, file: a/b.vot}}]"), document.Completed)
	testkit.Eventually(t, "nothing of it is left", func() bool {
		return s.Items("workflow/"+w.Ident)+s.Items("errands") == 0 && s.Items("workflows/local") == 1
	})
	if _, found := s.File(w.Folder + "/a/b.vot"); !found || w.Results[0].ID != "a/b.vot" || len(testkit.Must(s.Box.Config.Blobs.List(t.Context(), "workflows/"+w.Ident, "", 9))) > 0 {
		t.Errorf("got %+v", w.Results)
	}
}

func TestStartingChecksFirstAndTakesValues(t *testing.T) {
	t.Parallel()
	s := flowtest.New(t, flowtest.Options{})
	const text = "variables: {token: String, xs: {type: 'double[]'}, n: double}\nsteps: {set: {n: '${sum(xs) + len(token)}'}}"
	w := s.Finish(apitest.Expect[flowdoc.Workflow](s.Caller, http.StatusCreated, http.MethodPost, "/workflows?set=xs=[1,2.5]&set=token=marker-secret", text), document.Completed)
	var stored string
	for _, item := range testkit.Must(s.Box.Bolt.Query(t.Context(), store.Query{Partition: "workflow/" + w.Ident, Limit: 99})).Items {
		stored += string(item.Value)
	}
	if variables(w) != `{"n":16.5}` || strings.Contains(stored, "marker-secret") {
		t.Errorf("got %s, stored as %s", variables(w), stored)
	}
	for target, want := range map[string]string{"?set=x=1": `no variable \"x\"`, "?set=n=many": "must be of the type double", "?set=n": "a name and a value"} {
		if reply := s.Do(http.MethodPost, "/workflows"+target, text); reply.Status != http.StatusBadRequest || !strings.Contains(reply.Body, want) {
			t.Errorf("%s: got %d %s", target, reply.Status, reply.Body)
		}
	}
	if problem := apitest.Expect[document.Problem](s.Caller, http.StatusBadRequest, http.MethodPost, "/workflows", "steps:\n- invoke: {identifier: 'ivo://a.b/c'}"); problem.Errors[0].Line != 2 {
		t.Errorf("got %+v", problem)
	}
	apitest.Expect[flowdoc.CheckedWorkflow](s.Caller, http.StatusOK, http.MethodPost, "/workflows?check=only", text)
	if list := apitest.Expect[flowdoc.WorkflowList](s.Caller, http.StatusOK, http.MethodGet, "/workflows", ""); len(list.Workflows) != 1 {
		t.Errorf("got %+v", list)
	}
}

func took(b *testing.B, s *flowtest.Site, text string) time.Duration {
	began := time.Now()
	w := s.Start(text)
	for !w.Status.Ended() {
		w = apitest.Expect[flowdoc.Workflow](s.Caller, http.StatusOK, http.MethodGet, w.Href+"?wait=5", "")
	}
	if w.Status != document.Completed {
		b.Fatal(w.Error)
	}
	return time.Since(began)
}

func BenchmarkTheEngine(b *testing.B) {
	s := flowtest.New(b, flowtest.Options{})
	loop := func(kind string, turns int) time.Duration {
		return took(b, s, fmt.Sprintf("variables: {xs: List}\nsteps: {%s: {max: %d}, do: {script: xs.append(_count)}}", kind, turns))
	}
	loop("parfor", 10) // which starts the workers
	var inTurn, narrow, wide []time.Duration
	for range 15 { // a single round varies tenfold with the disk
		inTurn, narrow, wide = append(inTurn, loop("for", 100)), append(narrow, loop("parfor", 100)), append(wide, loop("parfor", 1000))
	}
	b.ReportMetric(apitest.Quantile(inTurn, 0.5)/100, "ms/step")
	b.ReportMetric(apitest.Quantile(narrow, 0.5), "ms/parfor-100")
	b.ReportMetric(apitest.Quantile(wide, 0.5)/apitest.Quantile(narrow, 0.5), "times/parfor-1000")
	b.ReportMetric(0, "ns/op")
}
