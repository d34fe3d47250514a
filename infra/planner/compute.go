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
	"github.com/aws/aws-cdk-go/awscdk/v2/awslogs"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/infra/artifacts"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/compute/ecs"
)

// compute is where jobs run. None of it costs anything while no job is running.
type compute struct {
	vpc               awsec2.Vpc
	jobsSecurityGroup awsec2.SecurityGroup
	agentRepository   awsecr.Repository
	cluster           awsecs.Cluster
	// executionRole is the role with which ECS pulls a task's images and writes its logs.
	executionRole awsiam.Role
	// volumeRole is the role with which ECS makes and deletes a task's volumes.
	volumeRole awsiam.Role
	// instanceRole is nil unless some pool needs instances.
	instanceRole awsiam.Role
	// runnerSettings tell the reconcile function about all of the above.
	runnerSettings ecs.Settings
}

const (
	// defaultMachineImage is looked up by EC2 at each launch, so instances get AWS's latest GPU drivers and patches.
	defaultMachineImage = "resolve:ssm:/aws/service/ecs/optimized-ami/amazon-linux-2023/gpu/recommended/image_id"
	// subnetMaskBits gives each subnet 4,096 addresses. It is fixed, so that adding a zone leaves the other subnets as they are.
	subnetMaskBits = 20
	// emulatorLag is how long the runner waits for an emulator's ECS to know of a task that has just been started.
	emulatorLag = 10 * time.Second
)

func (p *Planner) addCompute() {
	p.addNetwork()

	p.cluster = awsecs.NewCluster(p.Construct, new("Cluster"), &awsecs.ClusterProps{Vpc: p.vpc})
	suppressNag(p.cluster, "ECS4", "Container Insights bills for each task definition's metrics, and there is one for each image and size.")

	p.agentRepository = awsecr.NewRepository(p.Construct, new("Agent"), &awsecr.RepositoryProps{
		RepositoryName: new(artifacts.Repository(p.config.AWS.Stack)),
		RemovalPolicy:  awscdk.RemovalPolicy_DESTROY,
		EmptyOnDelete:  new(true),
	})
	agentLogs := p.addLogGroup("Agent")
	p.addTaskRoles(agentLogs)

	p.runnerSettings = ecs.Settings{
		Stack:         p.config.AWS.Stack,
		Cluster:       *p.cluster.ClusterName(),
		SecurityGroup: *p.jobsSecurityGroup.SecurityGroupId(),
		ExecutionRole: *p.executionRole.RoleArn(),
		VolumeRole:    *p.volumeRole.RoleArn(),
		AgentImage:    *p.agentRepository.RepositoryUriForDigest(&p.props.AgentDigest),
		LogGroup:      *agentLogs.LogGroupName(),
		Templates:     p.addLaunchTemplates(),
	}
	for _, subnet := range *p.vpc.PublicSubnets() {
		p.runnerSettings.Subnets = append(p.runnerSettings.Subnets, *subnet.SubnetId())
	}
	if p.props.Emulator != "" {
		p.runnerSettings.Lag = emulatorLag
	}
}

// addNetwork adds a VPC with one public subnet in each zone, and the security group of all jobs.
func (p *Planner) addNetwork() {
	// The configuration gives either the names of the zones, or only their number.
	zones := *jsii.Strings(p.config.AWS.ZoneNames...)
	for i := len(zones); i < p.config.AWS.Zones; i++ {
		// CloudFormation picks zone number i from the region's list when the stack is deployed.
		zones = append(zones, awscdk.Fn_Select(jsii.Number(i), awscdk.Fn_GetAzs(nil)))
	}

	p.vpc = awsec2.NewVpc(p.Construct, new("Vpc"), &awsec2.VpcProps{
		AvailabilityZones:            &zones,
		NatGateways:                  jsii.Number(0),
		RestrictDefaultSecurityGroup: new(false),
		SubnetConfiguration: &[]*awsec2.SubnetConfiguration{{
			Name:                new("Jobs"),
			SubnetType:          awsec2.SubnetType_PUBLIC,
			CidrMask:            jsii.Number(subnetMaskBits),
			MapPublicIpOnLaunch: new(false),
		}},
	})
	suppressNag(p.vpc, "VPC7", "Nothing but jobs runs in it, and flow logs are billed by the traffic that strangers' code makes.")

	p.jobsSecurityGroup = awsec2.NewSecurityGroup(p.Construct, new("Jobs"), &awsec2.SecurityGroupProps{
		Vpc:         p.vpc,
		Description: new("Jobs may call out, and nothing may call in"),
	})
}

