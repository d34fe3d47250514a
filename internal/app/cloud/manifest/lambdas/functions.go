package lambdas

import "time"

// The functions that the stack treats specially, since they have event sources of their own.
const (
	Flows     = "flows"
	Reconcile = "reconcile"
	Callout   = "callout"
)

const (
	// gatewayTimeout is the longest that either kind of API Gateway waits for an answer.
	gatewayTimeout = 29 * time.Second
	// usualMemoryMiB is chosen for the processor time that comes with it. A function uses only a fraction of the memory.
	usualMemoryMiB = 256
)

// Functions has one row for each Lambda function. The CloudWatch dashboard shows the functions in this order.
var Functions = []Function{
	{
		Name:             "plan",
		ServesOtherPaths: true,
		Grants:           planGrants,
		NeedsURL:         true,
		NeedsPasswords:   true,
		NeedsKey:         Always,
		Timeout:          gatewayTimeout,
		MemoryMiB:        usualMemoryMiB,
	},
	{
		Name:           "accept",
		Routes:         []string{"offers"},
		Grants:         acceptGrants,
		NeedsURL:       true,
		NeedsPasswords: true,
		NeedsKey:       IfMintingTokens, // The key that encrypts secrets also signs the tokens for upstreams.
		Timeout:        gatewayTimeout,
		MemoryMiB:      usualMemoryMiB,
	},
	{
		Name:           "jobs",
		Routes:         []string{"jobs"},
		Grants:         jobsGrants,
		NeedsURL:       true,
		NeedsBucket:    true,
		NeedsPasswords: true,
		NeedsKey:       Always,
		Timeout:        gatewayTimeout,
		MemoryMiB:      usualMemoryMiB,
	},
	{
		Name:      "trigger",
		Routes:    []string{"triggers"},
		Grants:    triggerGrants,
		NeedsURL:  true,
		Critical:  true,
		Timeout:   gatewayTimeout,
		MemoryMiB: usualMemoryMiB,
	},
	{
		Name:        "uplink",
		Routes:      []string{"agent"},
		Grants:      uplinkGrants,
		NeedsBucket: true,
		NeedsKey:    Always,
		Critical:    true,
		Timeout:     gatewayTimeout,
		MemoryMiB:   usualMemoryMiB,
	},
	{
		Name:           "vospace",
		Routes:         []string{"vospace"},
		Grants:         vospaceGrants,
		NeedsURL:       true,
		NeedsBucket:    true,
		NeedsPasswords: true,
		NeedsSweep:     Always,
		Timeout:        gatewayTimeout,
		MemoryMiB:      usualMemoryMiB,
	},
	{
		Name:       "registry",
		Routes:     []string{"oai", "registry"}, // /oai is OAI-PMH, by which other registries copy our records.
		Grants:     registryGrants,
		NeedsURL:   true,
		NeedsSweep: IfHarvestingOrFederating,
		Timeout:    time.Minute, // A harvest, which copies other registries' records, takes longer than a request.
		MemoryMiB:  usualMemoryMiB,
	},
	{
		Name:           Flows,
		Routes:         []string{"pipes", "stages", "workflows", "status"},
		Grants:         flowsGrants,
		NeedsURL:       true,
		NeedsBucket:    true,
		NeedsQueue:     true,
		NeedsPasswords: true,
		NeedsKey:       Always,
		NeedsSweep:     Always,
		Timeout:        15 * time.Minute, // This is Lambda's maximum, so that moving a pipe's large file takes few invocations.
		MemoryMiB:      1280,             // This has room for two workflow scripts at once, each at its memory limit.
	},
	{
		Name:           "portal",
		Routes:         []string{"portal"},
		ServesRoot:     true,
		Grants:         portalGrants,
		NeedsURL:       true,
		NeedsBucket:    true,
		NeedsQueue:     true,
		NeedsPasswords: true,
		NeedsKey:       Always,
		Timeout:        gatewayTimeout,
		MemoryMiB:      usualMemoryMiB,
	},
	{
		Name:        Reconcile,
		Grants:      reconcileGrants,
		NeedsURL:    true,
		NeedsBucket: true,
		NeedsKey:    Always,
		NeedsSweep:  Always,
		Critical:    true,
		Timeout:     time.Minute,
		MemoryMiB:   usualMemoryMiB,
	},
	{
		Name:      Callout,
		Grants:    calloutGrants,
		NeedsURL:  true,
		NeedsKey:  Always,
		Critical:  true,
		Timeout:   30 * time.Second,
		MemoryMiB: usualMemoryMiB,
	},
}
