// Package pools makes the pools of a deployment on AWS from the operator's configuration and from what AWS sells.
// Each pool stands for one of AWS's quotas of vCPUs.
//
// The prices here are in US dollars an hour, on demand in us-east-1. They come from public price tables, and not from
// AWS's own list. The configuration can replace each of them.
package pools

import (
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
)

// These timings are explained at catalogue.Timing. A wake-up from EventBridge Scheduler is exact only to the minute.
// Lead covers a wake-up that comes a minute late, the boot, and the pull of an image of modest size.
// Teardown also covers a late wake-up, because the reconciler must be woken to remove a task that has not stopped by itself.
var (
	fargateTiming = catalogue.Timing{
		Lead:      iso8601.Duration(3 * time.Minute),
		Allowance: iso8601.Duration(10 * time.Minute),
		Grace:     iso8601.Duration(30 * time.Second),
		Teardown:  iso8601.Duration(6 * time.Minute),
	}
	instanceTiming = catalogue.Timing{
		Lead:      iso8601.Duration(10 * time.Minute),
		Allowance: iso8601.Duration(20 * time.Minute),
		Grace:     iso8601.Duration(30 * time.Second),
		Teardown:  iso8601.Duration(16 * time.Minute),
	}
)

const (
	// diskPrice is the hourly price of one GiB of a gp3 volume, which is the general-purpose SSD of EBS, AWS's service for disks.
	// Fargate's own disk costs almost the same.
	diskPrice = 0.000111
	// diskQuotaGiB is a new account's quota for all its gp3 volumes together.
	diskQuotaGiB = 50 * 1024
	// maxVolumeGiB is EBS's limit of 16,384 GiB, less room for the image and the file system.
	maxVolumeGiB = 15_000
	// maxFargateDiskGiB is Fargate's limit of 200 GiB, less room for the image.
	maxFargateDiskGiB = 180
)

// These are the pools' default disks. Each Bandwidth is in MiB a second, and is well under the 125 MiB a second of a gp3 volume.
var (
	fargateDisk = catalogue.Disk{
		Capacity:  diskQuotaGiB,
		PerJob:    maxFargateDiskGiB,
		Attached:  maxVolumeGiB,
		Price:     diskPrice,
		Bandwidth: 40,
	}
	instanceDisk = catalogue.Disk{
		Capacity:  diskQuotaGiB,
		PerJob:    maxVolumeGiB,
		Price:     diskPrice,
		Bandwidth: 80,
	}
)

// Catalogue returns the configuration's catalogue, with its pools as they are on AWS.
// If the configuration has no pools, the catalogue gets one pool on Fargate.
// The pools that name a runner of their own come last. They get the defaults of config.NominalPool, and not AWS's.
func Catalogue(settings config.Config) (catalogue.Catalogue, error) {
	configuredPools := settings.Pools
	if len(configuredPools) == 0 {
		configuredPools = []config.Pool{{Name: "fargate"}}
	}

	awsPools, otherPools, err := config.SplitByRunner(configuredPools)
	if err != nil {
		return catalogue.Catalogue{}, err
	}

	result := settings.Catalogue
	for _, configured := range awsPools {
		base, err := basePool(configured)
		if err != nil {
			return catalogue.Catalogue{}, fmt.Errorf("pool %s: %w", configured.Name, err)
		}

		// The base already holds the operator's shapes, rounded up to sizes that AWS has. WithDefaults must not add them again.
		configured.Shapes = nil
		pool, isEnabled, err := configured.WithDefaults(base)
		if err != nil {
			return catalogue.Catalogue{}, err
		}
		if isEnabled {
			result.Pools = append(result.Pools, pool)
		}
	}
	result.Pools = append(result.Pools, otherPools...)
	return result, nil
}

// basePool returns a pool that has its final shapes and their prices, and AWS's defaults for every other setting.
// A pool that names a family of instances is on EC2, and any other is on Fargate.
func basePool(configured config.Pool) (catalogue.Pool, error) {
	if configured.Family != "" {
		return instancePool(configured)
	}
	return fargatePool(configured)
}
