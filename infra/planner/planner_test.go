package planner_test

import (
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"
	"github.com/aws/constructs-go/constructs/v10"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/infra/artifacts"
	"github.com/execplan/execplan/infra/planner"
	"github.com/execplan/execplan/internal/app/cloud"
	"github.com/execplan/execplan/internal/app/cloud/calloutfn"
	"github.com/execplan/execplan/internal/app/cloud/flowsfn"
	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/app/cloud/portalfn"
	"github.com/execplan/execplan/internal/app/cloud/reconcilefn"
	"github.com/execplan/execplan/internal/app/cloud/registryfn"
	"github.com/execplan/execplan/internal/app/cloud/vospacefn"
	"github.com/execplan/execplan/internal/app/cloud/withblobs"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/localstack/emulator"
)

func TestMain(m *testing.M) {
	defer jsii.Close()
	m.Run()
}

const everything = `
signin: {htpasswd: passwords}
aws: {stack: a-b-c-d-e-f-g-h, api: rest, anonymous: true, alarms: ops@example.org, zones: [us-east-1a, us-east-1b, us-east-1c, us-east-1d, us-east-1e, us-east-1f], reserve: 5}
pools: [{name: fargate}, {name: g, family: G, cores: 8}, {name: p, family: P, cores: 96}, {name: f, family: F, cores: 24, ami: ami-12345678}]`

// synthesis is what came of an app. complaints are those of cdk-nag, and of CDK's own validation.
type synthesis struct {
	*emulator.Template
	complaints string
	functions  string
}

// synthesize builds the stack with cdk.json's context, and with empty files for its programs.
func synthesize(t *testing.T, configuration string, more ...func(awscdk.Stack, planner.Props)) (s synthesis) {
	testkit.NeedPrograms(t, "the CDK suite", "node")
	s.functions = t.TempDir()
	for _, name := range artifacts.Functions {
		testkit.Check(t, os.Mkdir(filepath.Join(s.functions, name), 0o700))
		testkit.Check(t, os.WriteFile(filepath.Join(s.functions, name, manifest.ConfigFile), []byte(configuration), 0o600))
	}
	var settings struct{ Context map[string]any }
	testkit.Check(t, disk.ReadJSON(testkit.Checkout("cdk.json"), &settings))
	out := t.TempDir()
	app := awscdk.NewApp(&awscdk.AppProps{Context: &settings.Context, Outdir: &out})
	props := planner.Props{Configuration: []byte(configuration), Functions: s.functions, Arch: "arm64", AgentDigest: "sha256:" + strings.Repeat("0", 64)}
	stack := testkit.Must(planner.NewStack(app, props))
	for _, add := range more {
		add(stack, props)
	}

	defer func() {
		if failure := recover(); failure != nil {
			s.complaints += fmt.Sprint(failure)
		}
	}()
	artifact := app.Synth(nil).GetStackArtifact(stack.ArtifactId())
	for _, construct := range *stack.Node().FindAll(constructs.ConstructOrder_PREORDER) {
		for _, note := range *construct.Node().Metadata() {
			if text := fmt.Sprint(note.Data); strings.HasPrefix(text, "AwsSolutions-") {
				s.complaints += *construct.Node().Path() + ": " + text + "\n"
			}
		}
	}
	s.Template = &emulator.Template{}
	testkit.Check(t, json.Unmarshal(testkit.Must(json.Marshal(artifact.Template())), s.Template))
	return s
}

func each[T any](t *testing.T, s synthesis, kind string) (all []T) {
	for _, logical := range s.Logical("AWS::" + kind) {
		var properties T
		testkit.Check(t, s.Properties(logical, &properties))
		all = append(all, properties)
	}
	return all
}

type function struct {
	Description, Runtime, Role, RecursiveLoop string
	Architectures                             []string
	Timeout                                   int
	Environment                               struct{ Variables map[string]string }
}

func (f function) name() string { return f.Description[strings.LastIndex(f.Description, " ")+1:] }

func TestTheStack(t *testing.T) {
	for name, configuration := range map[string]string{"default": string(testkit.Must(os.ReadFile("../execplan.yaml"))), "everything": everything} {
		t.Run(name, func(t *testing.T) {
			s := synthesize(t, configuration)
			if s.complaints != "" {
				t.Fatal(s.complaints)
			}
			t.Run("sets just the settings that each function reads", func(t *testing.T) { checkSettings(t, s) })
			t.Run("keeps data, and bounds logs", func(t *testing.T) { checkData(t, s) })
			t.Run("has nothing that bills while idle, and no way in to a job", func(t *testing.T) { checkNetwork(t, s) })
			t.Run("lets only the reconcile function start or stop anything", func(t *testing.T) { checkRoles(t, s) })
		})
	}
}

