package planner

import (
	"github.com/aws/aws-cdk-go/awscdk/v2/awsapigateway"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsapigatewayv2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsapigatewayv2integrations"
)

// routeTable says which function serves which paths. It refers to functions by their names.
type routeTable struct {
	rootFunction       string
	otherPathsFunction string
	routes             []route
}

// route gives the path "/<segment>", and everything below it, to a function.
type route struct {
	segment  string
	function string
}

// anyPath is API Gateway's wildcard for the rest of a path.
const anyPath = "{proxy+}"

// functionsCheckRequests is the reason why the gateway has no authorizer and no validator.
const functionsCheckRequests = "The functions check callers and documents themselves, in the same way in every home."

// addRoutes connects the gateway to the functions.
func (p *Planner) addRoutes() {
	table := collectRoutes()
	if p.config.AWS.REST {
		p.addRESTRoutes(table)
	} else {
		p.addHTTPRoutes(table)
	}
}

func collectRoutes() routeTable {
	var table routeTable

	// The logical ID of a REST API's deployment is a hash of its routes, in their order. So it must stay as in the last release.
	for _, row := range lambdaRowsStartingWith("accept", "jobs", "trigger", "uplink", "vospace", "registry", "portal") {
		if row.ServesRoot {
			table.rootFunction = row.Name
		}
		if row.ServesOtherPaths {
			table.otherPathsFunction = row.Name
		}
		for _, segment := range row.Routes {
			table.routes = append(table.routes, route{segment: segment, function: row.Name})
		}
	}
	return table
}

func (p *Planner) addHTTPRoutes(table routeTable) {
	p.addHTTPIntegration(table.otherPathsFunction, "/"+anyPath)
	p.addHTTPIntegration(table.rootFunction, "/")
	for _, route := range table.routes {
		p.addHTTPIntegration(route.function, "/"+route.segment, "/"+route.segment+"/"+anyPath)
	}
	suppressNag(p.httpAPI, "APIG4", functionsCheckRequests)
}

// addHTTPIntegration sends every request for some paths to a function.
func (p *Planner) addHTTPIntegration(function string, paths ...string) {
	integration := awsapigatewayv2integrations.NewHttpLambdaIntegration(&function, p.Functions[function], nil)
	for _, path := range paths {
		p.httpAPI.AddRoutes(&awsapigatewayv2.AddRoutesOptions{Path: &path, Integration: integration})
	}
}

func (p *Planner) addRESTRoutes(table routeTable) {
	root := p.restAPI.Root()
	p.addRESTIntegration(table.rootFunction, root)
	p.addRESTIntegration(table.otherPathsFunction, root.AddResource(new(anyPath), nil))
	for _, route := range table.routes {
		resource := root.AddResource(&route.segment, nil)
		p.addRESTIntegration(route.function, resource)
		p.addRESTIntegration(route.function, resource.AddResource(new(anyPath), nil))
	}

	for _, rule := range []string{"APIG2", "APIG4", "COG4"} {
		suppressNag(p.restAPI, rule, functionsCheckRequests)
	}
	suppressNag(p.restAPI, "APIG3", "A web firewall costs more each month than the whole idle planner. The stage is throttled.")
	suppressNag(p.restAPI, "APIG6", "Execution logs would hold the idents in paths. There are access logs, and the functions' own.")
	suppressNag(p.restAPI, "IAM4", "API Gateway accepts only its own managed policy for writing logs.")
}

// addRESTIntegration sends every request for a resource to a function.
func (p *Planner) addRESTIntegration(function string, resource awsapigateway.IResource) {
	options := &awsapigateway.LambdaIntegrationOptions{AllowTestInvoke: new(false)}
	resource.AddMethod(new("ANY"), awsapigateway.NewLambdaIntegration(p.Functions[function], options), nil)
}
