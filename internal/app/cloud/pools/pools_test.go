package pools_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/app/cloud/pools"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/planner"
	"github.com/execplan/execplan/internal/testkit"
)

const (
	fargate = "pools: {name: fargate, cores: 64}"
	gpus    = "pools: [{name: fargate}, {name: g, family: G, cores: 192}, {name: p, family: P, cores: 192}]"
	fpgas   = "pools: {name: f, family: F, cores: 48, ami: ami-12345678}"
	ad104   = `extras: {name: nvidia-gpu, type: "https://tinyurl.com/nvidia-ad104", spec: {minmemory: 20, minshaders: 6144}}`
	vu19p   = "extras: {type: xilinx-vu19p, spec: {logicCells: 8938, DSPslices: 3840}}"
)

// describeAnswer plans one request on empty pools. It describes the first offer, or else the first reason and the first alternative.
// For a configuration that is not valid, it returns the error's text.
func describeAnswer(configuration, arch, compute string) string {
	settings := testkit.Must(config.Read([]byte(configuration)))
	catalogue, err := pools.Catalogue(settings)
	if err != nil {
		return err.Error()
	}

	emptyPlanner := planner.Planner{
		Catalogue: &catalogue,
		Now:       testkit.NewClock().Now(),
		CheckHost: testkit.AnyHost,
		Pages:     func(string, calendar.Day) calendar.Page { return calendar.Page{} },
	}
	request := testkit.Request("executable: {spec: {image: a, arch: " + arch + "}}\nresources: {compute: {" + compute + "}}")
	answer := emptyPlanner.Plan(request)
	if len(answer.Offers) == 0 {
		return fmt.Sprintf("NO %s: %s", answer.Reasons[0].Code, answer.Alternatives[0].Text)
	}

	offer := answer.Offers[0]
	summary := fmt.Sprintf("%s %s, %s, %.4f", offer.Platform.Shape, offer.Max, offer.Device, offer.Cost().Max)
	choices := append([]string{strings.TrimSpace(summary)}, offer.SpareShapes...)
	return strings.Join(choices, " or ")
}

