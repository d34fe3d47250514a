package stage

import (
	"cmp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// MaxParallel is the largest number of jobs that one stage may have at one time.
	MaxParallel     = 50
	defaultParallel = 4

	maxPipeURLBytes = 1000
)

// readStage reads the document of a new stage. The document is a job's request, plus the keys that readRule reads.
// baseURL is the URL of this planner.
func readStage(data []byte, baseURL string) (rule, secrets, error) {
	doc, err := yamldoc.Parse(data)
	if err != nil {
		return rule{}, secrets{}, err
	}
	root := doc.Root("stage") // The user may wrap the document in the key "stage".
	fields := root.Fields()

	stageRule, stageSecrets := readRule(fields, baseURL)
	template := request.ReadEmbedded(root, fields)
	stageRule.Name = template.Title()
	if len(template.Triggers) > 0 || len(template.Authentication) > 0 || hasStart(template) {
		root.Fail("a stage's jobs run as you, as soon as their chunks arrive; leave out start, triggers and authentication")
	}
	if err := doc.StrictErr(); err != nil {
		return rule{}, secrets{}, err
	}

	if err := checkSampleJob(stageRule, template); err != nil {
		return rule{}, secrets{}, err
	}
	stageSecrets.Request, err = request.Write(template)
	if err != nil {
		return rule{}, secrets{}, err
	}
	return stageRule, stageSecrets, nil
}

// hasStart reports whether a request says when its job is to start.
func hasStart(template document.Request) bool {
	return slices.ContainsFunc(template.Datetime, func(datetime document.Datetime) bool { return !datetime.Start.IsZero() })
}

// checkSampleJob checks that the request is still valid after the stage has added its storage for a chunk.
func checkSampleJob(stageRule rule, template document.Request) error {
	// The location and the chunk "sample" are made up, and are never opened. "~" stands for the user's top folder in the VOSpace.
	location := document.StorageSpec{Path: "/~/sample"}
	text, err := request.Write(stageRule.jobRequest(template, "sample", location, location))
	if err != nil {
		return err
	}
	if _, err := request.Read(text); err != nil {
		return fault.New(fault.Invalid, "the stage itself adds storage at %s and %s, and then: %v", inputDir, outputDir, err)
	}
	return nil
}

// readRule reads the keys that a stage has and a job's request does not.
// It records mistakes in the document, whose StrictErr returns them.
func readRule(fields *yamldoc.Fields, baseURL string) (rule, secrets) {
	var result rule
	var credentials secrets
	result.Input, credentials.Input = readPipeLink(fields.Get("input"), baseURL)
	result.Output, credentials.Output = readPipeLink(fields.Get("output"), baseURL)
	if result.Input == result.Output && result.Input.Pipe != "" {
		fields.Get("output").Fail("is the input too, so the stage would never end")
	}

	result.Pattern = readPattern(fields.Get("pattern"), "%")
	result.Target = readPattern(fields.Get("target"), result.Pattern)

	parallel := fields.Get("parallel")
	result.Parallel = cmp.Or(parallel.Count(), defaultParallel)
	if result.Parallel > MaxParallel {
		parallel.FailOverLimit("is above the limit of %d", MaxParallel)
	}

	result.OutputGiB = fields.Get("size").SizeGiB()
	result.KeepOpen = fields.Get("close").OneOf("true", "false") == "false" // By default, a stage closes its output pipe when it completes.
	return result, credentials
}

// readPipeLink reads a pipe's ident or URL. The value may also be a mapping with credentials, and with the ident or URL under "pipe".
func readPipeLink(value yamldoc.Value, baseURL string) (pipeLink, document.StorageKeys) {
	var keys document.StorageKeys
	if value.IsMapping() {
		fields := value.Fields()
		value = fields.Get("pipe")
		keys = request.ReadCredentials(fields)
	}

	text := strings.TrimRight(strings.TrimSpace(value.Text()), "/")
	if text == "" {
		value.Fail("is missing; give a pipe's ident or its URL")
		return pipeLink{}, keys
	}
	if !strings.Contains(text, "/") {
		return pipeLink{Pipe: text}, keys
	}

	plannerURL, ident, isPipeURL := strings.Cut(text, "/pipes/")
	parsed := document.ParseWebURL(plannerURL)
	if !isPipeURL || parsed == nil || parsed.User != nil || len(text) > maxPipeURLBytes {
		value.Fail("is not a pipe's ident, or a URL like https://planner.example.org/pipes/IDENT")
		return pipeLink{}, keys
	}
	// If the user gave credentials, even a pipe on this planner is called over the network, because the pipe may be another user's.
	if plannerURL == baseURL && keys == (document.StorageKeys{}) {
		return pipeLink{Pipe: ident}, keys
	}
	return pipeLink{Planner: plannerURL, Pipe: ident}, keys
}

// readPattern reads a name with one % in it; see rule.Pattern. The user may write * in place of the %.
func readPattern(value yamldoc.Value, fallback string) string {
	pattern := cmp.Or(value.Text(), fallback)
	if !strings.Contains(pattern, "%") {
		pattern = strings.Replace(pattern, "*", "%", 1)
	}
	if strings.Count(pattern, "%") != 1 || strings.Contains(pattern, "*") || vos.CheckName(pattern) != nil {
		value.Fail(`%s must be a name with one %% in it, such as "%%.fits"`, fault.Quote(value.Text()))
	}
	return pattern
}
