package emulator

import (
	"path"
	"regexp"
	"slices"
	"strings"
)

// Permission is what a call needs from IAM, AWS's service for access rights: one action on one resource.
type Permission struct {
	Action   string
	Resource string
	// Context holds the values of condition keys. Those are the facts about a call, such as its tags, that a policy can test.
	Context map[string][]string
}

// Statement is one statement of an IAM policy.
type Statement struct {
	Effect string
	// Action and Resource are each a pattern or a list of patterns.
	Action   any
	Resource any
	// Condition maps an operator and a condition key to the value, or list of values, that the policy allows.
	Condition map[string]map[string]any
}

// Actions returns the statement's actions.
func (s Statement) Actions() []string {
	return stringList(s.Action)
}

// Statements returns the statements of all policies that the template attaches to a role. role is an ARN.
func (t *Template) Statements(role string) []Statement {
	var statements []Statement
	for _, logicalID := range t.LogicalIDs("AWS::IAM::Policy") {
		var policy struct {
			Roles          []string
			PolicyDocument struct{ Statement []Statement }
		}
		if err := t.Properties(logicalID, &policy); err != nil {
			continue // A policy that cannot be read allows nothing.
		}
		if slices.Contains(policy.Roles, path.Base(role)) {
			statements = append(statements, policy.PolicyDocument.Statement...)
		}
	}
	return statements
}

// Allows reports whether the template gives a role a permission. Tests need this, because the emulators check no permissions.
// Allows knows only the parts of the policy language that the stack uses. A statement that uses any other part allows nothing.
func (t *Template) Allows(role string, need Permission) bool {
	for _, statement := range t.Statements(role) {
		if statement.allows(need) {
			return true
		}
	}
	return false
}

func (s Statement) allows(need Permission) bool {
	if s.Effect != "Allow" || !matchesAny(need.Action, s.Action) || !matchesAny(need.Resource, s.Resource) {
		return false
	}
	for operator, allowedByKey := range s.Condition {
		for key, allowed := range allowedByKey {
			if !conditionHolds(operator, need.Context[key], allowed) {
				return false
			}
		}
	}
	return true
}

// conditionHolds reports whether a call's values for one condition key are allowed.
// The operator ForAllValues:StringLike means that every value must match one of the allowed patterns.
//
// It is stricter than IAM in one way: ForAllValues needs at least one value.
// So a test cannot pass by leaving a condition key out.
func conditionHolds(operator string, values []string, allowed any) bool {
	switch operator {
	case "StringEquals", "ArnEquals":
		return len(values) == 1 && slices.Contains(stringList(allowed), values[0])
	case "ForAllValues:StringLike":
		for _, value := range values {
			if !matchesAny(value, allowed) {
				return false
			}
		}
		return len(values) > 0
	}
	return false
}

// wildcardsToRegexp translates IAM's wildcards in a pattern that regexp.QuoteMeta has quoted.
var wildcardsToRegexp = strings.NewReplacer(`\*`, ".*", `\?`, ".")

// matchesAny reports whether a value matches a pattern, or any in a list of patterns.
func matchesAny(value string, patterns any) bool {
	for _, pattern := range stringList(patterns) {
		expression := "^" + wildcardsToRegexp.Replace(regexp.QuoteMeta(pattern)) + "$"
		if regexp.MustCompile(expression).MatchString(value) {
			return true
		}
	}
	return false
}
