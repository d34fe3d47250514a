package planner

import (
	"slices"

	"github.com/aws/aws-cdk-go/awscdk/v2/awsiam"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/internal/compute/ecs"
)

// permission is one statement of a policy. They are written out here, and not made by
// CDK's grants, which allow far more than each function calls.
type permission struct {
	actions, resources []string
	conditions         map[string]any
}

func allow(actions ...string) permission { return permission{actions: actions} }

func (p permission) on(resources ...string) permission {
	p.resources = resources
	return p
}

func (p permission) when(operator, key string, value any) permission {
	p.conditions = map[string]any{operator: map[string]any{key: value}}
	return p
}

func grant(role awsiam.Role, permissions ...permission) {
	for _, p := range permissions {
		statement := &awsiam.PolicyStatementProps{Actions: jsii.Strings(p.actions...), Resources: jsii.Strings(p.resources...)}
		if p.conditions != nil {
			statement.Conditions = &p.conditions
		}
		role.AddToPolicy(awsiam.NewPolicyStatement(statement))
	}
}

func (p *Planner) role(name, service string, permissions ...permission) awsiam.Role {
	role := awsiam.NewRole(p.Construct, new(name+"Role"), &awsiam.RoleProps{AssumedBy: awsiam.NewServicePrincipal(&service, nil)})
	grant(role, permissions...)
	return role
}

// The partitions of the table, as packages records, space, ecs, scheduler and others name them.
const (
	offers, jobs, calendars = "offers/*", "job/*", "calendar/*"
	lists, due              = "jobs/*", "due"
	ledgers, budgets        = "ledger/*", "budget/*"
	tasks, wakes            = "task/*", "wake/*"
	nodes, usage, contents  = "node/*", "usage/*", "content/*"
	relays, relayLists      = "relay/*", "relays/*"
	upstreams, resources    = "upstreams", "registry/*"
	sessions                = "session/*"
	notebooks               = "notebook/*"
	transfers, chores       = "transfer/*", "chores"
)

// items allows one call on some partitions. A transaction needs the permissions of its parts.
func (p *Planner) items(action string, partitions ...string) permission {
	return allow("dynamodb:"+action).on(*p.table.TableArn()).when("ForAllValues:StringLike", "dynamodb:LeadingKeys", partitions)
}

func (p *Planner) jobBlobs(action string) permission {
	return allow("s3:" + action).on(*p.bucket.ArnForObjects(new("jobs/*")))
}

func (p *Planner) listBlobs() permission { return allow("s3:ListBucket").on(*p.bucket.BucketArn()) }

// userPermissions are those of the functions behind the gateway. None of them can start or stop anything.
func (p *Planner) userPermissions() map[string][]permission {
	accepting := []permission{
		p.items("BatchGetItem", offers, jobs, calendars, ledgers, budgets, nodes, usage),
		p.items("PutItem", offers, jobs, calendars, ledgers, budgets, lists, due, nodes, usage),
	}
	all := map[string][]permission{
		"registry": {p.items("BatchGetItem", resources), p.items("Query", resources), p.items("PutItem", resources)},
		"plan":     {p.items("BatchGetItem", calendars, ledgers, budgets, nodes, usage, resources, "job/check"), p.items("Query", nodes), p.items("PutItem", offers)},
		"accept":   accepting,
		// It also accepts, for UWS.
		"jobs":    append(accepting, p.items("DeleteItem", due), p.items("Query", lists, nodes), p.listBlobs(), p.jobBlobs("GetObject")),
		"trigger": {p.items("BatchGetItem", offers, jobs), p.items("PutItem", jobs, due), p.items("DeleteItem", due)},
		"uplink":  {p.items("BatchGetItem", jobs, notebooks), p.items("PutItem", jobs, notebooks), p.jobBlobs("PutObject")},
		// A signed URL has the rights of the function that signed it.
		"vospace": {
			p.items("BatchGetItem", jobs, nodes, usage, contents, transfers, chores), p.items("Query", nodes, chores),
			p.items("PutItem", nodes, usage, contents, transfers, chores), p.items("DeleteItem", nodes, contents, chores), p.listBlobs(),
			allow("s3:GetObject", "s3:PutObject", "s3:DeleteObject", "s3:ListMultipartUploadParts", "s3:AbortMultipartUpload").on(*p.bucket.ArnForObjects(new("files/*"))),
		},
	}
	add := func(function string, more ...permission) { all[function] = slices.Concat(all[function], more) }
	add("jobs", p.items("BatchGetItem", resources))
	if p.harvests {
		add("registry", p.items("DeleteItem", resources))
		add("plan", p.items("PutItem", "registry/sources"))
	}
	if p.federation.Any() {
		for _, function := range []string{"plan", "accept", "jobs", "trigger", "registry"} {
			add(function, p.items("BatchGetItem", relays, upstreams, resources))
			if len(p.federation.Discover) > 0 {
				add(function, p.items("Query", resources))
			}
			if function != "trigger" {
				add(function, p.items("PutItem", relays, relayLists, upstreams))
			}
		}
		add("jobs", p.items("Query", relayLists))
	}
	work := []string{"errands", "errands/later", "pipe/*", "pipes/*", "stage/*", "stages/*", "workflow/*", "workflows/*"}
	nudging := allow("sqs:SendMessage").on(*p.errands.QueueArn())
	within := slices.Concat(all["plan"], all["jobs"], all["vospace"]) // the routes that these two call within themselves
	add("flows", p.items("BatchGetItem", work...), p.items("Query", work...), p.items("PutItem", work...), p.items("DeleteItem", work...), nudging)
	add("flows", append(within, allow("s3:GetObject", "s3:PutObject", "s3:DeleteObject").on(*p.bucket.ArnForObjects(new("workflows/*"))))...)
	add("portal", p.items("BatchGetItem", work...), p.items("Query", work...), p.items("PutItem", work...), nudging)
	add("portal", p.items("BatchGetItem", sessions), p.items("PutItem", sessions), p.items("DeleteItem", sessions), p.items("Query", resources))
	add("portal", within...)
	return all
}

