package planner_test

import (
	"fmt"
	"log/slog"
	"maps"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssqs"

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
	"github.com/execplan/execplan/internal/testkit"
)

// lambdaFunction has the properties of an AWS::Lambda::Function that the tests look at.
type lambdaFunction struct {
	Description   string
	Runtime       string
	Role          string
	RecursiveLoop string
	Architectures []string
	Environment   struct{ Variables map[string]string }
}

// name returns the function's name in the manifest, which is the last word of its description.
func (f lambdaFunction) name() string {
	return f.Description[strings.LastIndex(f.Description, " ")+1:]
}

func TestTheStack(t *testing.T) {
	for name, configuration := range map[string]string{"default": defaultConfiguration(), "everything": everything} {
		t.Run(name, func(t *testing.T) {
			stack := mustSynthesize(t, configuration)
			t.Run("sets just the settings that each function reads", func(t *testing.T) { checkSettings(t, stack) })
			t.Run("keeps data, and bounds logs", func(t *testing.T) {
				checkData(t, stack)
				checkQueues(t, stack)
			})
			t.Run("has nothing that bills while idle, and no way in to a job", func(t *testing.T) { checkNetwork(t, stack) })
			t.Run("lets only the reconcile function start or stop anything", func(t *testing.T) { checkRoles(t, stack) })
		})
	}
}

func TestTheIngress(t *testing.T) {
	stack := mustSynthesize(t, withIngress)

	type listener struct{ Protocol string }
	listeners := propertiesOf[listener](t, stack, "ElasticLoadBalancingV2::Listener")
	testkit.Equal(t, "the listeners", listeners, []listener{{Protocol: "HTTPS"}})

	// One rule leads from the balancer to the proxy, and one from the proxy to the jobs. Neither is open to a range of addresses.
	type inboundRule struct{ CidrIP string }
	rules := propertiesOf[inboundRule](t, stack, "EC2::SecurityGroupIngress")
	testkit.Equal(t, "the inbound rules", rules, []inboundRule{{CidrIP: ""}, {CidrIP: ""}})

	type taskDefinition struct{ ContainerDefinitions []struct{ Image string } }
	image := propertiesOf[taskDefinition](t, stack, "ECS::TaskDefinition")[0].ContainerDefinitions[0].Image
	if !strings.Contains(image, "@sha256:") {
		t.Errorf("got the image %s, want one that is named by its digest", image)
	}

	_, err := planner.NewStack(awscdk.NewApp(nil), planner.Props{Configuration: []byte(withNotebooks)})
	if !strings.Contains(fmt.Sprint(err), "aws.certificate") {
		t.Errorf("with no certificate: got %v", err)
	}
}

// builders build the handlers of the programs under functions/.
var builders = map[string]cloud.Builder{
	"plan":      cloud.API,
	"accept":    cloud.API,
	"trigger":   cloud.API,
	"jobs":      withblobs.With(cloud.API),
	"uplink":    withblobs.With(cloud.Uplink),
	"vospace":   withblobs.With(vospacefn.Build),
	"registry":  registryfn.Build,
	"flows":     withblobs.With(flowsfn.Build),
	"portal":    withblobs.With(portalfn.Build),
	"reconcile": withblobs.With(reconcilefn.Build),
	"callout":   calloutfn.Build,
}

// maxEnvironmentBytes leaves room under Lambda's limit of 4,096 bytes, because deployed names are longer than logical IDs.
const maxEnvironmentBytes = 3000

