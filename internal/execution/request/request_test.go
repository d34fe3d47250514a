package request_test

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/executable/container"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

var update = flag.Bool("update", false, "write testdata/whole.canonical.yaml again")

// canonical writes a request as a reply would show it.
func canonical(parsed document.Request) string { return string(testkit.Must(yamldoc.Marshal(parsed))) }

// readSpec reads an executable's spec that has the given keys.
func readSpec(keys string) *document.ExecutableSpec {
	return testkit.Request("executable: {spec: {" + keys + "}}").Executable.Spec
}

func TestTheWholeModelReadsIntoItsCanonicalForm(t *testing.T) {
	const path = "testdata/whole.canonical.yaml"
	got := canonical(testkit.Request(string(testkit.Must(os.ReadFile("testdata/whole.yaml")))))
	if *update {
		testkit.Check(t, os.WriteFile(path, []byte(got), 0o644))
	}
	testkit.Equal(t, "the canonical form", got, string(testkit.Must(os.ReadFile(path))))
	if strings.Contains(got, "hunter2") {
		t.Error("a secret was written out")
	}
}

func TestImageNames(t *testing.T) {
	digest := "sha256:" + strings.Repeat("ab", 32)
	for spec, want := range map[string]string{
		"image: ubuntu":                                        "docker.io/library/ubuntu:latest",
		"image: ghcr.io/a/b:1":                                 "ghcr.io/a/b:1",
		"repo: ghcr.io, image: a/b, version: 1.10":             "ghcr.io/a/b:1.10",
		"repo: 'https://ghcr.io/a/', image: 'b:2', version: 2": "ghcr.io/a/b:2",
		"repo: ghcr.io, image: ghcr.io/a/b":                    "ghcr.io/a/b:latest",
		"image: 'localhost:5000/b', digest: '" + digest + "'":  "localhost:5000/b@" + digest,
		"image: a/b, version: '" + digest + "'":                "docker.io/a/b@" + digest,
		"image: 'docker://a/b:1@" + digest + "'":               "docker.io/a/b:1@" + digest,
	} {
		testkit.Equal(t, "the image of "+spec, readSpec(spec).Reference(), want)
	}
}

func TestCommandsStayAsTyped(t *testing.T) {
	for spec, want := range map[string]string{
		`command: [echo, 007, no, ~, 1e3, ""]`:       `{"command":["echo","007","no","~","1e3",""]}`,
		`command: "sh -c 'ls | wc'"`:                 `{"command":["sh","-c","ls | wc"]}`,
		`entrypoint: []`:                             `{"entrypoint":[]}`,
		`environment: [A=1=2, B=]`:                   `{"environment":{"A":"1=2","B":""}}`,
		`environment: {x-ray: 1, nothing: null}`:     `{"environment":{"nothing":"null","x-ray":"1"}}`,
		`entrypoint: , command: , workdir: /a b/c d`: `{"workdir":"/a b/c d"}`,
	} {
		got := testkit.Must(json.Marshal(readSpec(spec)))
		testkit.Equal(t, "the JSON of "+spec, string(got), want)
	}
}

