package localstack

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/standin"
)

// actionsOfLambda are the actions that the Lambda service itself takes with a function's role.
var actionsOfLambda = []string{
	"logs:CreateLogStream", "logs:PutLogEvents",
	"dynamodb:DescribeStream", "dynamodb:GetRecords", "dynamodb:GetShardIterator", "dynamodb:ListStreams",
	"sqs:ReceiveMessage", "sqs:DeleteMessage", "sqs:ChangeMessageVisibility", "sqs:GetQueueAttributes", "sqs:GetQueueUrl",
}

type functionAction struct {
	function string
	action   string
}

// checkPermissions checks that the roles allow every call that the functions have made, and no action that none needed.
func checkPermissions(t *testing.T, d deployment) {
	roles := functionRoles(t, d)
	used := checkCallsAreAllowed(t, d, roles)
	checkActionsAreUsed(t, d, roles, used)
	checkForbiddenCalls(t, d, roles)
}

// functionRoles maps the name of each function to the ARN of its role.
func functionRoles(t *testing.T, d deployment) map[string]string {
	roles := map[string]string{}
	for _, logicalID := range d.stack.LogicalIDs("AWS::Lambda::Function") {
		var function struct{ Description, Role string }
		testkit.Check(t, d.stack.Properties(logicalID, &function))

		// A function's description ends with its name.
		name := function.Description[strings.LastIndex(function.Description, " ")+1:]
		roles[name] = function.Role
	}
	return roles
}

// checkCallsAreAllowed returns the set of actions that the functions have used.
func checkCallsAreAllowed(t *testing.T, d deployment, roles map[string]string) map[functionAction]bool {
	used := map[functionAction]bool{}
	checked := map[string]bool{}
	failures := map[string]bool{}

	calls := d.Calls()
	for _, call := range calls {
		needed := d.neededPermissions(t, call)
		if len(needed) == 0 {
			failures[fmt.Sprintf("%s made an unknown call: %s %s %s", call.Function, call.Service, call.Operation, &call.URL)] = true
		}
		for _, permission := range needed {
			used[functionAction{function: call.Function, action: permission.Action}] = true

			// Most permissions are needed many times, and checking one is slow.
			description := fmt.Sprint(call.Function, " needs ", permission)
			if !checked[description] && !d.stack.Allows(roles[call.Function], permission) {
				failures[description] = true
			}
			checked[description] = true
		}
	}

	for _, failure := range slices.Sorted(maps.Keys(failures)) {
		t.Error(failure)
	}
	t.Logf("%d calls, which need %d different permissions", len(calls), len(checked))
	return used
}

func checkActionsAreUsed(t *testing.T, d deployment, roles map[string]string, used map[functionAction]bool) {
	for function, role := range roles {
		var allowed []string
		for _, statement := range d.stack.Statements(role) {
			allowed = append(allowed, statement.Actions()...)
		}
		for _, action := range allowed {
			if !isJustified(function, action, used) {
				t.Errorf("%s may %s, and never did", function, action)
			}
		}
	}
}

// isJustified reports whether a function has a reason to be allowed an action.
func isJustified(function, action string, used map[functionAction]bool) bool {
	usedBy := func(name string) bool { return used[functionAction{function: name, action: action}] }
	switch {
	case usedBy(function), slices.Contains(actionsOfLambda, action):
		return true
	case function == "callout":
		// Lambda sends this function's failed events to the dead-letter queue.
		return action == "sqs:SendMessage"
	case function == "portal", function == "flows":
		// These functions call the routes of jobs and of the VOSpace in their own process.
		return usedBy("jobs") || usedBy("vospace")
	}
	return false
}

func checkForbiddenCalls(t *testing.T, d deployment, roles map[string]string) {
	table := standin.ARN("dynamodb", "table/"+d.tableName())
	forbidden := map[string]emulator.Permission{
		"plan": {
			Action:   "dynamodb:PutItem",
			Resource: table,
			Context:  conditionKeys{"dynamodb:LeadingKeys": {"job/forged"}},
		},
		"uplink": {
			Action:   "dynamodb:PutItem",
			Resource: table,
			Context:  conditionKeys{"dynamodb:LeadingKeys": {"calendar/fargate/2027-01-04"}},
		},
		"reconcile": {
			Action:   "ec2:TerminateInstances",
			Resource: standin.ARN("ec2", "instance/i-0"),
			Context:  conditionKeys{"aws:ResourceTag/execplan:stack": {"another"}},
		},
	}
	for function, permission := range forbidden {
		if d.stack.Allows(roles[function], permission) {
			t.Errorf("%s may %+v", function, permission)
		}
	}
}