func checkSettings(t *testing.T, stack synthesis) {
	functions := propertiesOf[lambdaFunction](t, stack, "Lambda::Function")
	programs := testkit.Must(filepath.Glob(testkit.RepoPath("functions", "*", "main.go")))
	if len(functions) != len(programs) {
		t.Errorf("got %d functions for the programs %v", len(functions), programs)
	}

	for _, function := range functions {
		name := function.name()
		testkit.Equal(t, "the runtime of "+name, function.Runtime, "provided.al2023")
		testkit.Equal(t, "the architectures of "+name, function.Architectures, []string{"arm64"})

		variables := function.Environment.Variables
		if size := environmentBytes(variables); size > maxEnvironmentBytes {
			t.Errorf("%s has %d bytes of variables, want at most %d", name, size, maxEnvironmentBytes)
		}

		unread, err := startFunction(t, stack, name, variables)
		if err != nil {
			t.Errorf("%s does not start: %v", name, err)
		}
		if len(unread) > 0 {
			t.Errorf("%s does not read %v", name, unread)
		}

		delete(variables, manifest.TableVariable)
		if _, err := startFunction(t, stack, name, variables); err == nil {
			t.Errorf("%s starts without its table", name)
		}
	}
}

func environmentBytes(variables map[string]string) int {
	size := 0
	for name, value := range variables {
		size += len(name) + len(value)
	}
	return size
}

// startFunction builds a function's handler with these environment variables. It returns the variables that were not read.
func startFunction(t *testing.T, stack synthesis, name string, variables map[string]string) (map[string]string, error) {
	unread := maps.Clone(variables)
	getenv := func(variable string) string {
		if variable == "LAMBDA_TASK_ROOT" {
			return filepath.Join(stack.functionsDir, name)
		}
		delete(unread, variable)
		return variables[variable]
	}

	_, err := cloud.Build(t.Context(), name, builders[name], getenv, slog.New(slog.DiscardHandler))
	return unread, err
}

func checkData(t *testing.T, stack synthesis) {
	for _, logicalID := range slices.Concat(stack.LogicalIDs("AWS::DynamoDB::Table"), stack.LogicalIDs("AWS::S3::Bucket")) {
		policy := stack.Resources[logicalID].DeletionPolicy
		if !strings.HasPrefix(policy, "Retain") {
			t.Errorf("%s: got the deletion policy %q", logicalID, policy)
		}
	}

	type table struct {
		PointInTimeRecoverySpecification map[string]any
		TimeToLiveSpecification          map[string]any
		StreamSpecification              map[string]any
	}
	testkit.Equal(t, "the table", propertiesOf[table](t, stack, "DynamoDB::Table")[0], table{
		PointInTimeRecoverySpecification: map[string]any{"PointInTimeRecoveryEnabled": true},
		TimeToLiveSpecification:          map[string]any{"AttributeName": "ttl", "Enabled": true},
		StreamSpecification:              map[string]any{"StreamViewType": "NEW_IMAGE"},
	})

	type logGroup struct{ RetentionInDays int }
	for _, group := range propertiesOf[logGroup](t, stack, "Logs::LogGroup") {
		testkit.Equal(t, "the days that a log group keeps", group.RetentionInDays, 30)
	}
}

// checkQueues checks that one bad record cannot block the others, and that the operator hears of it.
func checkQueues(t *testing.T, stack synthesis) {
	type eventSource struct {
		StartingPosition      string
		BatchSize             int
		MaximumRetryAttempts  int
		FunctionResponseTypes []string
		DestinationConfig     any
	}
	for _, source := range propertiesOf[eventSource](t, stack, "Lambda::EventSourceMapping") {
		if source.BatchSize != 1 && len(source.FunctionResponseTypes) != 1 {
			t.Errorf("got %+v, where one bad record would fail its whole batch", source)
		}

		isStream := source.StartingPosition != ""
		setsBadRecordsAside := source.MaximumRetryAttempts > 0 && source.DestinationConfig != nil
		if isStream && !setsBadRecordsAside {
			t.Errorf("got %+v, where one bad record would block its shard", source)
		}
	}

	type alarm struct{ Dimensions any }
	watched := fmt.Sprint(propertiesOf[alarm](t, stack, "CloudWatch::Alarm"))
	for _, queue := range stack.LogicalIDs("AWS::SQS::Queue") {
		isDeadLetterQueue := strings.Contains(queue, "Dead")
		testkit.Equal(t, "whether "+queue+" has an alarm", strings.Contains(watched, queue), isDeadLetterQueue)
	}
}

