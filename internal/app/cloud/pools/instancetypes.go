package pools

import (
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// instanceSeries is a group of instance types that have the same model of accelerator, such as g6.
type instanceSeries struct {
	name   string
	device catalogue.Device
	// retired is set for an old series. A pool has it only if the operator asks for it by name.
	retired bool
	types   []instanceType
}

// instanceType is one size of EC2 instance in a series, such as g6.2xlarge.
type instanceType struct {
	// size is the part of the type's name that follows the dot.
	size string
	// devices is the number of accelerators.
	devices   int
	vCPUs     float64
	memoryGiB float64
	// price is in US dollars an hour, for the whole instance.
	price float64
}

// allSeries lists the EC2 instances that a pool can have. The G and P series have GPUs, and the F series have FPGAs.
// The numbers in a device are for one accelerator: its Memory is in GiB, and its LogicCells are in thousands.
var allSeries = []instanceSeries{
	{
		name:   "g4dn",
		device: catalogue.Device{Type: document.NvidiaTU104, Model: "NVIDIA T4", Memory: 16, Shaders: 2560},
		types: []instanceType{
			{size: "xlarge", devices: 1, vCPUs: 4, memoryGiB: 16, price: 0.526},
			{size: "2xlarge", devices: 1, vCPUs: 8, memoryGiB: 32, price: 0.752},
			{size: "4xlarge", devices: 1, vCPUs: 16, memoryGiB: 64, price: 1.204},
			{size: "12xlarge", devices: 4, vCPUs: 48, memoryGiB: 192, price: 3.912},
		},
	},
	{
		name:   "g5",
		device: catalogue.Device{Type: document.NvidiaGA102, Model: "NVIDIA A10G", Memory: 24, Shaders: 10240},
		types: []instanceType{
			{size: "xlarge", devices: 1, vCPUs: 4, memoryGiB: 16, price: 1.006},
			{size: "2xlarge", devices: 1, vCPUs: 8, memoryGiB: 32, price: 1.212},
			{size: "4xlarge", devices: 1, vCPUs: 16, memoryGiB: 64, price: 1.624},
			{size: "12xlarge", devices: 4, vCPUs: 48, memoryGiB: 192, price: 5.672},
			{size: "48xlarge", devices: 8, vCPUs: 192, memoryGiB: 768, price: 16.288},
		},
	},
	{
		name:   "g6",
		device: catalogue.Device{Type: document.NvidiaAD104, Model: "NVIDIA L4", Memory: 24, Shaders: 7424},
		types: []instanceType{
			{size: "xlarge", devices: 1, vCPUs: 4, memoryGiB: 16, price: 0.8048},
			{size: "2xlarge", devices: 1, vCPUs: 8, memoryGiB: 32, price: 0.9776},
			{size: "4xlarge", devices: 1, vCPUs: 16, memoryGiB: 64, price: 1.3232},
			{size: "12xlarge", devices: 4, vCPUs: 48, memoryGiB: 192, price: 4.6016},
			{size: "48xlarge", devices: 8, vCPUs: 192, memoryGiB: 768, price: 13.3504},
		},
	},
	{
		name:   "g6e",
		device: catalogue.Device{Type: document.NvidiaAD102, Model: "NVIDIA L40S", Memory: 48, Shaders: 18176},
		types: []instanceType{
			{size: "xlarge", devices: 1, vCPUs: 4, memoryGiB: 32, price: 1.861},
			{size: "2xlarge", devices: 1, vCPUs: 8, memoryGiB: 64, price: 2.2421},
			{size: "4xlarge", devices: 1, vCPUs: 16, memoryGiB: 128, price: 3.0042},
			{size: "12xlarge", devices: 4, vCPUs: 48, memoryGiB: 384, price: 10.4926},
			{size: "48xlarge", devices: 8, vCPUs: 192, memoryGiB: 1536, price: 30.1312},
		},
	},
	{
		name:   "p4d",
		device: catalogue.Device{Type: document.NvidiaGA100, Model: "NVIDIA A100", Memory: 40, Shaders: 6912},
		types: []instanceType{
			{size: "24xlarge", devices: 8, vCPUs: 96, memoryGiB: 1152, price: 21.958},
		},
	},
	{
		name:   "p5",
		device: catalogue.Device{Type: document.NvidiaGH100, Model: "NVIDIA H100", Memory: 80, Shaders: 16896},
		types: []instanceType{
			{size: "4xlarge", devices: 1, vCPUs: 16, memoryGiB: 256, price: 6.88},
			{size: "48xlarge", devices: 8, vCPUs: 192, memoryGiB: 2048, price: 55.04},
		},
	},
	{
		name: "f1",
		device: catalogue.Device{
			Type:       document.XilinxVU9P,
			Model:      "Virtex UltraScale+ VU9P",
			Memory:     64,
			LogicCells: 2586,
			DSPSlices:  6840,
		},
		retired: true,
		types: []instanceType{
			{size: "2xlarge", devices: 1, vCPUs: 8, memoryGiB: 122, price: 1.65},
			{size: "4xlarge", devices: 2, vCPUs: 16, memoryGiB: 244, price: 3.3},
			{size: "16xlarge", devices: 8, vCPUs: 64, memoryGiB: 976, price: 13.2},
		},
	},
	{
		name: "f2",
		device: catalogue.Device{
			Type:       document.XilinxVU47P,
			Model:      "Virtex UltraScale+ VU47P",
			Memory:     64,
			LogicCells: 2851,
			DSPSlices:  9024,
		},
		types: []instanceType{
			{size: "6xlarge", devices: 1, vCPUs: 24, memoryGiB: 256, price: 1.98},
			{size: "12xlarge", devices: 2, vCPUs: 48, memoryGiB: 512, price: 3.96},
			{size: "48xlarge", devices: 8, vCPUs: 192, memoryGiB: 2048, price: 15.84},
		},
	},
}
