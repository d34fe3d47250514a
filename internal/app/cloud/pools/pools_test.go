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

// answer gives the first offer, or the reason and the first alternative.
func answer(configuration, arch, compute string) string {
	c, err := pools.Catalogue(testkit.Must(config.Read([]byte(configuration))))
	if err != nil {
		return err.Error()
	}
	p := planner.Planner{Catalogue: &c, Now: testkit.NewClock().Now(), CheckHost: testkit.AnyHost, Pages: func(string, calendar.Day) calendar.Page { return calendar.Page{} }}
	got := p.Plan(testkit.Request("executable: {spec: {image: a, arch: " + arch + "}}\nresources: {compute: {" + compute + "}}"))
	if len(got.Offers) == 0 {
		return fmt.Sprintf("NO %s: %s", got.Reasons[0].Code, got.Alternatives[0].Text)
	}
	o := got.Offers[0]
	return strings.TrimSpace(fmt.Sprintf("%s %s, %s, %.4f", o.Platform.Shape, o.Max, o.Device, o.Cost().Max) + strings.Join(append([]string{""}, o.Spares...), " or "))
}

func TestWhatIsOffered(t *testing.T) {
	for _, c := range []struct{ configuration, arch, compute, want string }{
		{"name: default", "", "", "1 core and 2 GiB, none, 0.0494"},
		{"name: default", "", "mincores: 8", "NO size: with 4 cores and 1 GiB"},
		{fargate, "arm64", "", "1 core and 2 GiB, none, 0.0395"},
		{fargate, "", "mincores: 0.1, minmemory: 0.1", "0.25 cores and 0.5 GiB, none, 0.0123"},
		{fargate, "", "mincores: 3", "4 cores and 8 GiB, none, 0.1975"},
		{fargate, "", "minmemory: 31", "8 cores and 32 GiB, none, 0.4661"},
		{fargate, "", "minmemory: 121", "32 cores and 244 GiB, none, 2.3799"},
		{fargate, "", "mincores: 3, maxcores: 3", "NO size: with 4 cores and 8 GiB"},
		{fargate, "", ad104, "NO accelerator: without accelerators"},
		{"pools: {price: {core: 1, memory: 0}, shapes: {name: own, cores: 1.5, memory: 1}}", "", "", "own 2 cores and 4 GiB, none, 2.0000"},

		{gpus, "", "", "1 core and 2 GiB, none, 0.0494"},
		{gpus, "", "mincores: 8", "NO size: with 4 cores and 1 GiB"},
		{gpus, "", ad104, "g6.xlarge 4 cores and 13 GiB, 1 NVIDIA L4 (nvidia-ad104), 0.8048"},
		{gpus, "", "extras: {type: generic-gpu}", "g4dn.xlarge 4 cores and 13 GiB, 1 NVIDIA T4 (nvidia-tu104), 0.5260 or g6.xlarge or g5.xlarge or g6e.xlarge"},
		{gpus, "", "extras: {type: gpu, spec: {minmemory: 64}}", "p5.4xlarge 16 cores and 237 GiB, 1 NVIDIA H100 (nvidia-gh100), 6.8800"},
		{gpus, "", "extras: {type: nvidia-ad104, spec: {count: 3}}", "g6.12xlarge 48 cores and 177 GiB, 4 NVIDIA L4 (nvidia-ad104), 4.6016"},
		{gpus, "", "extras: [{type: nvidia-ga102}, {type: gpu}]", "g5.12xlarge 48 cores and 177 GiB, 4 NVIDIA A10G (nvidia-ga102), 5.6720"},
		{gpus, "", "extras: {type: nvidia-ad104, spec: {minshaders: 9000}}", "NO accelerator: with 1 NVIDIA A10G (nvidia-ga102)"},
		{gpus, "", "maxcores: 2, extras: {type: gpu}", "NO size: with 4 cores and 13 GiB"},
		{gpus, "arm64", "extras: {type: gpu}", "NO accelerator: without accelerators"},
		{"pools: {family: G, cores: 4, instances: g6, prices: {g6.xlarge: 2}}", "", "extras: {type: gpu}", "g6.xlarge 4 cores and 13 GiB, 1 NVIDIA L4 (nvidia-ad104), 2.0000"},

		{fpgas, "", vu19p, "NO accelerator: with 1 Virtex UltraScale+ VU47P (xilinx-vu47p)"},
		{fpgas, "", "extras: {type: xilinx-vu9p, spec: {image: agfi-0123456789abcdef0}}", "NO accelerator: with 1 Virtex UltraScale+ VU47P (xilinx-vu47p), and without its FPGA image"},
		{fpgas, "", "extras: {type: xilinx-vu47p, spec: {count: 7, image: agfi-0123456789abcdef0}}", "NO accelerator: with 2 Virtex UltraScale+ VU47P (xilinx-vu47p)"},
		{fpgas, "", "extras: {type: xilinx-vu9p}", "NO accelerator: with 1 Virtex UltraScale+ VU47P (xilinx-vu47p)"},
		{fpgas, "", "extras: {type: generic-fpga, spec: {logicCells: 2000, DSPslices: 9000}}", "f2.6xlarge 24 cores and 237 GiB, 1 Virtex UltraScale+ VU47P (xilinx-vu47p), 1.9800"},
		{fpgas + "\nsubstitutes: {xilinx-vu19p: xilinx-vu47p}", "", "extras: {type: xilinx-vu19p, spec: {DSPslices: 3840}}", "f2.6xlarge 24 cores and 237 GiB, 1 Virtex UltraScale+ VU47P (xilinx-vu47p), 1.9800"},
		{"pools: {family: F, cores: 8, ami: ami-12345678, instances: f1}", "", "extras: {type: fpga}", "f1.2xlarge 8 cores and 112 GiB, 1 Virtex UltraScale+ VU9P (xilinx-vu9p), 1.6500"},

		{"pools: {family: P, cores: 96, instances: g6}", "", "", "pool local: it has no instance type g6; the family P has p4d.24xlarge, p5.4xlarge, p5.48xlarge"},
		{"pools: {arch: riscv64}", "", "", "pool local: Fargate runs amd64 and arm64, not riscv64"},
		{"pools: {shapes: {cores: 64, memory: 1}}", "", "", "pool local: no Fargate task has 64 cores and 1 GiB"},
	} {
		if got := answer(c.configuration, c.arch, c.compute); got != c.want {
			t.Errorf("%s\n%s %s\ngot  %s\nwant %s", c.configuration, c.arch, c.compute, got, c.want)
		}
	}
}