func TestBadRequestsNameTheirPathAndLine(t *testing.T) {
	for _, test := range []struct{ text, want string }{
		{"", "line 1: the request is empty"},
		{"just words", "expected a mapping"},
		{"name: [a]", "name (line 1): expected text, found a list"},
		{"name: a\nName: b", "name (line 2): duplicate key"},
		{`name: "a\0"`, "name (line 1): must not contain a NUL"},
		{
			"resources:\n compute:\n  mincores: 4\n  maxcores: 2",
			"resources.compute[0].mincores (line 3): the minimum 4 is above the maximum 2",
		},
		{
			"resources:\n compute:\n  mincores: 1\n  spec: {mincores: 2}",
			"resources.compute[0].spec.mincores (line 4): duplicate key",
		},
		{
			"resources: {compute: [{spec: {mincores: many}}]}",
			`resources.compute[0].spec.mincores (line 1): "many" is not a number`,
		},
		{"resources: {compute: {mincores: 500m}}", "is not a number"},
		{"resources: {compute: {minmemory: -1}}", "is negative"},
		{"resources: {compute: {maxcores: 0}}", "must be more than zero"},
		{
			"resources: {compute: {volumes: {resource: dat, path: /d}}, storage: {name: data}}",
			`volumes[0].resource (line 1): no storage resource is named "dat"; the nearest known name is "data"`,
		},
		{"resources: {compute: {volumes: {name: d, path: d}}, storage: {name: d}}", "absolute path"},
		{"resources: {compute: {volumes: {name: d, path: /d, mode: w}}, storage: {name: d}}", "not one of r, ro, rw"},
		{"resources: {compute: {volumes: [{name: d, path: /d}, {name: d, path: /d/}]}, storage: {name: d}}", "also mounted"},
		{"resources: {storage: [{name: d}, {name: d}]}", "also named"},
		{"resources: {compute: {volumes: {name: d, path: /proc/x}}, storage: {name: d}}", "the container's own"},
		{"resources: {compute: {volumes: {name: d, path: '/a:b'}}, storage: {name: d}}", "no colon"},
		{"resources: {storage: {name: a/b}}", "cannot be that of a folder"},
		{"resources: {storage: {type: persistent-storage, spec: {path: a/../../b}}}", `".." cannot be the name`},
		{
			"resources: {storage: {type: vospace-storage, spec: {path: /a, endpoint: 'https://u:p@example.org'}}}",
			"has credentials in it",
		},
		{"resources: {storage: {type: vospace-storage, spec: {path: /a, token: a, username: b}}}", "not both"},
		{"resources: {storage: {type: amazon-s3, spec: {bucket: a/b}}}", "a prefix goes in path"},
		{"resources: {storage: {type: amazon-s3, spec: {bucket: a, accesskey: k}}}", "go together"},
		{"resources: {storage: {type: http, spec: {url: 'ftp://example.org/a'}}}", "not an http or https URL"},
		{"resources: {storage: {type: http, spec: {url: 'https://example.org/'}}}", "not a file's name"},
		{"resources: {storage: {type: http, spec: {url: 'https://example.org/a', name: ../b}}}", "not a file's name"},
		{
			"resources: {storage: {type: http, spec: {files: ['https://example.org/a', 'https://example.net/a']}}}",
			"give this one a name",
		},
		{"resources: {storage: {type: http, spec: {url: 'https://example.org/a', checksum: 'md5:12'}}}", "not a checksum"},
		{
			"datetime:\n- minduration: PT1H\n- minduration: 30M",
			`datetime[1].minduration (line 3): "30M" could be minutes or months; write PT30M`,
		},
		{"datetime: {minduration: PT2H, maxduration: 1h}", "the minimum PT2H is above the maximum PT1H"},
		{"{\"datetime\": [\n{\"start\": \"PT1H\"}]}", "datetime[0].start (line 2): "},
		{"executable: {spec: {image: Ubuntu}}", "executable.spec.image (line 1): "},
		{"executable: {spec: {repo: myregistry, image: a}}", "executable.spec.repo (line 1): \"myregistry\" has no dot or port"},
		{"executable: {spec: {repo: ghcr.io, image: quay.io/a/b}}", "contradicts the registry"},
		{"executable: {spec: {image: 'https://bob:hunter2@example.org/a'}}", "image (line 1): has a login in it"},
		{"executable: {spec: {repo: 'bob:hunter2@example.org', image: a}}", "image (line 1): has a login in it"},
		{"resources: {compute: {extras: {type: gpu, spec: {count: 1.5}}}}", "whole number"},
		{"resources: {compute: {extras: {type: fpga, spec: {image: 'agfi-1; reboot'}}}}", "not the global id"},
		{"executable: {spec: {image: 'a:1', version: 2}}", "contradicts"},
		{"executable: {spec: {image: a, version: 1, tag: 1}}", "duplicate key"},
		{"executable: {spec: {image: a, version: 'x y'}}", "not an image tag"},
		{"executable: {spec: {image: a, digest: abc}}", "not an image digest"},
		{"executable: {spec: {command: ls | wc}}", "needs a shell"},
		{`executable: {spec: {command: echo it\'s > out}}`, "needs a shell"},
		{"executable: {spec: {workdir: here}}", "absolute path"},
		{"executable: {spec: {environment: {A=B: c}}}", "not the name of a variable"},
		{"executable: {spec: {environment: [A]}}", "NAME=value"},
		{"triggers: {spec: {conditions: {action: pause}}}", "not one of start, cancel"},
		{"triggers: {spec: {conditions: {name: status, action: start}}}", "needs a name, a value and an action"},
		{"triggers: {name: t}", "triggers[0].spec.conditions (line 1): a trigger needs a condition"},
		{"triggers: {spec: {method: GET}}", "not one of POST"},
		{"callouts: [{name: a}, {name: a}]", "also named"},
		{"callouts: {spec: {endpoint: 'ftp://example.org/hunter2'}}", "an http or https URL"},
		{"callouts: {spec: {endpoint: 'https://bob:hunter2@example.org'}}", "has a login in it"},
		{"callouts: {spec: {content-type: xml}}", "not one of yaml, json, form"},
		{"callouts: {spec: {secret: hunter2}}", "16 random bytes"},
		{`callouts: {spec: {headers: {A: "hunter2\r\nB: c"}}}`, "one line"},
		{"callouts: {spec: {headers: {Bearer hunter2}}}", "name is not valid"},
		{"callouts: {spec: {headers: {Host: hunter2}}}", "that the planner sets"},
		{"callouts: {spec: {content: 'just {{job.name}}'}}", "callouts[0].spec.content (line 1): the template cannot be used"},
		{"callouts: {spec: {triggers: {status: 'RUNNING,DONE'}}}", `"DONE" is not one of`},
	} {
		_, err := request.Read([]byte(test.text))
		if fault.CodeOf(err) != fault.Invalid || !strings.Contains(err.Error(), test.want) {
			t.Errorf("%q: got %v, want %q", test.text, err, test.want)
			continue
		}
		if strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: the error shows a secret: %v", test.text, err)
		}
	}
}

