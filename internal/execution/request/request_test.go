package request_test

import (
	"encoding/json"
	"errors"
	"flag"
	"os"
	"slices"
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

func canonical(r document.Request) string { return string(testkit.Must(yamldoc.Marshal(r))) }

func TestTheWholeModelReadsIntoItsCanonicalForm(t *testing.T) {
	const path = "testdata/whole.canonical.yaml"
	got := canonical(testkit.Request(string(testkit.Must(os.ReadFile("testdata/whole.yaml")))))
	if *update {
		testkit.Check(t, os.WriteFile(path, []byte(got), 0o644))
	}
	if want := string(testkit.Must(os.ReadFile(path))); got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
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
		if got := testkit.Request("executable: {spec: {" + spec + "}}").Executable.Spec.Reference(); got != want {
			t.Errorf("%s: got %s, want %s", spec, got, want)
		}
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
		if got := testkit.Must(json.Marshal(testkit.Request("executable: {spec: {" + spec + "}}").Executable.Spec)); string(got) != want {
			t.Errorf("%s: got %s, want %s", spec, got, want)
		}
	}
}

func TestBadRequestsNameTheirPathAndLine(t *testing.T) {
	for _, c := range []struct{ text, want string }{
		{"", "line 1: the request is empty"},
		{"just words", "expected a mapping"},
		{"name: [a]", "name (line 1): expected text, found a list"},
		{"name: a\nName: b", "name (line 2): duplicate key"},
		{`name: "a\0"`, "name (line 1): must not contain a NUL"},
		{"resources:\n compute:\n  mincores: 4\n  maxcores: 2", "resources.compute[0].mincores (line 3): the minimum 4 is above the maximum 2"},
		{"resources:\n compute:\n  mincores: 1\n  spec: {mincores: 2}", "resources.compute[0].spec.mincores (line 4): duplicate key"},
		{"resources: {compute: [{spec: {mincores: many}}]}", `resources.compute[0].spec.mincores (line 1): "many" is not a number`},
		{"resources: {compute: {mincores: 500m}}", "is not a number"},
		{"resources: {compute: {minmemory: -1}}", "is negative"},
		{"resources: {compute: {maxcores: 0}}", "must be more than zero"},
		{"resources: {compute: {volumes: {resource: dat, path: /d}}, storage: {name: data}}", `volumes[0].resource (line 1): no storage resource is named "dat"; the nearest known name is "data"`},
		{"resources: {compute: {volumes: {name: d, path: d}}, storage: {name: d}}", "absolute path"},
		{"resources: {compute: {volumes: {name: d, path: /d, mode: w}}, storage: {name: d}}", "not one of r, ro, rw"},
		{"resources: {compute: {volumes: [{name: d, path: /d}, {name: d, path: /d/}]}, storage: {name: d}}", "also mounted"},
		{"resources: {storage: [{name: d}, {name: d}]}", "also named"},
		{"resources: {compute: {volumes: {name: d, path: /proc/x}}, storage: {name: d}}", "the container's own"},
		{"resources: {compute: {volumes: {name: d, path: '/a:b'}}, storage: {name: d}}", "no colon"},
		{"resources: {storage: {name: a/b}}", "cannot be that of a folder"},
		{"resources: {storage: {type: persistent-storage, spec: {path: a/../../b}}}", `".." cannot be the name`},
		{"resources: {storage: {type: vospace-storage, spec: {path: /a, endpoint: 'https://u:p@example.org'}}}", "has credentials in it"},
		{"resources: {storage: {type: vospace-storage, spec: {path: /a, token: a, username: b}}}", "not both"},
		{"resources: {storage: {type: amazon-s3, spec: {bucket: a/b}}}", "a prefix goes in path"},
		{"resources: {storage: {type: amazon-s3, spec: {bucket: a, accesskey: k}}}", "go together"},
		{"resources: {storage: {type: http, spec: {url: 'ftp://example.org/a'}}}", "not an http or https URL"},
		{"resources: {storage: {type: http, spec: {url: 'https://example.org/'}}}", "not a file's name"},
		{"resources: {storage: {type: http, spec: {url: 'https://example.org/a', name: ../b}}}", "not a file's name"},
		{"resources: {storage: {type: http, spec: {files: ['https://example.org/a', 'https://example.net/a']}}}", "give this one a name"},
		{"resources: {storage: {type: http, spec: {url: 'https://example.org/a', checksum: 'md5:12'}}}", "not a checksum"},
		{"datetime:\n- minduration: PT1H\n- minduration: 30M", `datetime[1].minduration (line 3): "30M" could be minutes or months; write PT30M`},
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
		if _, err := request.Read([]byte(c.text)); fault.CodeOf(err) != fault.Invalid || !strings.Contains(err.Error(), c.want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%q: got %v, want %q", c.text, err, c.want)
		}
	}
}

