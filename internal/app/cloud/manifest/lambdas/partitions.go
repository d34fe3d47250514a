package lambdas

import (
	"path"

	"github.com/execplan/execplan/internal/auth/session"
	"github.com/execplan/execplan/internal/compute/ecs/ecspartition"
	"github.com/execplan/execplan/internal/execution/jobstore"
	"github.com/execplan/execplan/internal/federation"
	"github.com/execplan/execplan/internal/flow/pipe"
	"github.com/execplan/execplan/internal/flow/stage"
	"github.com/execplan/execplan/internal/flow/workflow"
	"github.com/execplan/execplan/internal/platform/collection"
	"github.com/execplan/execplan/internal/platform/wake/eventbridge"
	"github.com/execplan/execplan/internal/registry"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// The partitions of the table, as patterns for Grant.On.
const (
	offers      = jobstore.OffersPartitions + "*"
	jobs        = jobstore.JobPartitions + "*"
	jobLists    = jobstore.ListPartitions + "*"
	dueJobs     = jobstore.DuePartition
	calendars   = jobstore.CalendarPartitions + "*"
	ledgers     = jobstore.LedgerPartitions + "*"
	budgets     = jobstore.BudgetPartitions + "*"
	notebooks   = jobstore.NotebookPartitions + "*"
	healthCheck = jobstore.CheckPartition

	ecsTasks    = ecspartition.Prefix + "*"
	sentWakeUps = eventbridge.SentPartitionPrefix + "*"
	sessions    = session.Partitions + "*"

	nodes      = tree.NodePrefix + "*"
	usage      = tree.UsagePrefix + "*"
	contents   = tree.ContentPrefix + "*"
	transfers  = tree.TransferPrefix + "*"
	spaceTasks = tree.TaskPartition

	relays     = federation.RelayPrefix + "*"
	relayLists = federation.ListPrefix + "*"
	upstreams  = federation.UpstreamsPartition

	harvestSources = registry.SourcesPartition
)

// registryRecords matches all the partitions of package registry, whose names differ only after the slash.
var registryRecords = path.Dir(registry.OwnPartition) + "/*"

// flowPartitions hold the pipes, stages and workflows, their owners' lists, and their background tasks.
var flowPartitions = []string{
	collection.QueuePartition,
	collection.DeferredQueuePartition,
	collection.RecordPrefix(pipe.Kind) + "*",
	collection.ListPrefix(pipe.Kind) + "*",
	collection.RecordPrefix(stage.Kind) + "*",
	collection.ListPrefix(stage.Kind) + "*",
	collection.RecordPrefix(workflow.Kind) + "*",
	collection.ListPrefix(workflow.Kind) + "*",
}

// The blobs in the bucket, as patterns for Grant.On. They are written by the packages jobblobs, tree and workflow.
const (
	jobBlobs      = "jobs/*"
	fileBlobs     = "files/*"
	workflowBlobs = "workflows/*"
)
