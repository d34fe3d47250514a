package emulator

import (
	"path"
	"regexp"
	"slices"
	"strings"
)

// Need is one thing that IAM is asked to allow.
type Need struct {
	Action, Resource string
	// Context holds the values of condition keys.
	Context map[string][]string
}

// Statement is one statement of a policy.
type Statement struct {
	Effect           string
	Action, Resource any
	Condition        map[string]map[string]any
}

// Actions returns the statement's actions.
func (s Statement) Actions() []string { return texts(s.Action) }

// Statements returns those of the policies that the template gives a role, named by its ARN.
func (t *Template) Statements(role string) (all []Statement) {
	for _, logical := range t.Logical("AWS::IAM::Policy") {
		var policy struct {
			Roles          []string
			PolicyDocument struct{ Statement []Statement }
		}
		if t.Properties(logical, &policy) == nil && slices.Contains(policy.Roles, path.Base(role)) {
			all = append(all, policy.PolicyDocument.Statement...)
		}
	}
	return all
}

// Allows reports whether the template lets a role do something. No emulator checks that.
// It knows only the parts of the policy language that the stack uses, and any other denies.
func (t *Template) Allows(role string, need Need) bool {
	return slices.ContainsFunc(t.Statements(role), func(s Statement) bool {
		allowed := s.Effect == "Allow" && like(need.Action, s.Action) && like(need.Resource, s.Resource)
		for operator, tests := range s.Condition {
			for key, wanted := range tests {
				allowed = allowed && holds(operator, need.Context[key], wanted)
			}
		}
		return allowed
	})
}

// holds is stricter than IAM in one way: ForAllValues needs a value, so that a need cannot pass by leaving its keys out.
func holds(operator string, values []string, wanted any) bool {
	switch operator {
	case "StringEquals", "ArnEquals":
		return len(values) == 1 && slices.Contains(texts(wanted), values[0])
	case "ForAllValues:StringLike":
		return len(values) > 0 && !slices.ContainsFunc(values, func(value string) bool { return !like(value, wanted) })
	}
	return false
}

func like(value string, patterns any) bool {
	return slices.ContainsFunc(texts(patterns), func(pattern string) bool {
		return regexp.MustCompile("^" + strings.NewReplacer(`\*`, ".*", `\?`, ".").Replace(regexp.QuoteMeta(pattern)) + "$").MatchString(value)
	})
}
