package emulator

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/cloudformation"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/platform/awssecrets"
	"github.com/execplan/execplan/localstack/standin"
)

// Stack is a deployed stack.
type Stack struct {
	Name, URL string
	*Template
}

// run runs a step of a deployment as its user would, but with no way to reach a real account.
func (e *Emulator) run(ctx context.Context, program string, args ...string) error {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir = e.checkout
	cmd.Env = append(slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "AWS_") }),
		"AWS_ENDPOINT_URL="+e.URL, "AWS_ENDPOINT_URL_S3="+e.URL, "AWS_REGION="+standin.Region, "AWS_ACCESS_KEY_ID=test", "AWS_SECRET_ACCESS_KEY=test",
		"AWS_CONFIG_FILE="+os.DevNull, "AWS_SHARED_CREDENTIALS_FILE="+os.DevNull, "AWS_EC2_METADATA_DISABLED=true",
		"CDK_DISABLE_CLI_TELEMETRY=true", "CDK_DISABLE_VERSION_CHECK=true", "CDK_S3_FORCE_PATH_STYLE=true", "CDK_HOME="+filepath.Join(e.dir, "cdk"))
	if said, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s %s: %w\n%s", filepath.Base(program), args[0], err, said)
	}
	return nil
}

// Deploy takes the steps of "make bootstrap deploy" for a configuration file, and tells the stand-in of the stack.
func (e *Emulator) Deploy(ctx context.Context, configuration string) (*Stack, error) {
	c, err := config.Load(configuration)
	if err != nil {
		return nil, err
	}
	cdk := filepath.Join(e.checkout, ".tools", "node", "node_modules", ".bin", "cdk")
	out, outputs := filepath.Join(e.dir, "cdk.out"), filepath.Join(e.dir, "outputs.json")
	for _, step := range [][]string{
		{cdk, "synth", "--quiet", "--no-notices", "--output", out, "--context", "config=" + configuration, "--context", "emulator=" + e.URL},
		{cdk, "bootstrap", "--no-notices", "--app", out},
		{cdk, "deploy", "--no-notices", "--app", out, "--require-approval", "never", "--outputs-file", outputs},
		{"go", "run", "./infra/publish", "-config", configuration},
	} {
		if err := e.run(ctx, step[0], step[1:]...); err != nil {
			return nil, err
		}
	}

	stack := &Stack{Name: c.AWS.Stack, Template: &Template{Physical: map[string]string{}}}
	var values map[string]struct{ URL string }
	if err := disk.ReadJSON(outputs, &values); err != nil {
		return nil, err
	}
	if err := disk.ReadJSON(filepath.Join(out, stack.Name+".template.json"), stack.Template); err != nil {
		return nil, err
	}
	stack.URL = values[stack.Name].URL
	for pages := cloudformation.NewListStackResourcesPaginator(cloudformation.NewFromConfig(e.AWS), &cloudformation.ListStackResourcesInput{StackName: &stack.Name}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, err
		}
		for _, resource := range page.StackResourceSummaries {
			stack.Physical[*resource.LogicalResourceId] = aws.ToString(resource.PhysicalResourceId)
		}
	}
	return stack, e.introduce(stack)
}

// Secrets returns the account's Secrets Manager.
func (e *Emulator) Secrets() awssecrets.Manager {
	return awssecrets.Manager{Client: secretsmanager.NewFromConfig(e.AWS)}
}

// introduce tells the stand-in what the template says of the network, the launch templates and the execution role.
func (e *Emulator) introduce(stack *Stack) error {
	known := standin.Stack{
		Cluster: stack.IDs("AWS::ECS::Cluster")[0], Subnets: stack.IDs("AWS::EC2::Subnet"), SecurityGroups: stack.IDs("AWS::EC2::SecurityGroup"),
		Templates: map[string]standin.Template{},
		ReadSecret: func(role, arn string) ([]byte, error) {
			if !stack.Allows(role, Need{Action: "secretsmanager:GetSecretValue", Resource: arn}) {
				return nil, fmt.Errorf("%s may not read %s", role, arn)
			}
			return e.Secrets().Reader(arn)(context.Background())
		},
		MayPull: func(role, repository string) bool {
			allowed := func(action, resource string) bool {
				return stack.Allows(role, Need{Action: action, Resource: resource})
			}
			resource := standin.ARN("ecr", "repository/"+repository)
			return allowed("ecr:GetAuthorizationToken", "*") && allowed("ecr:BatchGetImage", resource) && allowed("ecr:GetDownloadUrlForLayer", resource)
		},
	}
	for _, logical := range stack.Logical("AWS::EC2::LaunchTemplate") {
		var properties struct {
			LaunchTemplateData struct {
				InstanceInitiatedShutdownBehavior string
				IamInstanceProfile                *struct{}
				MetadataOptions                   struct {
					HTTPTokens              string
					HTTPPutResponseHopLimit int
				}
			}
		}
		if err := stack.Properties(logical, &properties); err != nil {
			return err
		}
		data := properties.LaunchTemplateData
		known.Templates[stack.Physical[logical]] = standin.Template{
			Shutdown: data.InstanceInitiatedShutdownBehavior, HasProfile: data.IamInstanceProfile != nil,
			Tokens: data.MetadataOptions.HTTPTokens, HopLimit: data.MetadataOptions.HTTPPutResponseHopLimit,
		}
	}
	e.StandIn.AddStack(known)
	return nil
}
