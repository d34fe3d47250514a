package localstack

import (
	"cmp"
	"encoding/json"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/localstack/emulator"
)

// BenchmarkTheCallsOfAJob counts all the calls that the functions make to AWS for one job.
// The job is booked ahead, prints a line, and runs for 30 seconds.
func BenchmarkTheCallsOfAJob(b *testing.B) {
	emulated := startAccount(b, "the count of calls", "")
	d := deploy(b, emulated, containertest.NewRegistry(b).PushProbe(b))
	caller := d.caller(b)

	// A first job registers the task definition and starts each function. The pause lets its last calls go by.
	warmUp := caller.Book(d.Request())
	caller.WaitForEnd(warmUp.Ident)
	time.Sleep(20 * time.Second)

	// The test sleeps until the job is over, because polling would add calls to the count.
	callsBefore := len(d.Calls())
	start := scheduledStart()
	offer := caller.Book(d.Request("say=done", "sleep=30s") + startingAt(start))
	time.Sleep(time.Until(start.Add(time.Minute)))

	counts := map[string]float64{}
	for _, call := range d.Calls()[callsBefore:] {
		counts[call.Service+"-"+cmp.Or(call.Operation, call.Method)]++
		counts["by-"+call.Function]++
		countWrites(counts, call)
	}
	if job := caller.Job(offer.Ident); job.Status != document.Completed {
		b.Fatalf("got %s, %+v", job.Status, job.Reason)
	}
	counts["job-bytes"] = float64(len(d.records(b, "job/"+offer.Ident)[0]))

	for what, count := range counts {
		b.ReportMetric(count, what)
	}
	b.ReportMetric(0, "ns/op")
}

// countWrites adds the write units that DynamoDB bills for a call. A write in a transaction costs twice as much.
func countWrites(counts map[string]float64, call emulator.Call) {
	var in dynamoRequest
	_ = json.Unmarshal(call.Body, &in) // A call to another service has none of these fields.

	if call.Operation == "PutItem" || call.Operation == "DeleteItem" {
		countWrite(counts, in.Item, 1)
	}
	for _, change := range in.TransactItems {
		countWrite(counts, change["Put"].Item, 2)
	}
}

// countWrite adds unitsPerKiB for each KiB of an item, rounded up. A write with no item, such as a deletion, counts as one KiB.
func countWrite(counts map[string]float64, item dynamoItem, unitsPerKiB float64) {
	size := 1
	for name, value := range item {
		size += len(name) + len(value.S) + len(value.N) + len(value.B)
	}
	counts["write-units"] += math.Ceil(float64(size)/1024) * unitsPerKiB
	if strings.HasPrefix(item[dynamo.PartitionKey].S, "calendar/") {
		counts["calendar-writes"]++
	}
}