func TestWhatIsOffered(t *testing.T) {
	cases := []struct{ configuration, arch, compute, want string }{
		{configuration: "name: default", want: "1 core and 2 GiB, none, 0.0494"},
		{configuration: "name: default", compute: "mincores: 8", want: "NO size: with 4 cores and 1 GiB"},
		{configuration: fargate, arch: "arm64", want: "1 core and 2 GiB, none, 0.0395"},
		{configuration: fargate, compute: "mincores: 0.1, minmemory: 0.1", want: "0.25 cores and 0.5 GiB, none, 0.0123"},
		{configuration: fargate, compute: "mincores: 3", want: "4 cores and 8 GiB, none, 0.1975"},
		{configuration: fargate, compute: "minmemory: 31", want: "8 cores and 32 GiB, none, 0.4661"},
		{configuration: fargate, compute: "minmemory: 121", want: "32 cores and 244 GiB, none, 2.3799"},
		{configuration: fargate, compute: "mincores: 3, maxcores: 3", want: "NO size: with 4 cores and 8 GiB"},
		{configuration: fargate, compute: ad104, want: "NO accelerator: without accelerators"},
		{
			configuration: "pools: {price: {core: 1, memory: 0}, shapes: {name: own, cores: 1.5, memory: 1}}",
			want:          "own 2 cores and 4 GiB, none, 2.0000",
		},

		{configuration: gpus, want: "1 core and 2 GiB, none, 0.0494"},
		{configuration: gpus, compute: "mincores: 8", want: "NO size: with 4 cores and 1 GiB"},
		{configuration: gpus, compute: ad104, want: "g6.xlarge 4 cores and 13 GiB, 1 NVIDIA L4 (nvidia-ad104), 0.8048"},
		{
			configuration: gpus,
			compute:       "extras: {type: generic-gpu}",
			want:          "g4dn.xlarge 4 cores and 13 GiB, 1 NVIDIA T4 (nvidia-tu104), 0.5260 or g6.xlarge or g5.xlarge or g6e.xlarge",
		},
		{
			configuration: gpus,
			compute:       "extras: {type: gpu, spec: {minmemory: 64}}",
			want:          "p5.4xlarge 16 cores and 237 GiB, 1 NVIDIA H100 (nvidia-gh100), 6.8800",
		},
		{
			configuration: gpus,
			compute:       "extras: {type: nvidia-ad104, spec: {count: 3}}",
			want:          "g6.12xlarge 48 cores and 177 GiB, 4 NVIDIA L4 (nvidia-ad104), 4.6016",
		},
		{
			configuration: gpus,
			compute:       "extras: [{type: nvidia-ga102}, {type: gpu}]",
			want:          "g5.12xlarge 48 cores and 177 GiB, 4 NVIDIA A10G (nvidia-ga102), 5.6720",
		},
		{
			configuration: gpus,
			compute:       "extras: {type: nvidia-ad104, spec: {minshaders: 9000}}",
			want:          "NO accelerator: with 1 NVIDIA A10G (nvidia-ga102)",
		},
		{configuration: gpus, compute: "maxcores: 2, extras: {type: gpu}", want: "NO size: with 4 cores and 13 GiB"},
		{configuration: gpus, arch: "arm64", compute: "extras: {type: gpu}", want: "NO accelerator: without accelerators"},
		{
			configuration: "pools: {family: G, cores: 4, instances: g6, prices: {g6.xlarge: 2}}",
			compute:       "extras: {type: gpu}",
			want:          "g6.xlarge 4 cores and 13 GiB, 1 NVIDIA L4 (nvidia-ad104), 2.0000",
		},

		{configuration: fpgas, compute: vu19p, want: "NO accelerator: with 1 Virtex UltraScale+ VU47P (xilinx-vu47p)"},
		{
			configuration: fpgas,
			compute:       "extras: {type: xilinx-vu9p, spec: {image: agfi-0123456789abcdef0}}",
			want:          "NO accelerator: with 1 Virtex UltraScale+ VU47P (xilinx-vu47p), and without its FPGA image",
		},
		{
			configuration: fpgas,
			compute:       "extras: {type: xilinx-vu47p, spec: {count: 7, image: agfi-0123456789abcdef0}}",
			want:          "NO accelerator: with 2 Virtex UltraScale+ VU47P (xilinx-vu47p)",
		},
		{
			configuration: fpgas,
			compute:       "extras: {type: xilinx-vu9p}",
			want:          "NO accelerator: with 1 Virtex UltraScale+ VU47P (xilinx-vu47p)",
		},
		{
			configuration: fpgas,
			compute:       "extras: {type: generic-fpga, spec: {logicCells: 2000, DSPslices: 9000}}",
			want:          "f2.6xlarge 24 cores and 237 GiB, 1 Virtex UltraScale+ VU47P (xilinx-vu47p), 1.9800",
		},
		{
			configuration: fpgas + "\nsubstitutes: {xilinx-vu19p: xilinx-vu47p}",
			compute:       "extras: {type: xilinx-vu19p, spec: {DSPslices: 3840}}",
			want:          "f2.6xlarge 24 cores and 237 GiB, 1 Virtex UltraScale+ VU47P (xilinx-vu47p), 1.9800",
		},
		{
			configuration: "pools: {family: F, cores: 8, ami: ami-12345678, instances: f1}",
			compute:       "extras: {type: fpga}",
			want:          "f1.2xlarge 8 cores and 112 GiB, 1 Virtex UltraScale+ VU9P (xilinx-vu9p), 1.6500",
		},

		{
			configuration: "pools: {family: P, cores: 96, instances: g6}",
			want:          "pool local: it has no instance type g6; the family P has p4d.24xlarge, p5.4xlarge, p5.48xlarge",
		},
		{configuration: "pools: {arch: riscv64}", want: "pool local: Fargate runs amd64 and arm64, not riscv64"},
		{configuration: "pools: {shapes: {cores: 64, memory: 1}}", want: "pool local: no Fargate task has 64 cores and 1 GiB"},
	}

	for _, test := range cases {
		got := describeAnswer(test.configuration, test.arch, test.compute)
		if got != test.want {
			t.Errorf("%s\n%s %s\ngot  %s\nwant %s", test.configuration, test.arch, test.compute, got, test.want)
		}
	}
}
