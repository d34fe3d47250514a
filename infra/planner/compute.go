package planner

import (
	"cmp"
	"fmt"
	"time"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsec2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsecr"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsecs"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsiam"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/infra/artifacts"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/compute/ecs"
)

// compute is where jobs run. Idle, none of it costs anything.
type compute struct {
	vpc           awsec2.Vpc
	jobsGroup     awsec2.SecurityGroup
	repository    awsecr.Repository
	cluster       awsecs.Cluster
	executionRole awsiam.Role
	volumeRole    awsiam.Role
	instanceRole  awsiam.Role // nil without a pool of instances
	runner        ecs.Settings
}

// gpuImage is looked up by EC2 at each launch, so instances get AWS's latest drivers and patches.
const gpuImage = "resolve:ssm:/aws/service/ecs/optimized-ami/amazon-linux-2023/gpu/recommended/image_id"

func (p *Planner) addCompute() {
	zones := *jsii.Strings(p.aws.ZoneNames...)
	for i := len(zones); i < p.aws.Zones; i++ {
		zones = append(zones, awscdk.Fn_Select(new(float64(i)), awscdk.Fn_GetAzs(nil)))
	}
	vpc := awsec2.NewVpc(p.Construct, new("Vpc"), &awsec2.VpcProps{
		AvailabilityZones: &zones, NatGateways: new(0.0), RestrictDefaultSecurityGroup: new(false),
		// The mask is fixed, so that adding a zone leaves the other subnets as they are.
		SubnetConfiguration: &[]*awsec2.SubnetConfiguration{{Name: new("Jobs"), SubnetType: awsec2.SubnetType_PUBLIC, CidrMask: new(20.0), MapPublicIpOnLaunch: new(false)}},
	})
	excuse(vpc, "VPC7", "Nothing but jobs runs in it, and flow logs are billed by the traffic that strangers' code makes.")
	group := awsec2.NewSecurityGroup(p.Construct, new("Jobs"), &awsec2.SecurityGroupProps{Vpc: vpc, Description: new("Jobs may call out, and nothing may call in")})

	p.cluster = awsecs.NewCluster(p.Construct, new("Cluster"), &awsecs.ClusterProps{Vpc: vpc})
	excuse(p.cluster, "ECS4", "Container Insights bills for each task definition's metrics, and there is one for each image and size.")

	repository := awsecr.NewRepository(p.Construct, new("Agent"), &awsecr.RepositoryProps{
		RepositoryName: new(artifacts.Repository(p.aws.Stack)), RemovalPolicy: awscdk.RemovalPolicy_DESTROY, EmptyOnDelete: new(true),
	})
	p.vpc, p.jobsGroup, p.repository = vpc, group, repository
	logs := p.logGroup("Agent")
	p.executionRole = p.role("Execution", "ecs-tasks.amazonaws.com",
		allow("ecr:GetAuthorizationToken").on("*"),
		allow("ecr:BatchCheckLayerAvailability", "ecr:BatchGetImage", "ecr:GetDownloadUrlForLayer").on(*repository.RepositoryArn()),
		allow("secretsmanager:GetSecretValue").on(p.logins()),
		allow("logs:CreateLogStream", "logs:PutLogEvents").on(*logs.LogGroupArn()))
	excuse(p.executionRole, "IAM5", "ecr:GetAuthorizationToken takes no resource. The role can pull only the agent's image, and read only the logins that are made for tasks at run time.")

	p.volumeRole = p.role("Volume", "ecs.amazonaws.com")
	p.volumeRole.AddManagedPolicy(awsiam.ManagedPolicy_FromAwsManagedPolicyName(new("service-role/AmazonECSInfrastructureRolePolicyForVolumes")))
	excuse(p.volumeRole, "IAM4", "ECS alone takes this role, to make and delete the volumes of tasks, and AWS keeps the policy in step with what it calls for that.")

	p.runner = ecs.Settings{
		VolumeRole: *p.volumeRole.RoleArn(),
		Stack:      p.aws.Stack, Cluster: *p.cluster.ClusterName(), SecurityGroup: *group.SecurityGroupId(), ExecutionRole: *p.executionRole.RoleArn(),
		AgentImage: *repository.RepositoryUriForDigest(&p.props.AgentDigest), LogGroup: *logs.LogGroupName(), Templates: map[string]ecs.Template{},
	}
	if p.props.Emulator != "" {
		p.runner.Lag = 10 * time.Second
	}
	for _, subnet := range *vpc.PublicSubnets() {
		p.runner.Subnets = append(p.runner.Subnets, *subnet.SubnetId())
	}
	var profile awsiam.InstanceProfile
	for _, pool := range p.pools {
		if _, on := p.catalogue.Pool(pool.Name); !on || pool.Family == "" {
			continue
		}
		if profile == nil {
			profile = p.addInstanceProfile()
		}
		p.addTemplate(pool, profile)
	}
}

// addInstanceProfile gives instances just what the ECS agent needs to join this one cluster.
func (p *Planner) addInstanceProfile() awsiam.InstanceProfile {
	p.instanceRole = p.role("Instance", "ec2.amazonaws.com",
		allow("ecs:DiscoverPollEndpoint").on("*"),
		allow("ecs:RegisterContainerInstance", "ecs:DeregisterContainerInstance", "ecs:SubmitTaskStateChange", "ecs:SubmitContainerStateChange").on(*p.cluster.ClusterArn()),
		allow("ecs:Poll", "ecs:StartTelemetrySession").on(p.inCluster("container-instance")))
	excuse(p.instanceRole, "IAM5", "ecs:DiscoverPollEndpoint takes no resource, and an instance's ARN in the cluster is made when it joins.")
	return awsiam.NewInstanceProfile(p.Construct, new("InstanceProfile"), &awsiam.InstanceProfileProps{Role: p.instanceRole})
}

func (p *Planner) inCluster(kind string) string {
	return p.arn("ecs", fmt.Sprintf("%s/%s/*", kind, *p.cluster.ClusterName()))
}

func (p *Planner) addTemplate(pool config.Pool, profile awsiam.InstanceProfile) {
	template := awsec2.NewCfnLaunchTemplate(p.Construct, new("Pool-"+pool.Name), &awsec2.CfnLaunchTemplateProps{
		LaunchTemplateData: &awsec2.CfnLaunchTemplate_LaunchTemplateDataProperty{
			ImageId:            new(cmp.Or(pool.AMI, gpuImage)),
			IamInstanceProfile: &awsec2.CfnLaunchTemplate_IamInstanceProfileProperty{Arn: profile.InstanceProfileArn()},
			// An instance that powers itself off is gone, not stopped with its disk still billed.
			InstanceInitiatedShutdownBehavior: new("terminate"),
			// One hop reaches the host, and not a container behind its bridge.
			MetadataOptions: &awsec2.CfnLaunchTemplate_MetadataOptionsProperty{HttpTokens: new("required"), HttpPutResponseHopLimit: jsii.Number(1)},
			BlockDeviceMappings: []any{&awsec2.CfnLaunchTemplate_BlockDeviceMappingProperty{
				DeviceName: new(ecs.RootDevice),
				Ebs: &awsec2.CfnLaunchTemplate_EbsProperty{
					VolumeSize: jsii.Number(ecs.InstanceGiB), VolumeType: new("gp3"), Encrypted: true, DeleteOnTermination: true,
				},
			}},
		},
	})
	p.runner.Templates[pool.Name] = ecs.Template{ID: *template.Ref(), Version: *template.AttrLatestVersionNumber()}
}
