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

// The partitions of the DynamoDB table, as patterns for Grant.On. A partition is the records that share the first part of their key.
const (
	offers      = jobstore.OffersPartitions + "*"
	jobs        = jobstore.JobPartitions + "*"
	jobLists    = jobstore.ListPartitions + "*"     // each user's list of jobs, and the list of all jobs
	dueJobs     = jobstore.DuePartition             // when the sweep should check each job
	calendars   = jobstore.CalendarPartitions + "*" // what is booked in each pool on each day
	ledgers     = jobstore.LedgerPartitions + "*"   // what each user's jobs hold and cost
	budgets     = jobstore.BudgetPartitions + "*"   // what all jobs cost in each month
	notebooks   = jobstore.NotebookPartitions + "*" // which job serves the host name of each live notebook
	healthCheck = jobstore.CheckPartition           // holds nothing, and is read to see whether the table answers

	ecsTasks    = ecspartition.Prefix + "*"             // the ECS runner's record of each task
	sentWakeUps = eventbridge.SentPartitionPrefix + "*" // the wake-ups that have been sent for each job
	sessions    = session.Partitions + "*"              // the portal's sessions

	nodes      = tree.NodePrefix + "*"     // the files, folders and links of the VOSpace
	usage      = tree.UsagePrefix + "*"    // how many bytes each user stores
	contents   = tree.ContentPrefix + "*"  // how many nodes use each blob
	transfers  = tree.TransferPrefix + "*" // the VOSpace's transfers, such as uploads and downloads
	spaceTasks = tree.TaskPartition        // the VOSpace's background tasks

	relays     = federation.RelayPrefix + "*"  // which upstream has an offer or a job
	relayLists = federation.ListPrefix + "*"   // each user's list of relays
	upstreams  = federation.UpstreamsPartition // which upstreams are failing

	harvestSources = registry.SourcesPartition // the state of the registries that are harvested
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
