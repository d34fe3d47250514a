package planner

import (
	"errors"
	"strings"

	"github.com/aws/aws-cdk-go/awscdk/v2/awsec2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsecs"
	elb "github.com/aws/aws-cdk-go/awscdk/v2/awselasticloadbalancingv2"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/internal/compute/entrypoint"
)

// A balancer could lead to each notebook by a rule and a target group of its own. But it has at most 100 of those,
// which would be one more thing to book. So it leads to one small proxy, which asks the planner where a notebook is.

func (p *Planner) checkIngress() error {
	origins := p.catalogue.Notebooks.Origins
	switch {
	case origins == "", p.props.Emulator != "":
	case !strings.HasPrefix(origins, "https://") || strings.Count(origins, ":") > 1:
		return errors.New("notebooks.url must be https, with no port")
	case !strings.HasPrefix(p.aws.Certificate, "arn:"):
		return errors.New("notebooks.url needs aws.certificate: the ARN of one in Certificate Manager for those hosts")
	case p.aws.Zones < 2:
		return errors.New("notebooks.url needs a load balancer, and that needs two of aws.zones")
	}
	return nil
}

// addIngress adds the only parts of the stack that are billed by the hour. On an emulator, whoever tests runs the proxy.
func (p *Planner) addIngress() {
	if p.catalogue.Notebooks.Origins == "" || p.props.Emulator != "" || p.props.Unpublished {
		return
	}
	public := &awsec2.SubnetSelection{SubnetType: awsec2.SubnetType_PUBLIC}
	task := awsecs.NewFargateTaskDefinition(p.Construct, new("IngressTask"), &awsecs.FargateTaskDefinitionProps{
		Cpu: jsii.Number(256), MemoryLimitMiB: jsii.Number(512),
		RuntimePlatform: &awsecs.RuntimePlatform{CpuArchitecture: awsecs.CpuArchitecture_ARM64(), OperatingSystemFamily: awsecs.OperatingSystemFamily_LINUX()},
	})
	task.AddContainer(new("ingress"), &awsecs.ContainerDefinitionOptions{
		Image: awsecs.ContainerImage_FromEcrRepository(p.repository, &p.props.AgentDigest), Command: jsii.Strings("ingress", ":8080"),
		User: new("65534"), ReadonlyRootFilesystem: new(true), Environment: &map[string]*string{entrypoint.PlannerVariable: p.URL},
		PortMappings: &[]*awsecs.PortMapping{{ContainerPort: jsii.Number(8080)}},
		Logging:      awsecs.LogDriver_AwsLogs(&awsecs.AwsLogDriverProps{LogGroup: p.logGroup("Ingress"), StreamPrefix: new("ingress")}),
	})
	excuse(task, "ECS2", "Its one variable is the planner's URL.")
	excuse(task, "IAM5", "ecr:GetAuthorizationToken takes no resource.")
	proxy := awsecs.NewFargateService(p.Construct, new("IngressProxy"), &awsecs.FargateServiceProps{
		Cluster: p.cluster, TaskDefinition: task, DesiredCount: jsii.Number(1), MinHealthyPercent: jsii.Number(100),
		AssignPublicIp: new(true), VpcSubnets: public, CircuitBreaker: &awsecs.DeploymentCircuitBreaker{Rollback: new(true)},
	})
	p.jobsGroup.Connections().AllowFrom(proxy, awsec2.Port_TcpRange(jsii.Number(1024), jsii.Number(65535)), new("The agents of live notebooks"))

	balancer := elb.NewApplicationLoadBalancer(p.Construct, new("IngressBalancer"), &elb.ApplicationLoadBalancerProps{
		Vpc: p.vpc, VpcSubnets: public, InternetFacing: new(true), IdleTimeout: seconds(3600), PreserveHostHeader: new(true), DropInvalidHeaderFields: new(true),
	})
	balancer.AddListener(new("HTTPS"), &elb.BaseApplicationListenerProps{
		Port: jsii.Number(443), SslPolicy: elb.SslPolicy_RECOMMENDED_TLS, Certificates: &[]elb.IListenerCertificate{elb.ListenerCertificate_FromArn(&p.aws.Certificate)},
	}).AddTargets(new("Proxy"), &elb.AddApplicationTargetsProps{
		Port: jsii.Number(8080), Protocol: elb.ApplicationProtocol_HTTP, Targets: &[]elb.IApplicationLoadBalancerTarget{proxy}, DeregistrationDelay: seconds(30),
		HealthCheck: &elb.HealthCheck{HealthyHttpCodes: new("404")}, // the check names no notebook, and the proxy says so by itself
	})
	excuse(balancer, "ELB2", "Access logs would hold the tokens in notebooks' URLs.")
	excuse(balancer, "EC23", "Users open their notebooks from anywhere, each with its token.")
	p.Ingress = balancer.LoadBalancerDnsName()
}
