package planner

import (
	"cmp"
	"strings"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsapigateway"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsapigatewayv2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsapigatewayv2integrations"
	"github.com/aws/aws-cdk-go/awscdk/v2/awscloudwatch"
	"github.com/aws/jsii-runtime-go"
)

// gateway is one of the two kinds of API.
type gateway struct {
	http awsapigatewayv2.HttpApi
	rest awsapigateway.RestApi
	// calls and faults count all replies, and those with a 5xx.
	calls, faults awscloudwatch.Metric
}

// routes give each path, and all under it, to a function. The portal also gets the root, and the plan function the rest.
var routes = []struct{ path, function string }{
	{"offers", "accept"}, {"jobs", "jobs"}, {"triggers", "trigger"}, {"agent", "uplink"}, {"vospace", "vospace"},
	{"oai", "registry"}, {"registry", "registry"}, {"portal", "portal"},
	{"pipes", "flows"}, {"stages", "flows"}, {"workflows", "flows"}, {"status", "flows"},
}

const restStage = "v1"

// accessLog leaves the path out, because an ident in it is enough to read a job.
const accessLog = `{"id":"$context.requestId","time":"$context.requestTime","source":"$context.identity.sourceIp",` +
	`"method":"$context.httpMethod","status":"$context.status","ms":"$context.responseLatency"}`

// addGateway makes the API, so that the functions can be told its URL.
func (p *Planner) addGateway() {
	var id, stage string
	if p.aws.REST {
		id, stage = p.addREST(), restStage
	} else {
		id = p.addHTTP()
	}
	url := "https://" + id + ".execute-api." + *p.stack.Region() + "." + *p.stack.UrlSuffix() + "/" + stage
	if p.props.Emulator != "" {
		url = p.props.Emulator + "/_aws/execute-api/" + id + "/" + cmp.Or(stage, "%24default")
	}
	p.URL = new(cmp.Or(p.aws.URL, strings.TrimSuffix(url, "/")))
}

func (p *Planner) addHTTP() (id string) {
	p.http = awsapigatewayv2.NewHttpApi(p.Construct, new("Api"), &awsapigatewayv2.HttpApiProps{ApiName: &p.aws.Stack, CreateDefaultStage: new(false)})
	// The limit holds for each route by itself, so a flood of requests does not shut agents out.
	awsapigatewayv2.NewHttpStage(p.Construct, new("Stage"), &awsapigatewayv2.HttpStageProps{
		HttpApi: p.http, AutoDeploy: new(true), Throttle: &awsapigatewayv2.ThrottleSettings{RateLimit: &p.aws.Rate, BurstLimit: p.burst()},
	}).Node().DefaultChild().(awsapigatewayv2.CfnStage).SetAccessLogSettings(&awsapigatewayv2.CfnStage_AccessLogSettingsProperty{
		DestinationArn: p.logGroup("Access").LogGroupArn(), Format: new(accessLog),
	})
	p.calls, p.faults = p.http.MetricCount(nil), p.http.MetricServerError(nil)
	return *p.http.ApiId()
}

func (p *Planner) burst() *float64 { return jsii.Number(int(2*p.aws.Rate) + 1) }

func (p *Planner) addREST() (id string) {
	p.rest = awsapigateway.NewRestApi(p.Construct, new("RestApi"), &awsapigateway.RestApiProps{
		RestApiName: &p.aws.Stack, EndpointTypes: &[]awsapigateway.EndpointType{awsapigateway.EndpointType_REGIONAL},
		// Without this it would mangle requests in UTF-16, and output that is not text.
		BinaryMediaTypes: jsii.Strings("*/*"),
		// Logging needs this role, of which an account has one in each region. It is kept for the others that may come to use it.
		CloudWatchRole: new(true), CloudWatchRoleRemovalPolicy: awscdk.RemovalPolicy_RETAIN,
		DeployOptions: &awsapigateway.StageOptions{
			StageName: new(restStage), ThrottlingRateLimit: &p.aws.Rate, ThrottlingBurstLimit: p.burst(),
			AccessLogDestination: awsapigateway.NewLogGroupLogDestination(p.logGroup("Access")), AccessLogFormat: awsapigateway.AccessLogFormat_Custom(new(accessLog)),
		},
	})
	p.calls, p.faults = p.rest.MetricCount(nil), p.rest.MetricServerError(nil)
	return *p.rest.RestApiId()
}

const ownChecks = "The functions check callers and documents themselves, in the same way in every home."

func (p *Planner) addRoutes() {
	if p.aws.REST {
		p.addRESTRoutes()
		return
	}
	integration := func(function string) awsapigatewayv2.HttpRouteIntegration {
		return awsapigatewayv2integrations.NewHttpLambdaIntegration(&function, p.Functions[function], nil)
	}
	add := func(path string, to awsapigatewayv2.HttpRouteIntegration) {
		p.http.AddRoutes(&awsapigatewayv2.AddRoutesOptions{Path: &path, Integration: to})
	}
	add("/{proxy+}", integration("plan"))
	add("/", integration("portal"))
	for _, route := range routes {
		to := integration(route.function)
		add("/"+route.path, to)
		add("/"+route.path+"/{proxy+}", to)
	}
	excuse(p.http, "APIG4", ownChecks)
}

func (p *Planner) addRESTRoutes() {
	to := func(function string) awsapigateway.Integration {
		return awsapigateway.NewLambdaIntegration(p.Functions[function], &awsapigateway.LambdaIntegrationOptions{AllowTestInvoke: new(false)})
	}
	add := func(resource awsapigateway.IResource, itself, under string) {
		resource.AddMethod(new("ANY"), to(itself), nil)
		resource.AddResource(new("{proxy+}"), nil).AddMethod(new("ANY"), to(under), nil)
	}
	add(p.rest.Root(), "portal", "plan")
	for _, route := range routes {
		add(p.rest.Root().AddResource(&route.path, nil), route.function, route.function)
	}
	for _, rule := range []string{"APIG2", "APIG4", "COG4"} {
		excuse(p.rest, rule, ownChecks)
	}
	excuse(p.rest, "APIG3", "A web firewall costs more each month than the whole idle planner. The stage is throttled.")
	excuse(p.rest, "APIG6", "Execution logs would hold the idents in paths. There are access logs, and the functions' own.")
	excuse(p.rest, "IAM4", "API Gateway accepts only its own managed policy for writing logs.")
}
