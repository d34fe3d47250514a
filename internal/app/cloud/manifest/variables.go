package manifest

// The variables through which the stack tells a function of its parts.
const (
	TableVariable   = "EXECPLAN_TABLE"
	BucketVariable  = "EXECPLAN_BUCKET"
	URLVariable     = "EXECPLAN_URL"
	KeyVariable     = "EXECPLAN_KEY"     // the secret that seals others, for the functions that may read it
	SelfVariable    = "EXECPLAN_SELF"    // the function's own ARN
	WakeVariable    = "EXECPLAN_WAKE"    // scheduler.Settings, as JSON
	ErrandsVariable = "EXECPLAN_ERRANDS" // the URL of the flows function's queue
	RunnerVariable  = "EXECPLAN_RUNNER"  // ecs.Settings, as JSON
)

// ConfigFile is the operator's configuration, which travels beside each function's program.
const ConfigFile = "execplan.yaml"
