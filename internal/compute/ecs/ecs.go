// Package ecs is the runner on AWS. A task runs on Fargate or, if it needs an accelerator, on an EC2 instance that is
// launched for that task alone.
//
// ECS alone cannot tell what became of a task. ECS cannot find a stopped task by our runner.ID, and its reads lag behind its writes.
// Its client tokens, which make a repeated call harmless, last only an hour longer than the task.
// So each task also has a record in the store.
// The record is written before each call that creates something, and completed after that call.
//
// These are AWS's terms:
//   - Fargate runs an ECS task on a machine that AWS provides and manages.
//   - A task definition describes a task's containers. It must be registered with ECS before the task can run.
//   - A cluster is a group of tasks and instances. ECS can put a task on an instance only after the instance has joined the cluster.
//   - A launch template is a stored set of settings for new EC2 instances.
//   - An ARN is the full name by which AWS identifies a resource. EBS is AWS's service for disks.
package ecs

import (
	"encoding/json"
	"net/http"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/ec2"
	"github.com/aws/aws-sdk-go-v2/service/ecs"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/platform/store"
)

// Settings name the parts of a deployment that tasks use. The stack passes them to the Lambda function reconcile as JSON.
type Settings struct {
	// Stack is the stack's name. It is a tag on each instance, and starts the name of each task definition.
	Stack   string `json:"stack"`
	Cluster string `json:"cluster"`
	// Subnets has one subnet for each availability zone.
	Subnets       []string `json:"subnets"`
	SecurityGroup string   `json:"securitygroup"`
	// ExecutionRole lets ECS pull the images of tasks, and write their logs.
	ExecutionRole string `json:"executionrole"`
	// VolumeRole lets ECS make and delete the EBS volumes of tasks.
	VolumeRole string `json:"volumerole"`
	AgentImage string `json:"agentimage"`
	LogGroup   string `json:"loggroup"`
	// Templates maps the name of each pool whose jobs run on EC2 instances to its launch template.
	Templates map[string]Template `json:"templates"`
	// Lag is how long a new task or instance may be missing from AWS's answers. Zero means defaultLag.
	// An emulator needs this setting, because the emulator's pools allow a job less time than defaultLag to start.
	Lag time.Duration `json:"lag,omitempty"`
}

// Template is one version of a launch template.
type Template struct {
	ID      string `json:"id"`
	Version string `json:"version"`
}

// The tags that say which stack and which task an instance belongs to.
const (
	StackTag = "execplan:stack"
	TaskTag  = "execplan:task"
)

// Runner implements runner.Runner.
type Runner struct {
	Settings
	ECS   *ecs.Client
	EC2   *ec2.Client
	Store store.Store
	Vault Vault
	// RegistryTransport is the transport for looking images up in their registries.
	RegistryTransport http.RoundTripper
	// OutboundPolicy says which addresses an agent may call for its job's storage.
	OutboundPolicy outbound.Policy
	// PlannerURL is where agents report.
	PlannerURL string
	// JoinTimeout is how long an instance may take to join the cluster before the runner gives up on it.
	JoinTimeout time.Duration
}

func asJSON(value any) string {
	text, _ := json.Marshal(value) // The values are plain structs, which always encode.
	return string(text)
}