func TestTheIngress(t *testing.T) {
	const notebooks = "signin: {htpasswd: passwords}\nnotebooks: {url: 'https://*.nb.example.org'}\n"
	s := synthesize(t, notebooks+"aws: {certificate: 'arn:aws:acm:us-east-1:123456789012:certificate/a'}")
	if s.complaints != "" {
		t.Fatal(s.complaints)
	}
	listeners := each[struct{ Protocol string }](t, s, "ElasticLoadBalancingV2::Listener")
	tasks := each[struct{ ContainerDefinitions []struct{ Image string } }](t, s, "ECS::TaskDefinition")
	ways := each[struct{ CidrIP, SourceSecurityGroupID string }](t, s, "EC2::SecurityGroupIngress")
	if got := fmt.Sprint(listeners, len(ways), ways[0].CidrIP, ways[1].CidrIP); got != "[{HTTPS}] 2" || !strings.Contains(tasks[0].ContainerDefinitions[0].Image, "@sha256:") {
		t.Errorf("got %s, with %+v and %+v", got, tasks, ways)
	}
	if _, err := planner.NewStack(awscdk.NewApp(nil), planner.Props{Configuration: []byte(notebooks)}); !strings.Contains(fmt.Sprint(err), "aws.certificate") {
		t.Errorf("with no certificate: got %v", err)
	}
}

// builders are those of the mains under functions/.
var builders = map[string]cloud.Builder{
	"plan": cloud.API, "accept": cloud.API, "trigger": cloud.API, "callout": calloutfn.Build, "vospace": withblobs.With(vospacefn.Build),
	"portal": withblobs.With(portalfn.Build), "registry": registryfn.Build, "flows": withblobs.With(flowsfn.Build),
	"jobs": withblobs.With(cloud.API), "uplink": withblobs.With(cloud.Uplink), "reconcile": withblobs.With(reconcilefn.Build),
}

func checkSettings(t *testing.T, s synthesis) {
	functions := each[function](t, s, "Lambda::Function")
	if mains := testkit.Must(filepath.Glob(testkit.Checkout("functions", "*", "main.go"))); len(functions) != len(mains) {
		t.Errorf("got %d functions for the programs %v", len(functions), mains)
	}
	for _, f := range functions {
		unread, size := maps.Clone(f.Environment.Variables), 0
		getenv := func(name string) string {
			if name == "LAMBDA_TASK_ROOT" {
				return filepath.Join(s.functions, f.name())
			}
			delete(unread, name)
			size += len(name) + len(f.Environment.Variables[name])
			return f.Environment.Variables[name]
		}
		_, err := cloud.Build(t.Context(), f.name(), builders[f.name()], getenv, slog.New(slog.DiscardHandler))
		if err != nil || len(unread) > 0 || size > 3000 || f.Runtime != "provided.al2023" || !slices.Equal(f.Architectures, []string{"arm64"}) {
			t.Errorf("%+v: got %v, with %v unread and %d bytes of Lambda's 4,096", f, err, unread, size)
		}
		if _, err := cloud.Build(t.Context(), f.name(), builders[f.name()], func(name string) string {
			return map[bool]string{true: getenv(name)}[name != manifest.TableVariable]
		}, slog.New(slog.DiscardHandler)); err == nil {
			t.Errorf("%s starts without its table", f.name())
		}
	}
}