func TestAllIssuesComeAtOnceInOrderOfLine(t *testing.T) {
	_, err := request.Read([]byte("datetime: {start: soon}\nname: [a]\nresources: {compute: {mincores: x}}"))
	if got, ok := errors.AsType[*fault.Error](err); !ok || len(got.Issues) != 3 || got.Issues[0].Line != 1 || got.Issues[2].Line != 3 {
		t.Errorf("got %v, want three issues", err)
	}
}

func TestLimits(t *testing.T) {
	list := func(item string, n int) string { return "[" + strings.Repeat(item+",", n) + "]" }
	for _, c := range []struct {
		limit int
		text  func(n int) string
	}{
		{request.MaxEntries, func(n int) string { return "datetime: " + list("{}", n) }},
		{container.MaxArguments, func(n int) string { return "executable: {spec: {command: " + list("a", n) + "}}" }},
		{request.MaxNameBytes, func(n int) string { return "name: " + strings.Repeat("a", n) }},
		{request.MaxSpecBytes - len(`{"command":[""]}`), func(n int) string { return "executable: {spec: {command: " + strings.Repeat("a", n) + "}}" }},
	} {
		_, atLimit := request.Read([]byte(c.text(c.limit)))
		if _, past := request.Read([]byte(c.text(c.limit + 1))); atLimit != nil || fault.CodeOf(past) != fault.OverLimit {
			t.Errorf("%q: got %v at %d and %v past it, want only the second refused", c.text(1), atLimit, c.limit, past)
		}
	}
}

func TestNothingIsIgnoredInSilence(t *testing.T) {
	for _, c := range []struct {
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
		{"resources: {compute: {extras: {type: nvidia-ad1044, spec: {a: 1}}}}", document.UnknownType, "resources.compute[0].extras[0].type", `"nvidia-ad104"`},
		{"resources: {compute: {extras: {name: gpu}}}", document.Incomplete, "resources.compute[0].extras[0].type", "is missing"},
		{"callouts: {spec: {endpoint: 'http://a', content: 'a: {{job.stauts}}'}}", document.UnknownMarker, "callouts[0].spec.content", `"job.status"`},
		{"callouts: {type: email, spec: {to: a}}", document.UnknownType, "callouts[0].type", `"value-update"`},
		{"resources: {storage: {type: s3}}", document.UnknownType, "resources.storage[0].type", `"amazon-s3"`},
		{"resources: {storage: {spec: {bucket: b}}}", document.UnknownKey, "resources.storage[0].spec.bucket", "unknown key"},
	} {
		reading, err := request.Read([]byte(c.text))
		if got := reading.Unknown; err != nil || len(got) != 1 || got[0].Code != c.code || got[0].Path != c.path || !strings.Contains(got[0].Text, c.want) {
			t.Errorf("%q: got %+v, %v; want %s at %s with %s", c.text, got, err, c.code, c.path, c.want)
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
		"status: accepted": "ACCEPTED", `{"offer": {"Status": "REJECTED"}}`: "REJECTED",
		"": "is missing", "status: maybe": "not one of", "status: ACCEPTED\nwhen: later": "unknown key",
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
		} else if err != nil || len(first.Unknown) > 0 {
			return
		}
		second, err := request.Read([]byte(canonical(first.Request)))
		if spec := first.Request.Executable.Spec; spec != nil && spec.Image == "" {
			return // a spec with nothing in it is written as none
		}
		if got, want := canonical(second.Request), canonical(first.Request); err != nil || got != want {
			t.Errorf("got %v and:\n%s\nwant:\n%s", err, got, want)
		}
	})
}

func TestAnEscapedWildcardNeedsNoShell(t *testing.T) {
	got := testkit.Request(`executable: {spec: {image: a, command: find . -name \*.fits}}`).Executable.Spec.Command
	if !slices.Equal(got, []string{"find", ".", "-name", "*.fits"}) {
		t.Errorf("got %q", got)
	}
}