// addTaskRoles adds the roles with which ECS starts a task and makes its volumes. The task's containers get no role.
func (p *Planner) addTaskRoles(agentLogs awslogs.LogGroup) {
	p.executionRole = p.addRole("Execution", "ecs-tasks.amazonaws.com",
		allow("ecr:GetAuthorizationToken").on("*"),
		allow("ecr:BatchCheckLayerAvailability", "ecr:BatchGetImage", "ecr:GetDownloadUrlForLayer").on(*p.agentRepository.RepositoryArn()),
		allow("secretsmanager:GetSecretValue").on(p.allLoginSecrets()),
		allowWritingLogs(*agentLogs.LogGroupArn()),
	)
	suppressNag(p.executionRole, "IAM5", "ecr:GetAuthorizationToken takes no resource. "+
		"The role can pull only the agent's image, and read only the logins that are made for tasks at run time.")

	p.volumeRole = p.addRole("Volume", "ecs.amazonaws.com")
	volumePolicy := awsiam.ManagedPolicy_FromAwsManagedPolicyName(new("service-role/AmazonECSInfrastructureRolePolicyForVolumes"))
	p.volumeRole.AddManagedPolicy(volumePolicy)
	suppressNag(p.volumeRole, "IAM4", "ECS alone takes this role, to make and delete the volumes of tasks, "+
		"and AWS keeps the policy in step with what it calls for that.")
}

// addLaunchTemplates adds a launch template for each pool of instances that is turned on. It returns them by the pools' names.
// A launch template holds the settings with which EC2 starts an instance.
func (p *Planner) addLaunchTemplates() map[string]ecs.Template {
	templates := map[string]ecs.Template{}
	var profile awsiam.InstanceProfile

	for _, pool := range p.config.Pools {
		_, isEnabled := p.catalogue.Pool(pool.Name)
		if !isEnabled || pool.Family == "" {
			continue
		}
		if profile == nil {
			profile = p.addInstanceProfile()
		}
		templates[pool.Name] = p.addLaunchTemplate(pool, profile)
	}
	return templates
}

func (p *Planner) hasInstancePools() bool {
	return p.instanceRole != nil
}

// addInstanceProfile adds the instances' role, and the profile through which EC2 attaches that role to an instance.
// The role has only what the ECS agent needs to join this one cluster.
// The ECS agent is AWS's program on each instance, and not a job's agent.
func (p *Planner) addInstanceProfile() awsiam.InstanceProfile {
	cluster := *p.cluster.ClusterArn()
	p.instanceRole = p.addRole("Instance", "ec2.amazonaws.com",
		allow("ecs:DiscoverPollEndpoint").on("*"),
		allow(
			"ecs:RegisterContainerInstance", "ecs:DeregisterContainerInstance",
			"ecs:SubmitTaskStateChange", "ecs:SubmitContainerStateChange",
		).on(cluster),
		allow("ecs:Poll", "ecs:StartTelemetrySession").on(p.allInCluster("container-instance")),
	)
	suppressNag(p.instanceRole, "IAM5",
		"ecs:DiscoverPollEndpoint takes no resource, and an instance's ARN in the cluster is made when it joins.")
	return awsiam.NewInstanceProfile(p.Construct, new("InstanceProfile"), &awsiam.InstanceProfileProps{Role: p.instanceRole})
}

func (p *Planner) addLaunchTemplate(pool config.Pool, profile awsiam.InstanceProfile) ecs.Template {
	rootDisk := &awsec2.CfnLaunchTemplate_BlockDeviceMappingProperty{
		DeviceName: new(ecs.RootDevice),
		Ebs: &awsec2.CfnLaunchTemplate_EbsProperty{
			VolumeSize:          jsii.Number(ecs.InstanceGiB),
			VolumeType:          new("gp3"), // EBS's general-purpose SSD
			Encrypted:           true,
			DeleteOnTermination: true,
		},
	}

	template := awsec2.NewCfnLaunchTemplate(p.Construct, new("Pool-"+pool.Name), &awsec2.CfnLaunchTemplateProps{
		LaunchTemplateData: &awsec2.CfnLaunchTemplate_LaunchTemplateDataProperty{
			ImageId:             new(cmp.Or(pool.AMI, defaultMachineImage)),
			IamInstanceProfile:  &awsec2.CfnLaunchTemplate_IamInstanceProfileProperty{Arn: profile.InstanceProfileArn()},
			BlockDeviceMappings: []any{rootDisk},
			// An instance that powers itself off is deleted. If it were only stopped, its disk would still be billed.
			InstanceInitiatedShutdownBehavior: new("terminate"),
			// The metadata service gives out the credentials of the instance's role.
			// With one hop, the host can reach that service, but a container behind the host's bridge cannot.
			MetadataOptions: &awsec2.CfnLaunchTemplate_MetadataOptionsProperty{
				HttpTokens:              new("required"),
				HttpPutResponseHopLimit: jsii.Number(1),
			},
		},
	})
	return ecs.Template{ID: *template.Ref(), Version: *template.AttrLatestVersionNumber()}
}

// allInCluster returns an ARN pattern for all the cluster's resources of one type, such as "task".
func (p *Planner) allInCluster(resourceType string) string {
	return p.arn("ecs", fmt.Sprintf("%s/%s/*", resourceType, *p.cluster.ClusterName()))
}
