package testkit

import (
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/model/document"
)

// Catalogue returns the default catalogue with one amd64 pool, "main", of 4 cores, 16 GiB and 100 GiB of disk.
// Its prices are for one core or one GiB for an hour, and its disk moves 100 MiB a second.
func Catalogue() catalogue.Catalogue {
	result := catalogue.Default()
	result.Pools = []catalogue.Pool{{
		Name:     "main",
		Capacity: catalogue.Size{Cores: 4, Memory: 16},
		Archs:    []string{"amd64"},
		Rates:    catalogue.Rates{Core: 0.04, Memory: 0.005},
		Disk:     catalogue.Disk{Capacity: 100, Price: 0.0001, Bandwidth: 100},
		Timing: catalogue.Timing{
			Lead:      iso8601.Duration(time.Minute),
			Allowance: iso8601.Duration(5 * time.Minute),
			Grace:     iso8601.Duration(5 * time.Second),
			Teardown:  iso8601.Duration(time.Minute),
		},
	}}
	return result
}

// Executable is the first line of a request whose container does not matter to the test.
const Executable = "executable: {type: oci-container, spec: {image: example.org/tool:1}}\n"

// Request reads a request. It panics if the request is not well formed, or has a key that is not known.
func Request(text string) document.Request {
	reading := Must(request.Read([]byte(text)))
	if len(reading.Refusals) > 0 {
		panic(reading.Refusals[0].Text)
	}
	return reading.Request
}

// AnyHost allows every host. It is for options that take a function with which to check a host.
func AnyHost(string) error { return nil }
