package planner_test

import (
	"encoding/json"
	"maps"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/localstack/emulator"
)

// statefulTypes are the types of resource that a deployment must not replace. Each comes with the properties that must
// therefore stay as they are. When one of them changes, CloudFormation may replace the resource, or refuse the update.
var statefulTypes = map[string][]string{
	// These hold data. A change to StreamSpecification starts a new stream, and a change to GenerateSecretString makes a new key.
	"AWS::DynamoDB::Table": {
		"TableName", "KeySchema", "AttributeDefinitions", "LocalSecondaryIndexes", "ImportSourceSpecification", "StreamSpecification",
	},
	"AWS::S3::Bucket":               {"BucketName"},
	"AWS::SecretsManager::Secret":   {"Name", "GenerateSecretString"},
	"AWS::SQS::Queue":               {"QueueName", "FifoQueue"},
	"AWS::Logs::LogGroup":           {"LogGroupName", "LogGroupClass"},
	"AWS::ECR::Repository":          {"RepositoryName", "EncryptionConfiguration"},
	"AWS::Scheduler::ScheduleGroup": {"Name"},

	// A mapping knows how far its function has read the table's stream.
	"AWS::Lambda::EventSourceMapping": {"EventSourceArn", "StartingPosition"},

	// These have an address that users know, or a subscription that an operator has confirmed.
	"AWS::ApiGatewayV2::Api":                    {"ProtocolType"},
	"AWS::ApiGatewayV2::Stage":                  {"ApiId", "StageName"},
	"AWS::ApiGateway::RestApi":                  {},
	"AWS::ApiGateway::Stage":                    {"RestApiId", "StageName"},
	"AWS::ElasticLoadBalancingV2::LoadBalancer": {"Name", "Scheme", "Type"},
	"AWS::SNS::Topic":                           {"TopicName", "FifoTopic"},
	"AWS::SNS::Subscription":                    {"TopicArn", "Protocol", "Endpoint"},

	// Running jobs are inside these.
	"AWS::ECS::Cluster":       {"ClusterName"},
	"AWS::EC2::VPC":           {"CidrBlock", "InstanceTenancy", "Ipv4IpamPoolId", "Ipv4NetmaskLength"},
	"AWS::EC2::Subnet":        {"VpcId", "CidrBlock", "AvailabilityZone", "AvailabilityZoneId"},
	"AWS::EC2::SecurityGroup": {"VpcId", "GroupName", "GroupDescription"},

	// The schedules and task definitions that are made at run time hold the ARNs of these.
	"AWS::Lambda::Function": {"FunctionName", "PackageType"},
	"AWS::IAM::Role":        {"RoleName", "Path"},
}

func TestTheStackKeepsTheStatefulResourcesOfTheRelease(t *testing.T) {
	configurations := map[string]string{"default": defaultConfiguration(), "everything": everything, "ingress": withIngress}
	for name, configuration := range configurations {
		t.Run(name, func(t *testing.T) {
			template := mustSynthesize(t, configuration).Template
			checkReleased(t, "stack-"+name+".txt", statefulResources(template))
		})
	}
}

func TestAReplacedResourceIsNoticed(t *testing.T) {
	original := mustSynthesize(t, defaultConfiguration()).Template
	tableID := original.LogicalIDs("AWS::DynamoDB::Table")[0]

	// lostAfter returns the facts that are lost if the table gets this logical ID, deletion policy and changed properties.
	lostAfter := func(logicalID, deletionPolicy string, changes map[string]any) []string {
		table := original.Resources[tableID]
		properties := maps.Clone(table.Properties.(map[string]any))
		maps.Copy(properties, changes)
		table.Properties = properties
		table.DeletionPolicy = deletionPolicy

		changed := &emulator.Template{Resources: maps.Clone(original.Resources)}
		delete(changed.Resources, tableID)
		changed.Resources[logicalID] = table
		return lostFacts(t, "stack-default.txt", statefulResources(changed))
	}

	retain := original.Resources[tableID].DeletionPolicy
	expectLoss(t, lostAfter("Renamed", retain, nil), tableID+" is an AWS::DynamoDB::Table")
	expectLoss(t, lostAfter(tableID, "Delete", nil), tableID+" has the deletion policy")
	expectLoss(t, lostAfter(tableID, retain, map[string]any{"TableName": "fixed"}), tableID+".TableName is null")
	expectLoss(t, lostAfter(tableID, retain, map[string]any{"KeySchema": nil}), tableID+".KeySchema is [")

	if lost := lostAfter(tableID, retain, map[string]any{"DeletionProtectionEnabled": true}); len(lost) > 0 {
		t.Errorf("after a change that replaces nothing: got the lost facts %q, want none", lost)
	}
}

// statefulResources returns the facts about a template that must stay true if no stateful resource is to be replaced.
// A property that is not set is listed as null, because setting it would replace the resource too.
func statefulResources(template *emulator.Template) []string {
	var facts []string
	for id, resource := range template.Resources {
		fixedProperties, isStateful := statefulTypes[resource.Type]
		if !isStateful {
			continue
		}

		facts = append(facts, id+" is an "+resource.Type)
		if resource.DeletionPolicy != "" {
			facts = append(facts, id+" has the deletion policy "+resource.DeletionPolicy)
		}

		properties, _ := resource.Properties.(map[string]any)
		for _, name := range fixedProperties {
			value := testkit.Must(json.Marshal(properties[name]))
			facts = append(facts, id+"."+name+" is "+string(value))
		}
	}
	return facts
}
