// Package ecs is the runner on AWS. A task runs on Fargate or, if it needs an
// accelerator, on an EC2 instance that is launched for it alone.
//
// ECS cannot look a stopped task up by our name for it, its reads lag behind its writes, and
// its client tokens last only an hour past a task. So each task has a record in the store,
// written before each call that creates something and completed after it.
package ecs

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/ec2"
	"github.com/aws/aws-sdk-go-v2/service/ecs"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// Settings name the parts of a deployment that tasks use.
type Settings struct {
	// Stack tags instances, and starts the names of task definitions.
	Stack         string   `json:"stack"`
	Cluster       string   `json:"cluster"`
	Subnets       []string `json:"subnets"` // one in each zone
	SecurityGroup string   `json:"securitygroup"`
	ExecutionRole string   `json:"executionrole"`
	// VolumeRole lets ECS make and delete the EBS volumes of tasks.
	VolumeRole string `json:"volumerole"`
	AgentImage string `json:"agentimage"`
	LogGroup   string `json:"loggroup"`
	// Templates maps each pool of instances to its launch template.
	Templates map[string]Template `json:"templates"`
	// Lag replaces lagOfAWS on an emulator, whose pools allow a job less time than that to start.
	Lag time.Duration `json:"lag,omitempty"`
}

// Template is one version of a launch template.
type Template struct {
	ID      string `json:"id"`
	Version string `json:"version"`
}

// The tags of an instance.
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
	// Registries makes the calls that look images up.
	Registries http.RoundTripper
	// Reach says which addresses agents may call for a job's storage.
	Reach outbound.Policy
	// PlannerURL is where agents report.
	PlannerURL string
	// JoinPatience is how long an instance may take to join the cluster before another is tried.
	JoinPatience time.Duration
}

// record is what is known of one task. It is kept until it expires, so that a removed task is never launched again.
type record struct {
	Format int `json:"format"`
	// Until, Size and Image are fixed by the first launch, so that a repeated call has the same parameters.
	Until time.Time      `json:"until"`
	Size  catalogue.Size `json:"size"`
	Image resolved       `json:"image"`
	// OnInstance says that the task needs an instance, and Instance is that once it is known.
	OnInstance bool   `json:"oninstance,omitempty"`
	Instance   string `json:"instance,omitempty"`
	Task       string `json:"task,omitempty"`
	FPGAImage  string `json:"fpgaimage,omitempty"`
	// Private says that a secret may hold the image's login, and Login is its ARN. The task is not Gone until that is deleted.
	Private bool   `json:"private,omitempty"`
	Login   string `json:"login,omitempty"`

	// Asked is when AWS was last asked to create something. Until Lease, only the asker may ask again.
	Asked time.Time `json:"asked,omitzero"`
	Lease time.Time `json:"lease,omitzero"`
	// Unsure says that a call was made, and its answer was not heard.
	Unsure bool `json:"unsure,omitempty"`

	// Over says that nothing more will be created: the task was refused, for the reason in Trouble, or removed.
	Over    bool             `json:"over,omitempty"`
	Trouble string           `json:"trouble,omitempty"`
	Final   *document.Reason `json:"final,omitempty"`

	id      runner.ID
	version int64
}

const recordFormat = 1

// PartitionPrefix starts the name of the partition of each task's record.
const PartitionPrefix = "task/"

func keyOf(id runner.ID) store.Key {
	return store.Key{Partition: PartitionPrefix + id.String(), Sort: "-"}
}

// load returns a record of version 0 if there is none.
func (r *Runner) load(ctx context.Context, id runner.ID) (*record, error) {
	items, err := r.Store.Get(ctx, keyOf(id))
	if err != nil {
		return nil, err
	}
	rec := &record{id: id, version: items[0].Version}
	if rec.version > 0 {
		err = json.Unmarshal(items[0].Value, rec)
	}
	if rec.Format > recordFormat {
		err = fmt.Errorf("the record of task %s has format %d, and this version reads up to %d; upgrade execplan", id, rec.Format, recordFormat)
	}
	return rec, err
}

func (r *Runner) save(ctx context.Context, rec *record) error {
	rec.Format = recordFormat
	value, err := json.Marshal(rec)
	if err == nil {
		err = r.Store.Write(ctx, store.Put(store.Item{Key: keyOf(rec.id), Version: rec.version, Value: value, Expires: rec.Until.Add(7 * 24 * time.Hour)}))
	}
	if err == nil {
		rec.version++
	}
	return err
}

// amend applies a change that must not be lost to the latest version of a record.
func (r *Runner) amend(ctx context.Context, rec *record, change func(*record)) error {
	for {
		change(rec)
		if err := r.save(ctx, rec); !errors.Is(err, store.ErrConflict) {
			return err
		}
		latest, err := r.load(ctx, rec.id)
		if err != nil {
			return err
		}
		*rec = *latest
	}
}
