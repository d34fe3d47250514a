package localstack

import (
	"cmp"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/containertest"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

// BenchmarkTheCallsOfAJob counts all that the functions ask of AWS for one job, which is booked ahead, runs for 30 seconds and prints a line.
func BenchmarkTheCallsOfAJob(b *testing.B) {
	emulatortest.NeedTool(b, "the count of calls", "Node.js with npm", "node/node_modules/.bin/cdk")
	emulatortest.StandIn(b)
	account := testkit.Must(emulator.Start(b.Context(), testkit.Checkout(), emulatortest.Folder(b), ""))
	defer account.Close()
	d := deploy(b, account, containertest.NewRegistry(b).PushProbe(b))
	c := apitest.Caller{T: b, URL: d.stack.URL}
	c.Ended(c.Book(d.Request()).Ident) // which registers the task definition, and starts each function
	time.Sleep(20 * time.Second)

	before, start := len(d.Calls()), time.Now().Add(lead+70*time.Second).Truncate(time.Second)
	ident := c.Book(d.Request("say=done", "sleep=30s") + "datetime: {start: " + iso8601.Format(start) + "}").Ident
	time.Sleep(time.Until(start.Add(time.Minute)))
	counts := map[string]float64{}
	for _, call := range d.Calls()[before:] {
		counts[call.Service+"-"+cmp.Or(call.Operation, call.Method)]++
		counts["by-"+call.Function]++
		countWrites(counts, call)
	}
	if j := c.Job(ident); j.Status != document.Completed {
		b.Fatalf("got %s, %+v", j.Status, j.Reason)
	}
	counts["job-bytes"], counts["ns/op"] = float64(len(d.scan(b, "job/"+ident)[0])), 0
	for what, count := range counts {
		b.ReportMetric(count, what)
	}
}

// countWrites adds the units that DynamoDB bills: one for each KiB of an item that has begun, and twice that in a transaction.
func countWrites(counts map[string]float64, call emulator.Call) {
	type item map[string]struct {
		S, N string
		B    []byte
	}
	var body struct {
		Item          item
		TransactItems []struct{ Put struct{ Item item } }
	}
	_ = json.Unmarshal(call.Body, &body) // other calls have neither
	add := func(written item, times int) {
		size := 1
		for name, value := range written {
			size += len(name) + len(value.S) + len(value.N) + len(value.B)
		}
		counts["write-units"] += float64((size + 1023) / 1024 * times)
		if strings.HasPrefix(written[dynamo.PartitionKey].S, "calendar/") {
			counts["calendar-writes"]++
		}
	}
	if call.Operation == "PutItem" || call.Operation == "DeleteItem" {
		add(body.Item, 1)
	}
	for _, change := range body.TransactItems {
		add(change.Put.Item, 2)
	}
}
