// Package standin stands in for ECS and EC2, which no emulator has faithfully. It serves
// the few calls that the planner makes, in their real wire protocols, and enforces their
// documented limits and network rules. It runs each task's containers for real on the
// built-in runtime, and each instance's boot script against stubs of the commands that it calls.
//
// It has no accelerators and no network of its own, so it cannot show that a real device works.
package standin

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/execplan/execplan/internal/compute/engine/runc"
	"github.com/execplan/execplan/internal/compute/process"
)

// Where the stand-in says that it is.
const (
	Account = "000000000000"
	Region  = "us-east-1"
)

// lag is for how long something new is missing from descriptions, as it may be on AWS.
const lag = 300 * time.Millisecond

// Stack is the parts of a deployment that calls may name.
type Stack struct {
	Cluster string
	// Subnets are public, with no NAT gateway.
	Subnets        []string
	SecurityGroups []string
	Templates      map[string]Template
	// MayPull reports whether a role may pull from a private repository.
	MayPull func(role, repository string) bool
	// ReadSecret reads a secret of Secrets Manager, if a role may.
	ReadSecret func(role, arn string) ([]byte, error)
}

// Template is what matters of a launch template.
type Template struct {
	Shutdown, Tokens string
	HopLimit         int
	HasProfile       bool
}

// AWS is the stand-in. Its exported fields must be set before it is used.
type AWS struct {
	// Registry is the host that serves the images of ECR.
	Registry string
	// Emit is given each state-change event.
	Emit func(event []byte)

	dir     string
	binary  string
	engine  *runc.Engine
	running sync.WaitGroup
	closing context.Context
	close   context.CancelFunc

	mutex       sync.Mutex
	stacks      []Stack
	definitions map[string][]*definition
	registering *rate.Limiter
	tokens      map[string]answer
	tasks       []*task
	instances   []*instance
	full        func(subnet, instanceType string) bool
	deafen      bool
	quotas      map[string]float64
}

// answer is what a client token got, which a repeat gets again.
type answer struct {
	parameters string
	task       *task
	instance   *instance
	failure    string
}

// Init must be called first in the main of a program that uses a stand-in.
func Init() {
	process.Init()
	runContainerIfAsked()
}

// New returns a stand-in that keeps its files in dir. It fails if no container can run here.
func New(ctx context.Context, dir string) (*AWS, error) {
	binary, err := os.Executable()
	if err != nil {
		return nil, err
	}
	prober := &process.Runner{Dir: filepath.Join(dir, "probe"), Binary: binary}
	if _, err := prober.Detect(ctx, process.BuiltinEngine, ""); err != nil {
		return nil, err
	}
	a := &AWS{
		Emit: func([]byte) {}, dir: dir, binary: binary, engine: prober.Setup.Builtin,
		definitions: map[string][]*definition{}, tokens: map[string]answer{}, registering: rate.NewLimiter(1, 20),
		quotas: map[string]float64{Fargate: 6},
	}
	a.closing, a.close = context.WithCancel(context.WithoutCancel(ctx))
	return a, nil
}

// Close kills every container, and waits until they are gone.
func (a *AWS) Close() {
	a.close()
	a.running.Wait()
}

func (a *AWS) locked(do func()) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	do()
}

// AddStack makes a deployment's parts known.
func (a *AWS) AddStack(s Stack) { a.locked(func() { a.stacks = append(a.stacks, s) }) }

// Fargate is the name of Fargate's quota, and its instance type where one is asked for.
const Fargate = "fargate"

// SetQuota raises a vCPU quota from that of a new account: Fargate, or the family "g", "p" or "f".
func (a *AWS) SetQuota(name string, vCPUs float64) { a.locked(func() { a.quotas[name] = vCPUs }) }

// SetFull says where there is no capacity. Nil is nowhere.
func (a *AWS) SetFull(full func(subnet, instanceType string) bool) {
	a.locked(func() { a.full = full })
}

// DeafenNext makes the next instance boot, and never join its cluster.
func (a *AWS) DeafenNext() { a.locked(func() { a.deafen = true }) }

func (a *AWS) isFull(subnet, instanceType string) bool {
	return a.full != nil && a.full(subnet, instanceType)
}

// ARN returns that of a resource in the emulated account.
func ARN(service, resource string) string {
	return "arn:aws:" + service + ":" + Region + ":" + Account + ":" + resource
}

func randomHex(digits int) string {
	bytes := make([]byte, digits)
	_, _ = rand.Read(bytes) // it cannot fail
	return fmt.Sprintf("%x", bytes)[:digits]
}

func lastPart(name string) string { return name[strings.LastIndex(name, "/")+1:] }

// emit is called with the lock held.
func (a *AWS) emit(source, kind, resource string, detail any) {
	event, _ := json.Marshal(map[string]any{
		"version": "0", "id": randomHex(32), "source": source, "detail-type": kind, "account": Account, "region": Region,
		"time": time.Now().UTC().Format(time.RFC3339), "resources": []string{resource}, "detail": detail,
	})
	a.running.Go(func() { a.Emit(event) })
}

// refusal is an error of either API.
type refusal struct {
	status        int
	code, message string
	resources     []string
}

func (r *refusal) Error() string { return r.code + ": " + r.message }

func refuse(code, format string, args ...any) *refusal {
	return &refusal{status: 400, code: code, message: fmt.Sprintf(format, args...)}
}
