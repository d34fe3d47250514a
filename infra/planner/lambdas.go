package planner

import (
	"fmt"
	"slices"

	"github.com/execplan/execplan/internal/app/cloud/manifest/lambdas"
	"github.com/execplan/execplan/internal/federation/routing"
)

// lambdaRow returns the row of the function with this name, which must be in lambdas.Functions.
func lambdaRow(name string) lambdas.Function {
	i := slices.IndexFunc(lambdas.Functions, func(row lambdas.Function) bool { return row.Name == name })
	return lambdas.Functions[i]
}

// lambdaRowsStartingWith returns all the rows of lambdas.Functions. The named ones come first, and the others follow in their own order.
//
// Use it where the order of the functions shows in the template. Pass the names in the order of the last release, so that
// an upgrade does not change resources without need. A new function does not have to be named.
func lambdaRowsStartingWith(names ...string) []lambdas.Function {
	var rows []lambdas.Function
	for _, name := range names {
		rows = append(rows, lambdaRow(name))
	}
	for _, row := range lambdas.Functions {
		if !slices.Contains(names, row.Name) {
			rows = append(rows, row)
		}
	}
	return rows
}

// applies reports whether a condition holds for this planner's configuration.
func (p *Planner) applies(condition lambdas.Condition) bool {
	federation := p.config.Federation
	harvests := len(p.config.Registry.Harvest) > 0

	switch condition {
	case lambdas.Never:
		return false
	case lambdas.Always:
		return true
	case lambdas.IfHarvesting:
		return harvests
	case lambdas.IfFederating:
		return federation.HasUpstreams()
	case lambdas.IfHarvestingOrFederating:
		return harvests || federation.HasUpstreams()
	case lambdas.IfDiscovering:
		return len(federation.Discover) > 0
	case lambdas.IfMintingTokens:
		return slices.ContainsFunc(federation.Upstreams, func(upstream routing.Upstream) bool {
			return upstream.Credentials == routing.Mint
		})
	default:
		panic(fmt.Sprintf("package lambdas has the unknown condition %d", condition))
	}
}

// grantedPermissions returns one permission for each grant of a function that applies to this planner's configuration.
// No grant lets a function start or stop a task or an instance.
func (p *Planner) grantedPermissions(row lambdas.Function) []permission {
	var permissions []permission
	for _, grant := range row.Grants {
		if p.applies(grant.When) {
			permissions = append(permissions, p.permissionFor(grant))
		}
	}
	return permissions
}

// permissionFor translates a grant into IAM's terms.
func (p *Planner) permissionFor(grant lambdas.Grant) permission {
	switch grant.Action {
	case lambdas.GetItems:
		return p.allowOnPartitions(grant.On, "dynamodb:BatchGetItem")
	case lambdas.QueryItems:
		return p.allowOnPartitions(grant.On, "dynamodb:Query")
	case lambdas.PutItems:
		return p.allowOnPartitions(grant.On, "dynamodb:PutItem")
	case lambdas.DeleteItems:
		return p.allowOnPartitions(grant.On, "dynamodb:DeleteItem")
	case lambdas.ListBlobs:
		return allow("s3:ListBucket").on(*p.bucket.BucketArn())
	case lambdas.GetBlobs:
		return p.allowOnBlobs(grant.On, "s3:GetObject")
	case lambdas.PutBlobs:
		return p.allowOnBlobs(grant.On, "s3:PutObject")
	case lambdas.DeleteBlobs:
		return p.allowOnBlobs(grant.On, "s3:DeleteObject")
	case lambdas.ManageBlobs:
		return p.allowOnBlobs(grant.On, "s3:GetObject", "s3:PutObject", "s3:DeleteObject")
	case lambdas.ManageMultipartBlobs:
		return p.allowOnBlobs(grant.On,
			"s3:GetObject", "s3:PutObject", "s3:DeleteObject", "s3:ListMultipartUploadParts", "s3:AbortMultipartUpload")
	case lambdas.SendToQueue:
		return allow("sqs:SendMessage").on(*p.taskQueue.QueueArn())
	default:
		panic(fmt.Sprintf("package lambdas has the unknown action %d", grant.Action))
	}
}

// allowOnPartitions allows an action on the table, if every partition key in the call matches one of the patterns.
// IAM calls those keys "leading keys".
func (p *Planner) allowOnPartitions(partitions []string, action string) permission {
	return allow(action).on(*p.table.TableArn()).when("ForAllValues:StringLike", "dynamodb:LeadingKeys", partitions)
}

func (p *Planner) allowOnBlobs(patterns []string, actions ...string) permission {
	var arns []string
	for _, pattern := range patterns {
		arns = append(arns, *p.bucket.ArnForObjects(&pattern))
	}
	return allow(actions...).on(arns...)
}
