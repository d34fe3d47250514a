package workflow_test

import (
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/platform/collection"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// viewOutage refuses every write of a view, until the handler that met the first refusal has given up its lease on the task.
type viewOutage struct {
	begun atomic.Bool
	over  atomic.Bool
}

func (o *viewOutage) fate(changes []store.Change) testkit.Outcome {
	first := changes[0]
	if first.Sort == "view" && !o.over.Load() {
		o.begun.Store(true)
		return testkit.FailBefore
	}

	endsLease := first.Partition == collection.QueuePartition && !strings.Contains(string(first.Value), `"holder"`)
	if endsLease && o.begun.Load() {
		o.over.Store(true)
	}
	return testkit.Succeed
}

func TestAViewThatCouldNotBeStoredIsStoredBeforeALongWait(t *testing.T) {
	t.Parallel()
	var outage viewOutage
	site := newSite(t, servertest.FlowOptions{AsOnAWS: true, Adjust: withFaultyStore(outage.fate)})

	tomorrow := time.Now().Add(24 * time.Hour).UTC().Format(time.RFC3339)
	started := site.StartWorkflow(parallelJobs(1, fmt.Sprintf(", datetime: {start: %q}", tomorrow)))
	job := awaitPendingJobs(site, 1)[0]

	showsJob := func(activity flowdoc.Activity) bool { return strings.HasSuffix(activity.Job, "/"+job.Ident) }
	site.WaitForWorkflow(started, "shows its job", func(latest flowdoc.Workflow) bool {
		return slices.ContainsFunc(latest.Activities, showsJob)
	})
	testkit.Equal(t, "whether a write was refused", outage.begun.Load(), true)
}
