package simulation

import (
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/quota"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// The limits of each user. They are low, so that users reach them often.
const (
	maxUserCores        = 8
	maxUserAccelerators = 1
	maxUserWaitingJobs  = 6
	maxUserStorageGiB   = 4
	maxUserMonthlyCost  = 2.0
)

// monthlyBudget is the limit on the cost of all users' jobs together.
const monthlyBudget = 15.0

// retention is how long the planner keeps a job that has ended.
const retention = 30 * time.Hour

// The names of the pools.
const (
	machinePool = "machine"
	cloudPool   = "cloud"
	gpuPool     = "gpu"
)

// The hosts that callouts are sent to. No real connection is made.
const (
	plannerHost        = "planner.example.org"
	unreliableReceiver = "receiver-0" // This receiver may have an outage.
	reliableReceiver   = "receiver-1"
)

var policy = newPolicy()

func newPolicy() quota.Policy {
	const template = `
signin: {htpasswd: passwords}
budget: %g
policy: {cores: %d, accelerators: %d, waiting: %d, storage: %d, monthly: %g}`
	text := fmt.Sprintf(template, monthlyBudget,
		maxUserCores, maxUserAccelerators, maxUserWaitingJobs, maxUserStorageGiB, maxUserMonthlyCost)
	return testkit.Must(config.Read([]byte(text))).Policy
}

// newCatalogue returns a small pool that starts jobs quickly, a larger and slower pool, and a slow pool of GPUs.
func newCatalogue() catalogue.Catalogue {
	disk := catalogue.Disk{Capacity: 12, Bandwidth: 100}

	result := catalogue.Default()
	result.Retention = retention
	result.Pools = []catalogue.Pool{
		{
			Name:     machinePool,
			Archs:    []string{"amd64"},
			Capacity: catalogue.Size{Cores: 12, Memory: 32},
			Rates:    catalogue.Rates{Core: 0.04},
			Disk:     disk,
			Timing:   newTiming(time.Minute, 6*time.Minute, 3*time.Minute),
		},
		{
			Name:     cloudPool,
			Archs:    []string{"amd64", "arm64"},
			Capacity: catalogue.Size{Cores: 24, Memory: 96},
			Rates:    catalogue.Rates{Core: 0.05},
			Disk:     disk,
			Timing:   newTiming(3*time.Minute, 10*time.Minute, 6*time.Minute),
		},
		{
			Name:     gpuPool,
			Archs:    []string{"amd64"},
			Capacity: catalogue.Size{Cores: 12},
			Disk:     disk,
			Timing:   newTiming(10*time.Minute, 20*time.Minute, 16*time.Minute),
			Shapes: []catalogue.Shape{{
				Name:   "one",
				Size:   catalogue.Size{Cores: 4, Memory: 16},
				Price:  0.8,
				Device: catalogue.Device{Type: document.NvidiaTU104, Model: "a GPU", Count: 1},
			}},
		},
	}
	return result
}

func newTiming(lead, allowance, teardown time.Duration) catalogue.Timing {
	return catalogue.Timing{
		Lead:      iso8601.Duration(lead),
		Allowance: iso8601.Duration(allowance),
		Grace:     iso8601.Duration(30 * time.Second),
		Teardown:  iso8601.Duration(teardown),
	}
}
