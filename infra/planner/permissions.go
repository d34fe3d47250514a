package planner

import (
	"github.com/aws/aws-cdk-go/awscdk/v2/awsiam"
	"github.com/aws/jsii-runtime-go"
)

// permission is one statement of an IAM policy. Write one as allow(actions).on(resources), and add .when(condition) if needed.
//
// This package writes its statements out, because CDK's Grant methods allow far more than each function calls.
type permission struct {
	actions    []string
	resources  []string
	conditions map[string]any
}

func allow(actions ...string) permission {
	return permission{actions: actions}
}

func (p permission) on(resources ...string) permission {
	p.resources = resources
	return p
}

// when sets the statement's one condition.
func (p permission) when(operator, key string, value any) permission {
	p.conditions = map[string]any{operator: map[string]any{key: value}}
	return p
}

// allowWritingLogs returns the permission to write to one log group.
func allowWritingLogs(logGroupARN string) permission {
	return allow("logs:CreateLogStream", "logs:PutLogEvents").on(logGroupARN)
}

// allowPassingRole returns the permission to hand a role to one AWS service.
func allowPassingRole(role awsiam.Role, service string) permission {
	return allow("iam:PassRole").on(*role.RoleArn()).when("StringEquals", "iam:PassedToService", service)
}

// addRole adds a role that only the given AWS service can assume.
func (p *Planner) addRole(name, service string, permissions ...permission) awsiam.Role {
	role := awsiam.NewRole(p.Construct, new(name+"Role"), &awsiam.RoleProps{AssumedBy: awsiam.NewServicePrincipal(&service, nil)})
	addToPolicy(role, permissions...)
	return role
}

func addToPolicy(role awsiam.Role, permissions ...permission) {
	for _, permission := range permissions {
		statement := &awsiam.PolicyStatementProps{
			Actions:   jsii.Strings(permission.actions...),
			Resources: jsii.Strings(permission.resources...),
		}
		if permission.conditions != nil {
			statement.Conditions = &permission.conditions
		}
		role.AddToPolicy(awsiam.NewPolicyStatement(statement))
	}
}
