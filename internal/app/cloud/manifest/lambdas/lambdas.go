// Package lambdas is the table of the Lambda functions that make up a planner on AWS. It says what each function
// serves and what it may use. It has no behaviour: package infra/planner builds the stack from it.
//
// To add a function, write its program under functions/, and add a row to Functions.
//
// This package imports every package that stores records, for the names of their partitions. So no Lambda function may import it:
// the function would link all that code, and be slow to start. The names that the functions need are in package manifest.
package lambdas

import "time"

// Function is one row of Functions.
type Function struct {
	// Name is the name of the function's folder under functions/. It is also part of the logical IDs of its resources.
	Name string

	// Routes are the first segments of the paths that the function serves. The route "jobs" gives it /jobs and everything below.
	Routes []string
	// ServesRoot gives the function the path "/". Exactly one function has it.
	ServesRoot bool
	// ServesOtherPaths gives the function every path that no other function serves. Exactly one function has it.
	ServesOtherPaths bool

	// Grants say which partitions and blobs the function may read and write. Each becomes one statement of its IAM policy.
	Grants []Grant

	// NeedsURL is set if the function must be told the planner's public URL.
	NeedsURL bool
	// NeedsBucket is set if the function must be told the name of the bucket. Its Grants say what it may do there.
	NeedsBucket bool
	// NeedsQueue is set if the function must be told the URL of the queue of background tasks. It also needs a grant of SendToQueue.
	NeedsQueue bool
	// NeedsPasswords is set if the function signs users in, and so may read the secret that holds the operator's password file.
	NeedsPasswords bool
	// NeedsKey says when the function may read the key that encrypts the secrets in requests.
	NeedsKey Condition
	// NeedsSweep says when the function is invoked once a minute, to do its periodic work.
	NeedsSweep Condition

	// Critical is set if booked jobs depend on the function. It gets an alarm for throttling, and the concurrency that
	// aws.reserve sets. That concurrency is also the function's limit, so callout receivers that hang cannot use up
	// the concurrency of other functions.
	Critical bool
	// Timeout is the longest that one invocation may run.
	Timeout time.Duration
	// MemoryMiB is the function's memory. Lambda gives processor time in proportion to it.
	MemoryMiB int
}

// Condition says for which configurations something applies.
type Condition int

// The conditions. The zero value is Never.
const (
	Never Condition = iota
	Always
	// IfHarvesting holds if the planner harvests other registries, which means that it copies their records.
	IfHarvesting
	// IfFederating holds if the planner has upstreams, or may discover some. An upstream is another planner that it asks for offers.
	IfFederating
	// IfHarvestingOrFederating holds if IfHarvesting or IfFederating does.
	IfHarvestingOrFederating
	// IfDiscovering holds if the planner looks for upstreams in its registry.
	IfDiscovering
	// IfMintingTokens holds if the planner signs tokens of its own for some upstream.
	IfMintingTokens
)

// Grant allows a function one action.
type Grant struct {
	Action Action
	// On lists the partitions, or the names of the blobs, that the action may touch. A "*" stands for any text.
	// It is empty for ListBlobs and SendToQueue.
	On   []string
	When Condition
}

// Action is something that a function does to the DynamoDB table, the bucket or the queue of background tasks.
type Action int

// The actions. An item is a record in the DynamoDB table, and a blob is an object in the bucket.
// There is no action for a transaction on that table: each write in the transaction needs its own PutItems or DeleteItems.
const (
	GetItems Action = iota + 1
	QueryItems
	PutItems
	DeleteItems

	ListBlobs
	GetBlobs
	PutBlobs
	DeleteBlobs
	// ManageBlobs is GetBlobs, PutBlobs and DeleteBlobs together.
	ManageBlobs
	// ManageMultipartBlobs is ManageBlobs, and also the listing and aborting of uploads in several parts.
	ManageMultipartBlobs

	SendToQueue
)