func TestAllIssuesComeAtOnceInOrderOfLine(t *testing.T) {
	_, err := request.Read([]byte("datetime: {start: soon}\nname: [a]\nresources: {compute: {mincores: x}}"))
	refusal, ok := errors.AsType[*fault.Error](err)
	if !ok {
		t.Fatalf("got %v, want a fault", err)
	}

	var lines []int
	for _, issue := range refusal.Issues {
		lines = append(lines, issue.Line)
	}
	testkit.Equal(t, "the lines of the issues", lines, []int{1, 2, 3})
}

func TestLimits(t *testing.T) {
	for _, test := range []struct {
		// The request is template, with item repeated in place of %s.
		template string
		item     string
		limit    int
	}{
		{"datetime: [%s]", "{},", request.MaxEntries},
		{"executable: {spec: {command: [%s]}}", "a,", container.MaxArguments},
		{"name: %s", "a", request.MaxNameBytes},
		{"executable: {spec: {command: %s}}", "a", request.MaxSpecBytes - len(`{"command":[""]}`)},
	} {
		atLimit := fmt.Appendf(nil, test.template, strings.Repeat(test.item, test.limit))
		if _, err := request.Read(atLimit); err != nil {
			t.Errorf("%q: got %v at the limit of %d", test.template, err, test.limit)
		}

		pastLimit := fmt.Appendf(nil, test.template, strings.Repeat(test.item, test.limit+1))
		if _, err := request.Read(pastLimit); fault.CodeOf(err) != fault.OverLimit {
			t.Errorf("%q: got %v past the limit of %d, want a refusal", test.template, err, test.limit)
		}
	}
}

