package pools

import (
	"math"

	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Prices are in US dollars an hour, on demand in us-east-1. They come from public
// price tables and not from AWS's own list, and the configuration can replace each.

var fargateRates = map[string]catalogue.Rates{
	"amd64": {Core: 0.04048, Memory: 0.004445},
	"arm64": {Core: 0.03238, Memory: 0.00356},
}

// fargateSizes returns every size of a Linux task, smallest first.
func fargateSizes() (sizes []catalogue.Size) {
	add := func(cores float64, memories ...float64) {
		for _, memory := range memories {
			sizes = append(sizes, catalogue.Size{Cores: cores, Memory: memory})
		}
	}
	add(0.25, 0.5, 1, 2)
	for _, row := range []struct{ cores, least, most, step float64 }{
		{0.5, 1, 4, 1}, {1, 2, 8, 1}, {2, 4, 16, 1}, {4, 8, 30, 1}, {8, 16, 60, 4}, {16, 32, 120, 8},
	} {
		for memory := row.least; memory <= row.most; memory += row.step {
			add(row.cores, memory)
		}
	}
	add(32, 60, 120, 244)
	return sizes
}

// series is the instance types that share one accelerator.
type series struct {
	name    string
	device  catalogue.Device
	retired bool
	types   []instanceType
}

type instanceType struct {
	size                 string
	devices              int
	vCPUs, memory, price float64
}

func (s series) shapes() (shapes []catalogue.Shape) {
	for _, t := range s.types {
		s.device.Count = t.devices
		shapes = append(shapes, catalogue.Shape{Name: s.name + "." + t.size, Size: catalogue.Size{Cores: t.vCPUs, Memory: usable(t.memory)}, Price: t.price, Device: s.device})
	}
	return shapes
}

// usable returns the GiB that a job can count on, once the kernel, ECS and the agent have had theirs.
func usable(memory float64) float64 { return math.Floor(memory*0.93 - 1) }

func gpu(chip document.Type, model string, memory, shaders float64) catalogue.Device {
	return catalogue.Device{Type: chip, Model: "NVIDIA " + model, Memory: memory, Shaders: shaders}
}

func fpga(chip document.Type, model string, logicCells, dspSlices float64) catalogue.Device {
	return catalogue.Device{Type: chip, Model: "Virtex UltraScale+ " + model, Memory: 64, LogicCells: logicCells, DSPSlices: dspSlices}
}

var allSeries = []series{
	{name: "g4dn", device: gpu(document.NvidiaTU104, "T4", 16, 2560), types: []instanceType{
		{"xlarge", 1, 4, 16, 0.526}, {"2xlarge", 1, 8, 32, 0.752}, {"4xlarge", 1, 16, 64, 1.204}, {"12xlarge", 4, 48, 192, 3.912},
	}},
	{name: "g5", device: gpu(document.NvidiaGA102, "A10G", 24, 10240), types: []instanceType{
		{"xlarge", 1, 4, 16, 1.006}, {"2xlarge", 1, 8, 32, 1.212}, {"4xlarge", 1, 16, 64, 1.624}, {"12xlarge", 4, 48, 192, 5.672}, {"48xlarge", 8, 192, 768, 16.288},
	}},
	{name: "g6", device: gpu(document.NvidiaAD104, "L4", 24, 7424), types: []instanceType{
		{"xlarge", 1, 4, 16, 0.8048}, {"2xlarge", 1, 8, 32, 0.9776}, {"4xlarge", 1, 16, 64, 1.3232}, {"12xlarge", 4, 48, 192, 4.6016}, {"48xlarge", 8, 192, 768, 13.3504},
	}},
	{name: "g6e", device: gpu(document.NvidiaAD102, "L40S", 48, 18176), types: []instanceType{
		{"xlarge", 1, 4, 32, 1.861}, {"2xlarge", 1, 8, 64, 2.2421}, {"4xlarge", 1, 16, 128, 3.0042}, {"12xlarge", 4, 48, 384, 10.4926}, {"48xlarge", 8, 192, 1536, 30.1312},
	}},
	{name: "p4d", device: gpu(document.NvidiaGA100, "A100", 40, 6912), types: []instanceType{
		{"24xlarge", 8, 96, 1152, 21.958},
	}},
	{name: "p5", device: gpu(document.NvidiaGH100, "H100", 80, 16896), types: []instanceType{
		{"4xlarge", 1, 16, 256, 6.88}, {"48xlarge", 8, 192, 2048, 55.04},
	}},
	{name: "f1", device: fpga(document.XilinxVU9P, "VU9P", 2586, 6840), retired: true, types: []instanceType{
		{"2xlarge", 1, 8, 122, 1.65}, {"4xlarge", 2, 16, 244, 3.3}, {"16xlarge", 8, 64, 976, 13.2},
	}},
	{name: "f2", device: fpga(document.XilinxVU47P, "VU47P", 2851, 9024), types: []instanceType{
		{"6xlarge", 1, 24, 256, 1.98}, {"12xlarge", 2, 48, 512, 3.96}, {"48xlarge", 8, 192, 2048, 15.84},
	}},
}
