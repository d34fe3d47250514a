package localstack

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb/types"
	"github.com/aws/aws-sdk-go-v2/service/eventbridge"
	"github.com/aws/aws-sdk-go-v2/service/scheduler"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/localstack/account"
	"github.com/execplan/execplan/localstack/emulator/emulatortest"
)

const (
	// poolLead is the lead of every pool in execplan.yaml: how long before its start a job is launched.
	poolLead = 15 * time.Second

	// bookingMargin is the time that a test has to plan and accept a job after it has chosen the job's start.
	// On a busy machine, the emulator may take seconds to start a function.
	bookingMargin = 8 * time.Second

	// pollInterval is the pause between checks that call the emulator, which is too slow to be asked without a pause.
	pollInterval = 200 * time.Millisecond
)

// deployment is one stack in the emulated account.
type deployment struct {
	*account.Account
	scenario.Planner
	stack *account.Stack
}

// startAccount starts an account on the emulator at endpoint, or on a new MiniStack if endpoint is empty.
func startAccount(t testing.TB, suite, endpoint string) *account.Account {
	testkit.NeedTool(t, suite, "Node.js with npm", "node/node_modules/.bin/cdk")
	emulatortest.StandIn(t) // This skips the test if no container can run here.
	if endpoint == "" {
		testkit.NeedTool(t, suite, "python3 with venv", "ministack/installed")
	}

	emulated, err := account.Start(t.Context(), testkit.RepoPath(), emulatortest.Folder(t), endpoint)
	testkit.Check(t, err)
	t.Cleanup(emulated.Close)
	return emulated
}

// deploy deploys execplan.yaml. replacements are pairs of a text in that file and the text to put in its place.
// The stack's periodic sweep is turned off, so that it cannot make up for an event that does not arrive.
func deploy(t testing.TB, emulated *account.Account, probe string, replacements ...string) deployment {
	settings := string(testkit.Must(os.ReadFile("execplan.yaml")))
	settings = strings.NewReplacer(replacements...).Replace(settings)
	dir := testkit.Tree{"execplan.yaml": settings}.Write(t)
	stack, err := emulated.Deploy(t.Context(), filepath.Join(dir, "execplan.yaml"))
	testkit.Check(t, err)

	d := deployment{
		Account: emulated,
		Planner: scenario.Planner{URL: stack.URL, Probe: probe, Notice: poolLead + bookingMargin},
		stack:   stack,
	}
	disable := &eventbridge.DisableRuleInput{Name: new(d.sweepRule())}
	testkit.Must(eventbridge.NewFromConfig(d.AWS).DisableRule(t.Context(), disable))
	return d
}

// reservePort returns a port on loopback that is not given to anyone else until the test ends.
// The suite chooses some ports minutes before it listens on them, and starts many servers in between.
//
// The port is held by a socket that is bound but does not listen. So connections are refused as usual,
// and Linux lets a server that asks for this very port listen on it.
func reservePort(t testing.TB) string {
	socket := testkit.Must(syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0))
	syscall.CloseOnExec(socket)
	t.Cleanup(func() { _ = syscall.Close(socket) })

	testkit.Check(t, syscall.SetsockoptInt(socket, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1))
	testkit.Check(t, syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	address := testkit.Must(syscall.Getsockname(socket))
	return strconv.Itoa(address.(*syscall.SockaddrInet4).Port)
}

// startingAt returns the line of a request that fixes its start.
func startingAt(start time.Time) string {
	return "datetime: {start: " + iso8601.Format(start) + "}"
}

func (d deployment) caller(t testing.TB) apitest.Caller {
	return apitest.Caller{T: t, URL: d.stack.URL}
}

// sweepRule returns the name of the EventBridge rule that starts the periodic sweep.
func (d deployment) sweepRule() string {
	rules := d.stack.LogicalIDs("AWS::Events::Rule")
	index := slices.IndexFunc(rules, func(id string) bool { return strings.Contains(id, "Sweep") })
	return d.stack.Physical[rules[index]]
}

// sweep starts a sweep, and does not wait for it.
func (d deployment) sweep(ctx context.Context) error {
	return d.FireRule(ctx, d.sweepRule(), nil)
}

func (d deployment) tableName() string {
	return d.stack.PhysicalIDs("AWS::DynamoDB::Table")[0]
}

// scheduleNames returns the names of the stack's schedules, which are the idents of the jobs that they wake.
func (d deployment) scheduleNames(t *testing.T) []string {
	input := &scheduler.ListSchedulesInput{GroupName: &d.stack.Name}
	listed := testkit.Must(scheduler.NewFromConfig(d.AWS).ListSchedules(t.Context(), input))

	var names []string
	for _, schedule := range listed.Schedules {
		names = append(names, *schedule.Name)
	}
	return names
}

// records reads the table directly, and returns the data of the items whose partition has a prefix.
func (d deployment) records(t testing.TB, prefix string) [][]byte {
	var records [][]byte
	pages := dynamodb.NewScanPaginator(dynamodb.NewFromConfig(d.AWS), &dynamodb.ScanInput{TableName: new(d.tableName())})
	for pages.HasMorePages() {
		page := testkit.Must(pages.NextPage(t.Context()))
		for _, item := range page.Items {
			partition := item[dynamo.PartitionKey].(*types.AttributeValueMemberS).Value
			data, hasData := item["data"].(*types.AttributeValueMemberB)
			if hasData && strings.HasPrefix(partition, prefix) {
				records = append(records, data.Value)
			}
		}
	}
	return records
}

func expectNothingLeft(t *testing.T, d deployment) {
	var left []string
	defer func() {
		if t.Failed() {
			t.Logf("left: %v", left)
		}
	}()
	testkit.EventuallyEvery(t, pollInterval, "no task, instance, schedule or booking is left", func() bool {
		left = d.leftovers(t)
		return len(left) == 0
	})
}

// leftovers lists whatever is still held for a job.
func (d deployment) leftovers(t *testing.T) []string {
	left := d.scheduleNames(t)
	for _, task := range d.StandIn.Tasks("") {
		if task.Status != "STOPPED" {
			left = append(left, "task "+task.StartedBy)
		}
	}
	for _, instance := range d.StandIn.Instances("") {
		if instance.State != "terminated" || instance.Registered {
			left = append(left, instance.ID)
		}
	}

	pages := d.records(t, "calendar/")
	if len(pages) == 0 {
		left = append(left, "no calendar was found, so bookings cannot be checked")
	}
	emptyPage := calendar.Page{}.Pack()
	for _, page := range pages {
		if !bytes.Equal(page, emptyPage) {
			left = append(left, "a booking")
		}
	}
	return left
}