func TestNothingIsIgnoredInSilence(t *testing.T) {
	for _, test := range []struct {
		text       string
		code       document.Code
		path, want string
	}{
		{"resorces: {}", document.UnknownKey, "resorces", `"resources"`},
		{"resources: {compute: {spec: {mincore: 2}}}", document.UnknownKey, "resources.compute[0].spec.mincore", `"mincores"`},
		{"resources: {compute: {memory: 2}}", document.UnknownKey, "resources.compute[0].memory", `"minmemory"`},
		{"executable: {image: a}", document.UnknownKey, "executable.image", "belongs inside executable.spec"},
		{"executable: {spec: {image: a, env: {}}}", document.UnknownKey, "executable.spec.env", `"environment"`},
		{"executable: {type: docker-container, spec: {a: 1}}", document.UnknownType, "executable.type", `"oci-container"`},
		{"executable: {type: 'https://example.org/oci-container'}", document.UnknownType, "executable.type", `"oci-container"`},
		{
			"resources: {compute: {extras: {type: nvidia-ad1044, spec: {a: 1}}}}",
			document.UnknownType, "resources.compute[0].extras[0].type", `"nvidia-ad104"`,
		},
		{"resources: {compute: {extras: {name: gpu}}}", document.Incomplete, "resources.compute[0].extras[0].type", "is missing"},
		{
			"callouts: {spec: {endpoint: 'http://a', content: 'a: {{job.stauts}}'}}",
			document.UnknownMarker, "callouts[0].spec.content", `"job.status"`,
		},
		{"callouts: {type: email, spec: {to: a}}", document.UnknownType, "callouts[0].type", `"value-update"`},
		{"resources: {storage: {type: s3}}", document.UnknownType, "resources.storage[0].type", `"amazon-s3"`},
		{"resources: {storage: {spec: {bucket: b}}}", document.UnknownKey, "resources.storage[0].spec.bucket", "unknown key"},
	} {
		reasons := testkit.Must(request.Read([]byte(test.text))).Refusals
		if len(reasons) != 1 {
			t.Errorf("%q: got %+v, want one reason", test.text, reasons)
			continue
		}

		got := reasons[0]
		if got.Code != test.code || got.Path != test.path || !strings.Contains(got.Text, test.want) {
			t.Errorf("%q: got %+v, want %s at %s with %s", test.text, got, test.code, test.path, test.want)
		}
	}
}

func TestATimeWithNoZoneGetsAWarning(t *testing.T) {
	got := testkit.Must(request.Read([]byte("datetime: {start: 2027-01-05T20:00}"))).Warnings
	if len(got) != 1 || got[0].Path != "datetime[0].start" {
		t.Errorf("got %v, want a warning at the start", got)
	}
}

func TestReadStatus(t *testing.T) {
	for text, want := range map[string]string{
		"status: accepted":                  "ACCEPTED",
		`{"offer": {"Status": "REJECTED"}}`: "REJECTED",
		"":                                  "is missing",
		"status: maybe":                     "not one of",
		"status: ACCEPTED\nwhen: later":     "unknown key",
	} {
		got, err := request.ReadStatus([]byte(text), "ACCEPTED", "REJECTED")
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, want) {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

func FuzzTheCanonicalFormReadsAsItself(f *testing.F) {
	f.Add(testkit.Must(os.ReadFile("testdata/whole.yaml")))
	f.Add([]byte(`{"executable": {"spec": {"image": "a", "entrypoint": []}}, "datetime": {"maxduration": "1.5s"}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		first, err := request.Read(data)
		if fault.CodeOf(err) == fault.Internal {
			t.Fatalf("got %v, want a fault that blames the input", err)
		}
		if err != nil {
			return
		}
		if len(first.Refusals) > 0 {
			return
		}

		want := canonical(first.Request)
		second, err := request.Read([]byte(want))
		if spec := first.Request.Executable.Spec; spec != nil && spec.Image == "" {
			return // A spec with no image may be empty, and an empty spec reads back as no spec.
		}
		testkit.Check(t, err)
		testkit.Equal(t, "the canonical form, when it is read again", canonical(second.Request), want)
	})
}

func TestAnEscapedWildcardNeedsNoShell(t *testing.T) {
	got := testkit.Request(`executable: {spec: {image: a, command: find . -name \*.fits}}`).Executable.Spec.Command
	testkit.Equal(t, "the command", got, []string{"find", ".", "-name", "*.fits"})
}

func BenchmarkRead(b *testing.B) {
	data := testkit.Must(os.ReadFile("testdata/whole.yaml"))
	b.ReportAllocs()
	for b.Loop() {
		testkit.Must(request.Read(data))
	}
}