func checkData(t *testing.T, s synthesis) {
	for _, logical := range slices.Concat(s.Logical("AWS::DynamoDB::Table"), s.Logical("AWS::S3::Bucket")) {
		if got := s.Resources[logical].DeletionPolicy; !strings.HasPrefix(got, "Retain") {
			t.Errorf("%s: got the deletion policy %q", logical, got)
		}
	}
	table := each[struct{ PointInTimeRecoverySpecification, TimeToLiveSpecification, StreamSpecification map[string]any }](t, s, "DynamoDB::Table")[0]
	if got, want := fmt.Sprint(table), "{map[PointInTimeRecoveryEnabled:true] map[AttributeName:ttl Enabled:true] map[StreamViewType:NEW_IMAGE]}"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	for _, group := range each[struct{ RetentionInDays int }](t, s, "Logs::LogGroup") {
		if group.RetentionInDays != 30 {
			t.Errorf("a log group keeps %d days", group.RetentionInDays)
		}
	}
	for _, mapping := range each[struct {
		StartingPosition                string
		BatchSize, MaximumRetryAttempts int
		FunctionResponseTypes           []string
		DestinationConfig               any
	}](t, s, "Lambda::EventSourceMapping") {
		if isStream := mapping.StartingPosition != ""; mapping.BatchSize != 1 && len(mapping.FunctionResponseTypes) != 1 || isStream && (mapping.MaximumRetryAttempts <= 0 || mapping.DestinationConfig == nil) {
			t.Errorf("got %+v, under which one bad record would block others", mapping)
		}
	}
	watched := fmt.Sprint(each[struct{ Dimensions any }](t, s, "CloudWatch::Alarm"))
	for _, queue := range s.Logical("AWS::SQS::Queue") {
		if strings.Contains(queue, "Dead") != strings.Contains(watched, queue) {
			t.Errorf("%s: just the dead-letter queues should have alarms, and these do: %s", queue, watched)
		}
	}
}

func checkNetwork(t *testing.T, s synthesis) {
	for _, kind := range []string{"EC2::NatGateway", "EC2::EIP", "EC2::VPCEndpoint", "EC2::Instance", "EC2::SecurityGroupIngress", "ECS::Service", "KMS::Key"} {
		if got := s.Logical("AWS::" + kind); len(got) > 0 {
			t.Errorf("got %v", got)
		}
	}
	if groups := each[struct{ SecurityGroupIngress []any }](t, s, "EC2::SecurityGroup"); len(groups) != 1 || len(groups[0].SecurityGroupIngress) > 0 {
		t.Errorf("got %+v, want one group with no inbound rule", groups)
	}
}

func checkRoles(t *testing.T, s synthesis) {
	for _, f := range each[function](t, s, "Lambda::Function") {
		var services []string
		for _, statement := range s.Statements(f.Role) {
			for _, action := range statement.Actions() {
				service, _, _ := strings.Cut(action, ":")
				if services = append(services, service); strings.Contains(action, "*") || action == "dynamodb:Scan" {
					t.Errorf("%s may %s", f.name(), action)
				}
			}
		}
		wakesItself := f.name() == "reconcile" || f.name() == "flows"
		if runs := slices.ContainsFunc(services, func(s string) bool { return s == "ecs" || s == "ec2" || s == "iam" }); runs != (f.name() == "reconcile") || wakesItself != (f.RecursiveLoop == "Allow") {
			t.Errorf("%s may use %v, with recursion set to %q", f.name(), services, f.RecursiveLoop)
		}
	}
}

func TestTheChecksCanFail(t *testing.T) {
	for want, add := range map[string]func(awscdk.Stack, planner.Props){
		"AwsSolutions-SQS4": func(stack awscdk.Stack, _ planner.Props) { awssqs.NewQueue(stack, new("Plain"), nil) },
		"alidation": func(stack awscdk.Stack, _ planner.Props) {
			awscdk.NewCfnResource(stack, new("Odd"), &awscdk.CfnResourceProps{Type: new("AWS::Logs::LogGroup"), Properties: &map[string]any{"NoSuchProperty": 1}})
		},
	} {
		if got := synthesize(t, "name: test", add).complaints; !strings.Contains(got, want) {
			t.Errorf("got %q, want %s", got, want)
		}
	}
}

func TestTwoPlannersShareNoName(t *testing.T) {
	s := synthesize(t, "aws: {stack: first}", func(stack awscdk.Stack, props planner.Props) {
		props.Configuration = []byte("aws: {stack: second}")
		testkit.Must(planner.New(stack, "Second", props))
	})
	seen := map[string]bool{}
	for logical, resource := range s.Resources {
		var properties map[string]any
		testkit.Check(t, s.Properties(logical, &properties))
		for key, value := range properties {
			// A stage's name is its API's own, a policy's its role's, and a metric's is AWS's.
			if !strings.HasSuffix(key, "Name") || slices.Contains([]string{"StageName", "PolicyName", "MetricName"}, key) || resource.Type == "AWS::Lambda::Permission" || resource.Type == "AWS::Lambda::EventSourceMapping" {
				continue
			}
			if name := fmt.Sprint(resource.Type, key, value); seen[name] {
				t.Errorf("two resources have %s", name)
			} else {
				seen[name] = true
			}
		}
	}
	if len(seen) < 8 {
		t.Errorf("only %v have names, too few for this test to have looked", seen)
	}
}
