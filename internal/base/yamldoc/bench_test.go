package yamldoc_test

import (
	"encoding/json"
	"slices"
	"testing"

	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/testkit"
)

const sampleJSON = `{"name": "deep field", "cores": 4, "memory": "16GiB", "duration": "PT1H30M", "spot": false,
"command": ["/bin/sh", "-c", "echo \"done\""], "environment": {"BAND": "r", "LIMIT": "2.5e-3"}}`

// sample is about as large as a set of offers.
var sample = slices.Repeat([]json.RawMessage{[]byte(sampleJSON)}, 20)

func BenchmarkMarshal(b *testing.B) {
	b.ReportAllocs()
	for b.Loop() {
		testkit.Must(yamldoc.Marshal(sample))
	}
}

func BenchmarkReadJSON(b *testing.B) { benchmarkRead(b, testkit.Must(json.Marshal(sample))) }

func BenchmarkReadYAML(b *testing.B) { benchmarkRead(b, testkit.Must(yamldoc.Marshal(sample))) }

func benchmarkRead(b *testing.B, text []byte) {
	b.ReportAllocs()
	for b.Loop() {
		doc := testkit.Must(yamldoc.Parse(text))
		for _, item := range doc.Root().List(len(sample)) {
			fields := item.Fields()
			fields.Get("name").Text()
			fields.Get("cores").Count()
			fields.Get("memory").SizeGiB()
			fields.Get("duration").Duration()
		}
		testkit.Check(b, doc.Err())
	}
}
