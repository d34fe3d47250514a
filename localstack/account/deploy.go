package account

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

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/standin"
)

// Stack is a deployed stack.
type Stack struct {
	*emulator.Template
	Name string
	// URL is the address of its planner.
	URL string
}

// Deploy takes the steps of "make bootstrap deploy" for a configuration file, and tells the stand-in about the stack.
func (a *Account) Deploy(ctx context.Context, configPath string) (*Stack, error) {
	settings, err := config.Load(configPath)
	if err != nil {
		return nil, err
	}

	cdk := filepath.Join(a.checkout, ".tools", "node", "node_modules", ".bin", "cdk")
	assembly := a.assemblyDir()
	// The CDK is AWS's tool that turns the code in infra/ into a CloudFormation template. "synth" writes the template,
	// "bootstrap" creates the bucket and the roles that the CDK itself needs, and "deploy" creates the stack.
	steps := [][]string{
		{
			cdk, "synth", "--quiet", "--no-notices", "--output", assembly,
			"--context", "config=" + configPath, "--context", "emulator=" + a.URL,
		},
		{cdk, "bootstrap", "--no-notices", "--app", assembly},
		{cdk, "deploy", "--no-notices", "--app", assembly, "--require-approval", "never", "--outputs-file", a.outputsFile()},
		{"go", "run", "./infra/publish", "-config", configPath},
	}
	for _, step := range steps {
		if err := a.runStep(ctx, step[0], step[1:]...); err != nil {
			return nil, err
		}
	}

	stack, err := a.readStack(ctx, settings.AWS.Stack)
	if err != nil {
		return nil, err
	}
	if err := a.addToStandIn(stack); err != nil {
		return nil, err
	}
	return stack, nil
}

// assemblyDir is where the CDK writes the template and the assets, which are the files to upload, such as the functions' code.
func (a *Account) assemblyDir() string {
	return filepath.Join(a.dir, "cdk.out")
}

// outputsFile is where the CDK writes the stack's outputs: the values, such as its URL, that a deployment reports.
func (a *Account) outputsFile() string {
	return filepath.Join(a.dir, "outputs.json")
}

// runStep runs a command of a deployment as an operator would, but with no way to reach a real account.
func (a *Account) runStep(ctx context.Context, program string, args ...string) error {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Dir = a.checkout
	cmd.Env = slices.DeleteFunc(os.Environ(), func(variable string) bool { return strings.HasPrefix(variable, "AWS_") })
	cmd.Env = append(cmd.Env,
		"AWS_ENDPOINT_URL="+a.URL,
		"AWS_ENDPOINT_URL_S3="+a.URL,
		"AWS_REGION="+standin.Region,
		"AWS_ACCESS_KEY_ID=test",
		"AWS_SECRET_ACCESS_KEY=test",
		"AWS_CONFIG_FILE="+os.DevNull,
		"AWS_SHARED_CREDENTIALS_FILE="+os.DevNull,
		"AWS_EC2_METADATA_DISABLED=true",
		"CDK_DISABLE_CLI_TELEMETRY=true",
		"CDK_DISABLE_VERSION_CHECK=true",
		"CDK_S3_FORCE_PATH_STYLE=true",
		"CDK_HOME="+filepath.Join(a.dir, "cdk"),
	)
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s %s: %w\n%s", filepath.Base(program), args[0], err, output)
	}
	return nil
}

// readStack reads the outputs, the template and the physical IDs of the stack that was deployed last.
func (a *Account) readStack(ctx context.Context, name string) (*Stack, error) {
	var outputs map[string]struct{ URL string }
	if err := disk.ReadJSON(a.outputsFile(), &outputs); err != nil {
		return nil, fmt.Errorf("read the outputs of stack %s: %w", name, err)
	}
	template := &emulator.Template{Physical: map[string]string{}}
	if err := disk.ReadJSON(filepath.Join(a.assemblyDir(), name+".template.json"), template); err != nil {
		return nil, fmt.Errorf("read the template of stack %s: %w", name, err)
	}

	client := cloudformation.NewFromConfig(a.AWS)
	pages := cloudformation.NewListStackResourcesPaginator(client, &cloudformation.ListStackResourcesInput{StackName: &name})
	for pages.HasMorePages() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, fmt.Errorf("list the resources of stack %s: %w", name, err)
		}
		for _, resource := range page.StackResourceSummaries {
			template.Physical[*resource.LogicalResourceId] = aws.ToString(resource.PhysicalResourceId)
		}
	}
	return &Stack{Template: template, Name: name, URL: outputs[name].URL}, nil
}

// addToStandIn tells the stand-in what the template says about the network, the launch templates and the execution role.
func (a *Account) addToStandIn(stack *Stack) error {
	launchTemplates, err := stack.launchTemplates()
	if err != nil {
		return err
	}
	a.StandIn.AddStack(standin.Stack{
		Cluster:        stack.PhysicalIDs("AWS::ECS::Cluster")[0],
		Subnets:        stack.PhysicalIDs("AWS::EC2::Subnet"),
		SecurityGroups: stack.PhysicalIDs("AWS::EC2::SecurityGroup"),
		Templates:      launchTemplates,
		MayPull:        stack.mayPull,
		ReadSecret: func(role, arn string) ([]byte, error) {
			if !stack.Allows(role, emulator.Permission{Action: "secretsmanager:GetSecretValue", Resource: arn}) {
				return nil, fmt.Errorf("%s may not read %s", role, arn)
			}
			read := a.Secrets().Reader(arn)
			return read(context.Background())
		},
	})
	return nil
}

func (s *Stack) mayPull(role, repository string) bool {
	arn := standin.ARN("ecr", "repository/"+repository)
	return s.Allows(role, emulator.Permission{Action: "ecr:GetAuthorizationToken", Resource: "*"}) &&
		s.Allows(role, emulator.Permission{Action: "ecr:BatchGetImage", Resource: arn}) &&
		s.Allows(role, emulator.Permission{Action: "ecr:GetDownloadUrlForLayer", Resource: arn})
}

// launchTemplates returns the stack's launch templates by their physical IDs.
func (s *Stack) launchTemplates() (map[string]standin.Template, error) {
	templates := map[string]standin.Template{}
	for _, logicalID := range s.LogicalIDs("AWS::EC2::LaunchTemplate") {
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
		if err := s.Properties(logicalID, &properties); err != nil {
			return nil, err
		}

		data := properties.LaunchTemplateData
		templates[s.Physical[logicalID]] = standin.Template{
			Shutdown:   data.InstanceInitiatedShutdownBehavior,
			Tokens:     data.MetadataOptions.HTTPTokens,
			HopLimit:   data.MetadataOptions.HTTPPutResponseHopLimit,
			HasProfile: data.IamInstanceProfile != nil,
		}
	}
	return templates, nil
}