func checkNetwork(t *testing.T, stack synthesis) {
	unwantedTypes := []string{
		"EC2::NatGateway", "EC2::EIP", "EC2::VPCEndpoint", "EC2::Instance", "EC2::SecurityGroupIngress", "ECS::Service", "KMS::Key",
	}
	for _, resourceType := range unwantedTypes {
		if got := stack.LogicalIDs("AWS::" + resourceType); len(got) > 0 {
			t.Errorf("got %v, want no %s", got, resourceType)
		}
	}

	type securityGroup struct{ SecurityGroupIngress []any }
	groups := propertiesOf[securityGroup](t, stack, "EC2::SecurityGroup")
	if len(groups) != 1 || len(groups[0].SecurityGroupIngress) > 0 {
		t.Errorf("got %+v, want one group with no inbound rule", groups)
	}
}

func checkRoles(t *testing.T, stack synthesis) {
	for _, function := range propertiesOf[lambdaFunction](t, stack, "Lambda::Function") {
		name := function.name()

		var actions []string
		for _, statement := range stack.Statements(function.Role) {
			actions = append(actions, statement.Actions()...)
		}
		for _, action := range actions {
			if strings.Contains(action, "*") || action == "dynamodb:Scan" {
				t.Errorf("%s may call %s", name, action)
			}
		}
		testkit.Equal(t, "whether "+name+" may use ECS, EC2 or IAM", slices.ContainsFunc(actions, controlsCompute), name == "reconcile")

		wakesItself := name == "reconcile" || name == "flows"
		testkit.Equal(t, "whether "+name+" may invoke itself in a loop", function.RecursiveLoop == "Allow", wakesItself)
	}
}

func controlsCompute(action string) bool {
	service, _, _ := strings.Cut(action, ":")
	return service == "ecs" || service == "ec2" || service == "iam"
}

func TestTheChecksCanFail(t *testing.T) {
	addQueueWithoutTLS := func(stack awscdk.Stack, _ planner.Props) {
		awssqs.NewQueue(stack, new("Plain"), nil)
	}
	addUnknownProperty := func(stack awscdk.Stack, _ planner.Props) {
		awscdk.NewCfnResource(stack, new("Odd"), &awscdk.CfnResourceProps{
			Type:       new("AWS::Logs::LogGroup"),
			Properties: &map[string]any{"NoSuchProperty": 1},
		})
	}

	// "alidation" matches the word with or without a capital.
	for want, change := range map[string]stackChange{"AwsSolutions-SQS4": addQueueWithoutTLS, "alidation": addUnknownProperty} {
		got := synthesize(t, "name: test", change).findings
		if !strings.Contains(got, want) {
			t.Errorf("got %q, want %s", got, want)
		}
	}
}

func TestTwoPlannersShareNoName(t *testing.T) {
	stack := synthesize(t, "aws: {stack: first}", func(stack awscdk.Stack, props planner.Props) {
		props.Configuration = []byte("aws: {stack: second}")
		testkit.Must(planner.New(stack, "Second", props))
	})

	seen := map[string]bool{}
	for logicalID, resource := range stack.Resources {
		var properties map[string]any
		testkit.Check(t, stack.Properties(logicalID, &properties))

		for property, value := range properties {
			if !isUniqueName(resource.Type, property) {
				continue
			}
			name := fmt.Sprint(resource.Type, property, value)
			if seen[name] {
				t.Errorf("two resources have %s", name)
			}
			seen[name] = true
		}
	}

	if len(seen) < 8 {
		t.Errorf("only %v have names, which is too few for this test to prove anything", seen)
	}
}

// isUniqueName reports whether a property gives its resource a name that must be unique in the account and region.
func isUniqueName(resourceType, property string) bool {
	// The names in these resources only refer to functions.
	if resourceType == "AWS::Lambda::Permission" || resourceType == "AWS::Lambda::EventSourceMapping" {
		return false
	}
	// A stage's name is unique only within its API, and a policy's within its role. An alarm's MetricName only refers to a metric.
	if property == "StageName" || property == "PolicyName" || property == "MetricName" {
		return false
	}
	return strings.HasSuffix(property, "Name")
}