func (p *Planner) reconcilerPermissions() []permission {
	definitions := p.arn("ecs", "task-definition/"+ecs.FamilyPrefix(p.aws.Stack)+"*")
	inOurCluster := func(a permission) permission { return a.when("ArnEquals", "ecs:cluster", p.cluster.ClusterArn()) }
	passing := func(role awsiam.Role, service string) permission {
		return allow("iam:PassRole").on(*role.RoleArn()).when("StringEquals", "iam:PassedToService", service)
	}
	all := []permission{
		p.items("BatchGetItem", jobs, calendars, ledgers, budgets, tasks, wakes, nodes, usage, contents),
		p.items("PutItem", jobs, calendars, ledgers, budgets, due, tasks, wakes, usage, contents, chores),
		p.items("DeleteItem", jobs, lists, due, nodes, contents), p.items("Query", due, nodes), p.listBlobs(), p.jobBlobs("GetObject"), p.jobBlobs("DeleteObject"),

		allow("sqs:SendMessage").on(*p.queue.QueueArn()),
		allow("scheduler:CreateSchedule", "scheduler:UpdateSchedule", "scheduler:DeleteSchedule").on(p.arn("scheduler", "schedule/"+*p.group.Ref()+"/*")),
		passing(p.schedulerRole, "scheduler.amazonaws.com"),

		allow("ecs:DescribeTaskDefinition", "ec2:DescribeInstances").on("*"),
		allow("ecs:RegisterTaskDefinition").on(definitions),
		inOurCluster(allow("ecs:RunTask").on(definitions)),
		inOurCluster(allow("ecs:ListTasks").on("*")),
		allow("ecs:DescribeTasks", "ecs:StopTask").on(p.inCluster("task")),
		allow("secretsmanager:CreateSecret", "secretsmanager:DeleteSecret").on(p.logins()),
		passing(p.executionRole, "ecs-tasks.amazonaws.com"), passing(p.volumeRole, "ecs.amazonaws.com"),
		// So that it can end what a pool has left after the pool is turned off.
		allow("ecs:ListContainerInstances", "ecs:DeregisterContainerInstance").on(*p.cluster.ClusterArn()),
		allow("ec2:TerminateInstances").on(p.arn("ec2", "instance/*")).when("StringEquals", "aws:ResourceTag/"+ecs.StackTag, p.aws.Stack),
	}
	if p.instanceRole == nil {
		return all
	}

	fixed := []string{p.arn("ec2", "security-group/"+p.runner.SecurityGroup), p.arn("ec2", "network-interface/*"), "arn:" + *p.stack.Partition() + ":ec2:" + *p.stack.Region() + "::image/*"}
	for _, subnet := range p.runner.Subnets {
		fixed = append(fixed, p.arn("ec2", "subnet/"+subnet))
	}
	for _, pool := range p.catalogue.Pools {
		if template, ok := p.runner.Templates[pool.Name]; ok {
			fixed = append(fixed, p.arn("ec2", "launch-template/"+template.ID))
		}
	}
	made := []string{p.arn("ec2", "instance/*"), p.arn("ec2", "volume/*")}
	return append(all,
		allow("ec2:RunInstances").on(fixed...),
		allow("ec2:RunInstances").on(made...).when("StringEquals", "aws:RequestTag/"+ecs.StackTag, p.aws.Stack),
		allow("ec2:CreateTags").on(made...).when("StringEquals", "ec2:CreateAction", "RunInstances"),
		allow("ssm:GetParameters").on("arn:"+*p.stack.Partition()+":ssm:"+*p.stack.Region()+"::parameter/aws/service/ecs/optimized-ami/*"),
		passing(p.instanceRole, "ec2.amazonaws.com"),
		allow("ecs:DescribeContainerInstances").on(p.inCluster("container-instance")))
}
