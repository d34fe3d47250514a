package lambdas

import "slices"

// grant returns a grant that applies to every configuration.
func grant(action Action, on ...string) Grant {
	return Grant{Action: action, On: on, When: Always}
}

// grantIf returns a grant that applies only under a condition.
func grantIf(when Condition, action Action, on ...string) Grant {
	return Grant{Action: action, On: on, When: when}
}

// The grants that several functions share.
var (
	// toAcceptOffers lets a function turn an offer into a job, and reserve the job's storage.
	toAcceptOffers = []Grant{
		grant(GetItems, offers, jobs, calendars, ledgers, budgets, nodes, usage),
		grant(PutItems, offers, jobs, calendars, ledgers, budgets, jobLists, dueJobs, nodes, usage),
	}

	// toReadRelays lets a function find the upstreams, and read relays. A relay records which upstream has an offer or a job.
	toReadRelays = []Grant{
		grantIf(IfFederating, GetItems, relays, upstreams, registryRecords),
		grantIf(IfDiscovering, QueryItems, registryRecords),
	}

	// toWriteRelays lets a function record which upstream has an offer or a job, and which upstreams are failing.
	toWriteRelays = []Grant{
		grantIf(IfFederating, PutItems, relays, relayLists, upstreams),
	}

	// toCallRoutesInProcess has the grants of the functions plan, jobs and vospace. It is for a function that has
	// a copy of their handlers, and calls those directly and not through the gateway.
	toCallRoutesInProcess = slices.Concat(planGrants, jobsGrants, vospaceGrants)
)

var planGrants = slices.Concat(
	[]Grant{
		grant(GetItems, calendars, ledgers, budgets, nodes, usage, registryRecords, healthCheck),
		grant(QueryItems, nodes),
		grant(PutItems, offers),
		grantIf(IfHarvesting, PutItems, harvestSources),
	},
	toReadRelays,
	toWriteRelays,
)

var acceptGrants = slices.Concat(toAcceptOffers, toReadRelays, toWriteRelays)

var jobsGrants = slices.Concat(
	toAcceptOffers, // The routes of UWS, the IVOA's standard interface to jobs, accept offers too.
	[]Grant{
		grant(DeleteItems, dueJobs),
		grant(QueryItems, jobLists, nodes),
		grant(ListBlobs),
		grant(GetBlobs, jobBlobs),
		grant(GetItems, registryRecords),
	},
	toReadRelays,
	toWriteRelays,
	[]Grant{
		grantIf(IfFederating, QueryItems, relayLists),
	},
)

var triggerGrants = slices.Concat(
	[]Grant{
		grant(GetItems, offers, jobs),
		grant(PutItems, jobs, dueJobs),
		grant(DeleteItems, dueJobs),
	},
	toReadRelays,
)

var uplinkGrants = []Grant{
	grant(GetItems, jobs, notebooks),
	grant(PutItems, jobs, notebooks),
	grant(PutBlobs, jobBlobs),
}

var vospaceGrants = []Grant{
	grant(GetItems, jobs, nodes, usage, contents, transfers, spaceTasks),
	grant(QueryItems, nodes, spaceTasks),
	grant(PutItems, nodes, usage, contents, transfers, spaceTasks),
	grant(DeleteItems, nodes, contents, spaceTasks),
	grant(ListBlobs),
	// Users upload and download through signed URLs, and a signed URL has the rights of the function that signed it.
	grant(ManageMultipartBlobs, fileBlobs),
}

var registryGrants = slices.Concat(
	[]Grant{
		grant(GetItems, registryRecords),
		grant(QueryItems, registryRecords),
		grant(PutItems, registryRecords),
		grantIf(IfHarvesting, DeleteItems, registryRecords),
	},
	toReadRelays,
	toWriteRelays,
)

var flowsGrants = slices.Concat(
	[]Grant{
		grant(GetItems, flowPartitions...),
		grant(QueryItems, flowPartitions...),
		grant(PutItems, flowPartitions...),
		grant(DeleteItems, flowPartitions...),
		grant(SendToQueue),
	},
	toCallRoutesInProcess,
	[]Grant{
		grant(ManageBlobs, workflowBlobs),
	},
)

var portalGrants = slices.Concat(
	[]Grant{
		grant(GetItems, flowPartitions...),
		grant(QueryItems, flowPartitions...),
		grant(PutItems, flowPartitions...),
		grant(SendToQueue),
		grant(GetItems, sessions),
		grant(PutItems, sessions),
		grant(DeleteItems, sessions),
		grant(QueryItems, registryRecords),
	},
	toCallRoutesInProcess,
)

// The stack also lets the reconcile function start and stop tasks, and set wake-ups. No other function may do either.
var reconcileGrants = []Grant{
	grant(GetItems, jobs, calendars, ledgers, budgets, ecsTasks, sentWakeUps, nodes, usage, contents),
	grant(PutItems, jobs, calendars, ledgers, budgets, dueJobs, ecsTasks, sentWakeUps, usage, contents, spaceTasks),
	grant(DeleteItems, jobs, jobLists, dueJobs, nodes, contents),
	grant(QueryItems, dueJobs, nodes),
	grant(ListBlobs),
	grant(GetBlobs, jobBlobs),
	grant(DeleteBlobs, jobBlobs),
}

var calloutGrants = []Grant{
	grant(GetItems, jobs),
	grant(PutItems, jobs, dueJobs),
	grant(DeleteItems, dueJobs),
}
