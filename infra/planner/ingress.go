package planner

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/aws/aws-cdk-go/awscdk/v2/awsec2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsecs"
	elb "github.com/aws/aws-cdk-go/awscdk/v2/awselasticloadbalancingv2"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/internal/compute/entrypoint"
)

const (
	httpsPort = 443
	proxyPort = 8080
	// The agent of a live notebook may listen on any port in this range.
	firstAgentPort = 1024
	lastAgentPort  = 65535
	// nobodyUID is the user without privileges as which the proxy runs.
	nobodyUID = "65534"
)

// checkIngress returns an error if the configuration asks for live notebooks, but lacks something that their ingress needs.
func (p *Planner) checkIngress() error {
	origins := p.catalogue.Notebooks.Origins
	if origins == "" || p.props.Emulator != "" {
		return nil
	}

	hasPort := strings.Count(origins, ":") > 1 // The first colon follows the scheme.
	if !strings.HasPrefix(origins, "https://") || hasPort {
		return errors.New("notebooks.url must be https, with no port")
	}
	if !strings.HasPrefix(p.config.AWS.Certificate, "arn:") {
		return errors.New("notebooks.url needs aws.certificate: the ARN of one in Certificate Manager for those hosts")
	}
	if p.config.AWS.Zones < 2 {
		return errors.New("notebooks.url needs a load balancer, and that needs two of aws.zones")
	}
	return nil
}

// addIngress adds the load balancer and the proxy that lead a browser to a live notebook, which is a job that serves JupyterLab.
// They are the only parts of the stack that are billed by the hour. On an emulator they are left out, and the test runs the proxy itself.
//
// The load balancer could have a rule and a target group for each notebook. But it can have at most 100 rules,
// so the planner would have to book rules, as it books cores. Instead the load balancer sends everything to one small proxy,
// which asks the planner where each notebook is.
func (p *Planner) addIngress() {
	if p.catalogue.Notebooks.Origins == "" || p.props.Emulator != "" || p.props.Unpublished {
		return
	}
	proxy := p.addNotebookProxy()
	p.Ingress = p.addLoadBalancer(proxy).LoadBalancerDnsName()
}

func (p *Planner) addNotebookProxy() awsecs.FargateService {
	task := awsecs.NewFargateTaskDefinition(p.Construct, new("IngressTask"), &awsecs.FargateTaskDefinitionProps{
		// This is Fargate's smallest size.
		// ECS counts 1,024 units to a vCPU.
		Cpu:            jsii.Number(256),
		MemoryLimitMiB: jsii.Number(512),
		RuntimePlatform: &awsecs.RuntimePlatform{
			CpuArchitecture:       awsecs.CpuArchitecture_ARM64(),
			OperatingSystemFamily: awsecs.OperatingSystemFamily_LINUX(),
		},
	})
	task.AddContainer(new("ingress"), &awsecs.ContainerDefinitionOptions{
		Image:                  awsecs.ContainerImage_FromEcrRepository(p.agentRepository, &p.props.AgentDigest),
		Command:                jsii.Strings("ingress", fmt.Sprintf(":%d", proxyPort)),
		User:                   new(nobodyUID),
		ReadonlyRootFilesystem: new(true),
		Environment:            &map[string]*string{entrypoint.PlannerVariable: p.URL},
		PortMappings:           &[]*awsecs.PortMapping{{ContainerPort: jsii.Number(proxyPort)}},
		Logging: awsecs.LogDriver_AwsLogs(&awsecs.AwsLogDriverProps{
			LogGroup:     p.addLogGroup("Ingress"),
			StreamPrefix: new("ingress"),
		}),
	})
	suppressNag(task, "ECS2", "Its one variable is the planner's URL.")
	suppressNag(task, "IAM5", "ecr:GetAuthorizationToken takes no resource.")

	proxy := awsecs.NewFargateService(p.Construct, new("IngressProxy"), &awsecs.FargateServiceProps{
		Cluster:        p.cluster,
		TaskDefinition: task,
		DesiredCount:   jsii.Number(1),
		// During an update, the old task runs until the new one is healthy.
		MinHealthyPercent: jsii.Number(100),
		AssignPublicIp:    new(true),
		VpcSubnets:        &awsec2.SubnetSelection{SubnetType: awsec2.SubnetType_PUBLIC},
		// If the new task keeps failing, ECS goes back to the old version.
		CircuitBreaker: &awsecs.DeploymentCircuitBreaker{Rollback: new(true)},
	})

	agentPorts := awsec2.Port_TcpRange(jsii.Number(firstAgentPort), jsii.Number(lastAgentPort))
	p.jobsSecurityGroup.Connections().AllowFrom(proxy, agentPorts, new("The agents of live notebooks"))
	return proxy
}

func (p *Planner) addLoadBalancer(proxy awsecs.FargateService) elb.ApplicationLoadBalancer {
	balancer := elb.NewApplicationLoadBalancer(p.Construct, new("IngressBalancer"), &elb.ApplicationLoadBalancerProps{
		Vpc:                     p.vpc,
		VpcSubnets:              &awsec2.SubnetSelection{SubnetType: awsec2.SubnetType_PUBLIC},
		InternetFacing:          new(true),
		IdleTimeout:             duration(time.Hour),
		PreserveHostHeader:      new(true),
		DropInvalidHeaderFields: new(true),
	})

	listener := balancer.AddListener(new("HTTPS"), &elb.BaseApplicationListenerProps{
		Port:         jsii.Number(httpsPort),
		SslPolicy:    elb.SslPolicy_RECOMMENDED_TLS,
		Certificates: &[]elb.IListenerCertificate{elb.ListenerCertificate_FromArn(&p.config.AWS.Certificate)},
	})
	listener.AddTargets(new("Proxy"), &elb.AddApplicationTargetsProps{
		Port:     jsii.Number(proxyPort),
		Protocol: elb.ApplicationProtocol_HTTP,
		Targets:  &[]elb.IApplicationLoadBalancerTarget{proxy},
		// This is how long a proxy that is being replaced has to finish its calls.
		DeregistrationDelay: duration(30 * time.Second),
		// The Host header of a health check is no notebook's. A working proxy answers it with 404, without asking the planner.
		HealthCheck: &elb.HealthCheck{HealthyHttpCodes: new("404")},
	})

	suppressNag(balancer, "ELB2", "Access logs would hold the tokens in notebooks' URLs.")
	suppressNag(balancer, "EC23", "Users open their notebooks from anywhere, each with its token.")
	return balancer
}
