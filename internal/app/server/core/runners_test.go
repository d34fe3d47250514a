package core_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

// The two pools have different architectures, so that a request can choose between them.
const (
	defaultArch = "amd64"
	clusterArch = "arm64"
)

var owner = apitest.SingleUser("ada")

// clusterRunner is a made-up second runner. Unlike the default runner of the tests, it leaves the pulling of images to its agents.
type clusterRunner struct {
	*coretest.Runner
}

func (clusterRunner) AgentsPullImages() bool {
	return true
}

// twoRunners is a core with the pool "main" on the default runner, and the pool "far" on the runner "cluster".
type twoRunners struct {
	*coretest.Sandbox
	cluster clusterRunner
}

func newTwoRunners(t *testing.T) twoRunners {
	cluster := clusterRunner{Runner: coretest.NewRunner()}
	sandbox := coretest.New(t, func(c *core.Config) {
		c.Runners["cluster"] = cluster

		pool := c.Catalogue.Pools[0]
		pool.Name = "far"
		pool.Archs = []string{clusterArch}
		pool.Runner = "cluster"
		c.Catalogue.Pools = append(c.Catalogue.Pools, pool)
	})
	return twoRunners{Sandbox: sandbox, cluster: cluster}
}

// book accepts a job that is due now, in the pool of the given architecture. Its image needs a login.
func (s twoRunners) book(arch string) string {
	const format = "executable: {spec: {image: example.org/tool, arch: %s, login: {username: ada, password: secret}}}"
	answer := testkit.Must(s.Plan(s.T.Context(), owner, testkit.Request(fmt.Sprintf(format, arch))))
	return testkit.Must(s.Accept(s.T.Context(), owner, answer.Offers.Offers[0].Ident)).Ident
}

func (s twoRunners) launch(arch string) string {
	ident := s.book(arch)
	s.MustReconcile(ident)
	return ident
}

func (s twoRunners) read(ident string) job.Job {
	return testkit.Must(s.Job(s.T.Context(), owner, ident))
}

// expectTasks checks which jobs have a task on each runner.
func (s twoRunners) expectTasks(onDefault, onCluster []string) {
	s.T.Helper()
	testkit.Equal(s.T, "the jobs on the default runner", s.jobsOn(s.Runner), onDefault)
	testkit.Equal(s.T, "the jobs on the cluster", s.jobsOn(s.cluster), onCluster)
}

func (s twoRunners) jobsOn(tasks runner.Runner) []string {
	var idents []string
	for _, id := range testkit.Must(tasks.List(s.T.Context())) {
		idents = append(idents, id.Job)
	}
	return idents
}

func TestEachJobIsLaunchedAndRemovedByItsPoolsRunner(t *testing.T) {
	s := newTwoRunners(t)
	near := s.launch(defaultArch)
	far := s.launch(clusterArch)
	s.expectTasks([]string{near}, []string{far})

	s.StartTask(s.cluster.TasksOf(far)[0]).Exit(0, nil)
	testkit.Equal(t, "the status of the job on the cluster", s.read(far).Status, document.Completed)
	s.expectTasks([]string{near}, nil)

	s.Start(near).Exit(0, nil)
	testkit.Equal(t, "the status of the job on the default runner", s.read(near).Status, document.Completed)
	s.expectTasks(nil, nil)
}

func TestAJobIsObservedOnItsOwnRunner(t *testing.T) {
	s := newTwoRunners(t)
	ident := s.launch(clusterArch)
	task := s.cluster.TasksOf(ident)[0]
	s.StartTask(task)

	s.MustReconcile(ident)
	testkit.Equal(t, "the status while only the cluster has the task", s.read(ident).Status, document.Running)

	testkit.Check(t, s.cluster.Remove(t.Context(), task.ID))
	testkit.Check(t, s.Runner.Launch(t.Context(), task))
	s.MustReconcile(ident)
	testkit.Equal(t, "the status once only the other runner has it", s.read(ident).Status, document.Failed)
}

func TestAJobKeepsItsRunnerAfterItsPoolIsRemoved(t *testing.T) {
	s := newTwoRunners(t)
	ident := s.book(clusterArch)

	s.Config.Catalogue = testkit.Catalogue()
	s.Service = coretest.NewService(s.Config)
	s.MustReconcile(ident)
	s.expectTasks(nil, []string{ident})
}

func TestARecordThatNamesNoRunnerGoesToTheDefault(t *testing.T) {
	s := newTwoRunners(t)
	ident := s.book(clusterArch)

	// This makes the record look like one from a version that had only one runner.
	const runnerField = `"runner":"cluster"`
	item := testkit.Must(s.Bolt.Get(t.Context(), store.Key{Partition: "job/" + ident, Sort: "-"}))[0]
	record := string(item.Value)
	testkit.Equal(t, "the runners in "+record, strings.Count(record, runnerField), 1)
	item.Value = []byte(strings.NewReplacer(runnerField+",", "", ","+runnerField, "", runnerField, "").Replace(record))
	testkit.Check(t, s.Bolt.Write(t.Context(), store.Put(item)))

	s.MustReconcile(ident)
	s.expectTasks([]string{ident}, nil)
}

func TestTheSweepRemovesOrphansFromEveryRunner(t *testing.T) {
	s := newTwoRunners(t)
	near := s.launch(defaultArch)
	far := s.launch(clusterArch)
	orphan := runner.Task{ID: runner.ID{Job: "orphan", Attempt: 1}}
	testkit.Check(t, s.Runner.Launch(t.Context(), orphan))
	testkit.Check(t, s.cluster.Launch(t.Context(), orphan))

	testkit.Check(t, s.Sweep(t.Context(), s.MustReconcile))
	s.expectTasks([]string{near}, []string{far})
}

func TestOnlyAgentsThatPullImagesGetTheLogin(t *testing.T) {
	s := newTwoRunners(t)
	getsLogin := func(task runner.Task) bool {
		agent := agentmsg.Credentials{Job: task.Job, Token: task.Token, Attempt: task.Attempt, Agent: "played"}
		orders := testkit.Must(s.Report(t.Context(), agent, agentmsg.Report{}))
		return orders.Login != nil
	}

	testkit.Equal(t, "a login on the cluster", getsLogin(s.cluster.TasksOf(s.launch(clusterArch))[0]), true)
	testkit.Equal(t, "a login on the default runner", getsLogin(s.Runner.TasksOf(s.launch(defaultArch))[0]), false)
}

func TestAPoolThatNamesAnUnknownRunnerIsRefused(t *testing.T) {
	config := newTwoRunners(t).Config
	config.Catalogue.Pools[1].Runner = "clutser"

	err := errorOf(core.New(config))
	const want = `pool far: this planner has no runner named "clutser"; ` +
		`write cluster, or remove the pool's "runner" key to use the planner's own runner`
	testkit.Equal(t, "the error", fmt.Sprint(err), want)
}
