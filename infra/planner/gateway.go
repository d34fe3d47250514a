package planner

import (
	"cmp"
	"strings"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsapigateway"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsapigatewayv2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awscloudwatch"
	"github.com/aws/jsii-runtime-go"
)

// gateway is the planner's API Gateway, which AWS sells in two kinds: an "HTTP API" and the older "REST API".
// Either httpAPI or restAPI is set, as aws.api chooses.
type gateway struct {
	httpAPI awsapigatewayv2.HttpApi
	restAPI awsapigateway.RestApi
	// requestCount counts all replies, and serverErrorCount counts those with a status of 500 or more.
	requestCount     awscloudwatch.Metric
	serverErrorCount awscloudwatch.Metric
}

// restStage names the REST API's one stage. In API Gateway, a stage is a deployed version of an API, with a URL of its own.
// It has nothing to do with the stages between pipes.
const restStage = "v1"

// accessLogFormat leaves the path out, because anyone who knows the ident in a path can read that job.
const accessLogFormat = `{"id":"$context.requestId","time":"$context.requestTime","source":"$context.identity.sourceIp",` +
	`"method":"$context.httpMethod","status":"$context.status","ms":"$context.responseLatency"}`

// addGateway adds the API, still without routes. It comes before the functions, because they must be told its URL.
func (p *Planner) addGateway() {
	var url string
	if p.config.AWS.REST {
		p.addRESTAPI()
		url = p.gatewayURL(*p.restAPI.RestApiId(), restStage)
	} else {
		p.addHTTPAPI()
		url = p.gatewayURL(*p.httpAPI.ApiId(), "")
	}
	p.URL = new(cmp.Or(p.config.AWS.URL, url))
}

// gatewayURL returns the URL of one API Gateway stage. An empty stage means the default stage of an HTTP API.
// That stage is named "$default", which is "%24default" in an emulator's URL.
func (p *Planner) gatewayURL(apiID, stage string) string {
	if p.props.Emulator != "" {
		return p.props.Emulator + "/_aws/execute-api/" + apiID + "/" + cmp.Or(stage, "%24default")
	}
	url := "https://" + apiID + ".execute-api." + *p.stack.Region() + "." + *p.stack.UrlSuffix() + "/" + stage
	return strings.TrimSuffix(url, "/")
}

func (p *Planner) addHTTPAPI() {
	p.httpAPI = awsapigatewayv2.NewHttpApi(p.Construct, new("Api"), &awsapigatewayv2.HttpApiProps{
		ApiName:            &p.config.AWS.Stack,
		CreateDefaultStage: new(false),
	})
	stage := awsapigatewayv2.NewHttpStage(p.Construct, new("Stage"), &awsapigatewayv2.HttpStageProps{
		HttpApi:    p.httpAPI,
		AutoDeploy: new(true),
		// This limit applies to each route separately, so a flood of users' requests does not shut the agents out.
		Throttle: &awsapigatewayv2.ThrottleSettings{RateLimit: &p.config.AWS.Rate, BurstLimit: p.burstLimit()},
	})

	// The logs are set on the plain CloudFormation resource, which CDK calls the default child of its construct.
	stageResource := stage.Node().DefaultChild().(awsapigatewayv2.CfnStage)
	stageResource.SetAccessLogSettings(&awsapigatewayv2.CfnStage_AccessLogSettingsProperty{
		DestinationArn: p.addLogGroup("Access").LogGroupArn(),
		Format:         new(accessLogFormat),
	})

	p.requestCount = p.httpAPI.MetricCount(nil)
	p.serverErrorCount = p.httpAPI.MetricServerError(nil)
}

func (p *Planner) addRESTAPI() {
	p.restAPI = awsapigateway.NewRestApi(p.Construct, new("RestApi"), &awsapigateway.RestApiProps{
		RestApiName:   &p.config.AWS.Stack,
		EndpointTypes: &[]awsapigateway.EndpointType{awsapigateway.EndpointType_REGIONAL},
		// Without this, the gateway would corrupt requests in UTF-16, and output that is not text.
		BinaryMediaTypes: jsii.Strings("*/*"),
		// Logging needs this role. All the APIs of an account in one region share one such role, so it is kept when the stack is deleted.
		CloudWatchRole:              new(true),
		CloudWatchRoleRemovalPolicy: awscdk.RemovalPolicy_RETAIN,
		DeployOptions: &awsapigateway.StageOptions{
			StageName:            new(restStage),
			ThrottlingRateLimit:  &p.config.AWS.Rate,
			ThrottlingBurstLimit: p.burstLimit(),
			AccessLogDestination: awsapigateway.NewLogGroupLogDestination(p.addLogGroup("Access")),
			AccessLogFormat:      awsapigateway.AccessLogFormat_Custom(new(accessLogFormat)),
		},
	})

	p.requestCount = p.restAPI.MetricCount(nil)
	p.serverErrorCount = p.restAPI.MetricServerError(nil)
}

// burstLimit returns how many requests may come at once: two seconds' worth, plus one so that a very low rate does not give zero.
func (p *Planner) burstLimit() *float64 {
	return jsii.Number(int(2*p.config.AWS.Rate) + 1)
}
