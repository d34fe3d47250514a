package planner_test

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/constructs-go/constructs/v10"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/infra/artifacts"
	"github.com/execplan/execplan/infra/planner"
	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/localstack/emulator"
)

func TestMain(m *testing.M) {
	defer jsii.Close()
	m.Run()
}

// The lists in testdata/released were made from the default configuration, from everything and from withIngress.
const (
	everything = `
signin: {htpasswd: passwords}
aws:
  stack: a-b-c-d-e-f-g-h
  api: rest
  anonymous: true
  alarms: ops@example.org
  zones: [us-east-1a, us-east-1b, us-east-1c, us-east-1d, us-east-1e, us-east-1f]
  reserve: 5
pools:
  - {name: fargate}
  - {name: g, family: G, cores: 8}
  - {name: p, family: P, cores: 96}
  - {name: f, family: F, cores: 24, ami: ami-12345678}`

	withNotebooks = "signin: {htpasswd: passwords}\nnotebooks: {url: 'https://*.nb.example.org'}\n"
	withIngress   = withNotebooks + "aws: {certificate: 'arn:aws:acm:us-east-1:123456789012:certificate/a'}"
)

func defaultConfiguration() string {
	return string(testkit.Must(os.ReadFile(testkit.RepoPath("infra", "execplan.yaml"))))
}

// synthesis is the result of synthesizing a stack.
type synthesis struct {
	*emulator.Template
	// findings are the complaints of cdk-nag, and of CDK's own validation.
	findings string
	// functionsDir has a folder for each function, with the configuration but no program.
	functionsDir string
}

// stackChange adds something to a stack before it is synthesized.
type stackChange func(awscdk.Stack, planner.Props)

// synthesize builds the stack for a configuration, with the context in cdk.json.
func synthesize(t *testing.T, configuration string, changes ...stackChange) synthesis {
	testkit.NeedPrograms(t, "the CDK suite", "node")

	functionsDir := t.TempDir()
	for _, name := range artifacts.Functions {
		testkit.Check(t, os.Mkdir(filepath.Join(functionsDir, name), 0o700))
		testkit.Check(t, os.WriteFile(filepath.Join(functionsDir, name, manifest.ConfigFile), []byte(configuration), 0o600))
	}

	var cdkSettings struct{ Context map[string]any }
	testkit.Check(t, disk.ReadJSON(testkit.RepoPath("cdk.json"), &cdkSettings))
	app := awscdk.NewApp(&awscdk.AppProps{Context: &cdkSettings.Context, Outdir: new(t.TempDir())})

	props := planner.Props{
		Configuration: []byte(configuration),
		Functions:     functionsDir,
		Arch:          "arm64",
		AgentDigest:   "sha256:" + strings.Repeat("0", 64),
	}
	stack := testkit.Must(planner.NewStack(app, props))
	for _, change := range changes {
		change(stack, props)
	}

	template, err := templateOf(app, stack)
	if err != nil {
		return synthesis{findings: err.Error()}
	}
	return synthesis{Template: template, findings: nagFindings(stack), functionsDir: functionsDir}
}

// templateOf synthesizes an app. CDK reports a failed validation by a panic, which this function returns as an error.
func templateOf(app awscdk.App, stack awscdk.Stack) (template *emulator.Template, err error) {
	defer func() {
		if failure := recover(); failure != nil {
			err = fmt.Errorf("%v", failure)
		}
	}()

	artifact := app.Synth(nil).GetStackArtifact(stack.ArtifactId())
	template = &emulator.Template{}
	err = json.Unmarshal(testkit.Must(json.Marshal(artifact.Template())), template)
	return template, err
}

// nagFindings returns one line for each rule of cdk-nag that a synthesized stack breaks.
func nagFindings(stack awscdk.Stack) string {
	var findings strings.Builder
	for _, construct := range *stack.Node().FindAll(constructs.ConstructOrder_PREORDER) {
		for _, entry := range *construct.Node().Metadata() {
			text := fmt.Sprint(entry.Data)
			if strings.HasPrefix(text, "AwsSolutions-") {
				fmt.Fprintf(&findings, "%s: %s\n", *construct.Node().Path(), text)
			}
		}
	}
	return findings.String()
}

// mustSynthesize is synthesize for a stack that must have no findings.
func mustSynthesize(t *testing.T, configuration string) synthesis {
	t.Helper()
	stack := synthesize(t, configuration)
	if stack.findings != "" {
		t.Fatal(stack.findings)
	}
	return stack
}

// propertiesOf returns the properties of each resource of one type, such as "Lambda::Function".
func propertiesOf[T any](t *testing.T, stack synthesis, resourceType string) []T {
	var all []T
	for _, logicalID := range stack.LogicalIDs("AWS::" + resourceType) {
		var properties T
		testkit.Check(t, stack.Properties(logicalID, &properties))
		all = append(all, properties)
	}
	return all
}
