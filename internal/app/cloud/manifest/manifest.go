// Package manifest names what the stack gives to a Lambda function: its environment variables and its configuration file.
// The table of the functions themselves is in package lambdas, below this one.
//
// Every function imports this package, so it must import nothing. The table is kept apart because it imports every
// capability, and a function that linked them all would be slow to start.
package manifest

// The environment variables through which the stack tells a function about the stack's other parts.
const (
	// TableVariable holds the name of the DynamoDB table.
	TableVariable = "EXECPLAN_TABLE"
	// BucketVariable holds the name of the S3 bucket.
	BucketVariable = "EXECPLAN_BUCKET"
	// URLVariable holds the planner's public URL.
	URLVariable = "EXECPLAN_URL"
	// KeyVariable holds the ARN of the key that encrypts users' secrets. It is set only for the functions that may read the key.
	KeyVariable = "EXECPLAN_KEY"
	// SelfVariable holds the function's own ARN.
	SelfVariable = "EXECPLAN_SELF"
	// WakeVariable holds an eventbridge.Settings, as JSON.
	WakeVariable = "EXECPLAN_WAKE"
	// TaskQueueVariable holds the URL of the queue of background tasks, which the flows function reads.
	// "Errands" is another word for those tasks.
	TaskQueueVariable = "EXECPLAN_ERRANDS"
	// RunnerVariable holds an ecs.Settings, as JSON.
	RunnerVariable = "EXECPLAN_RUNNER"
)

// ConfigFile is the name of the operator's configuration file, which is deployed beside each function's program.
const ConfigFile = "execplan.yaml"
