// Package standin stands in for ECS and EC2, which no emulator copies faithfully. It serves the few calls that the
// planner makes, in their real wire protocols, and enforces their documented limits and network rules. It really runs
// each task's containers, on the built-in runtime. It runs each instance's boot script with stubs for its commands.
//
// It has no accelerators and no network of its own, so it cannot show that a real device works.
//
// It must not import the SDK's clients of ECS or EC2. Many tests link this package, and those clients are slow to compile.
package standin

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/execplan/execplan/internal/compute/engine/runc"
	"github.com/execplan/execplan/internal/compute/process"
)

// The account and the region that the stand-in claims to be in.
const (
	Account = "000000000000"
	Region  = "us-east-1"
)

// Fargate names Fargate's quota in SetQuota. It is also the instance type that SetNoCapacity's function gets for a task on Fargate.
const Fargate = "fargate"

// visibilityDelay is how long a new task or instance is missing from lists and descriptions, as it may be on AWS.
const visibilityDelay = 300 * time.Millisecond

// These are limits of a new AWS account. The last two limit how fast task definitions can be registered.
const (
	defaultFargateVCPUs    = 6
	registrationsPerSecond = 1
	registrationBurst      = 20
)

// Stack describes one deployment: the resources that calls to ECS and EC2 may name, and what its IAM roles may do.
type Stack struct {
	Cluster string
	// Subnets are public, with no NAT gateway. So only a task or an instance that has a public address reaches the internet.
	Subnets        []string
	SecurityGroups []string
	// Templates has the launch templates by ID.
	Templates map[string]Template
	// MayPull reports whether a role may pull from a private repository.
	MayPull func(role, repository string) bool
	// ReadSecret reads a secret of Secrets Manager. It fails unless the role may do so.
	ReadSecret func(role, arn string) ([]byte, error)
}

// Template has the settings of a launch template that the stand-in acts on. A launch template holds EC2's settings for new instances.
type Template struct {
	// Shutdown is "terminate" if an instance that powers itself off is terminated. Otherwise it is only stopped.
	Shutdown string
	// Tokens and HopLimit are the HttpTokens and HttpPutResponseHopLimit of the metadata service.
	// That service gives an instance its credentials. Instance.HidesMetadata depends on both settings.
	Tokens   string
	HopLimit int
	// HasProfile says that instances get an IAM role.
	HasProfile bool
}

// AWS is the stand-in. Its exported fields must be set before it is used.
//
// The handlers of API calls run with the mutex held. Other methods say so if they need it to be held.
type AWS struct {
	// Registry is the host and port from which an image is really pulled if its name is in ECR, AWS's registry for images.
	Registry string
	// Emit receives each state-change event, in a goroutine of its own.
	Emit func(event []byte)

	dir        string
	executable string
	engine     *runc.Engine
	background sync.WaitGroup
	// lifetime is cancelled by Close.
	lifetime context.Context
	cancel   context.CancelFunc

	mutex               sync.Mutex
	stacks              []Stack
	definitions         map[string][]*Definition // The revisions of each family, oldest first.
	registrationLimiter *rate.Limiter
	resultsByToken      map[string]launchResult
	tasks               []*task
	instances           []*instance
	noCapacity          func(subnet, instanceType string) bool
	isolateNextInstance bool
	vCPUQuotas          map[string]float64
}

// launchResult is the result of the first call with a client token. A repeat of that call gets the same result.
// A client token is a text that the caller chooses, so that a repeated call creates nothing new.
type launchResult struct {
	// parameters is the first call's body, which a repeat must match.
	parameters string
	task       *task
	instance   *instance
	// failure says why RunTask found nowhere to run the task. task is then nil.
	failure string
}

// Init must be called first in the main function of a program that uses a stand-in.
// The program starts copies of itself to run containers, and in those copies Init does not return.
func Init() {
	process.Init()
	if len(os.Args) == 3 && os.Args[1] == helperCommand {
		os.Exit(helperMain(os.Args[2]))
	}
}

// New returns a stand-in that keeps its files in dir. It fails if no container can run on this machine.
func New(ctx context.Context, dir string) (*AWS, error) {
	executable, err := os.Executable()
	if err != nil {
		return nil, fmt.Errorf("find this program: %w", err)
	}
	detector := &process.Runner{Dir: filepath.Join(dir, "probe"), Binary: executable}
	if _, err := detector.Detect(ctx, process.BuiltinEngine, ""); err != nil {
		return nil, fmt.Errorf("check that containers can run: %w", err)
	}

	lifetime, cancel := context.WithCancel(context.WithoutCancel(ctx))
	return &AWS{
		Emit:                func([]byte) {},
		dir:                 dir,
		executable:          executable,
		engine:              detector.Setup.Builtin,
		lifetime:            lifetime,
		cancel:              cancel,
		definitions:         map[string][]*Definition{},
		registrationLimiter: rate.NewLimiter(registrationsPerSecond, registrationBurst),
		resultsByToken:      map[string]launchResult{},
		vCPUQuotas:          map[string]float64{Fargate: defaultFargateVCPUs},
	}, nil
}

// Close kills every container, and waits until they are gone.
func (a *AWS) Close() {
	a.cancel()
	a.background.Wait()
}

func (a *AWS) withLock(do func()) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	do()
}

// AddStack tells the stand-in about a deployment.
func (a *AWS) AddStack(stack Stack) {
	a.withLock(func() { a.stacks = append(a.stacks, stack) })
}

// SetQuota sets a quota of vCPUs. name is Fargate, or one of the instance families "g" and "p" (GPUs) and "f" (FPGAs).
// The quotas begin as those of a new account, which may launch no instances of these families.
func (a *AWS) SetQuota(name string, vCPUs float64) {
	a.withLock(func() { a.vCPUQuotas[name] = vCPUs })
}

// SetNoCapacity makes each launch fail for lack of capacity if noCapacity returns true for it. Pass nil to end that.
// For a task on Fargate, subnet is empty, and instanceType is Fargate.
func (a *AWS) SetNoCapacity(noCapacity func(subnet, instanceType string) bool) {
	a.withLock(func() { a.noCapacity = noCapacity })
}

// IsolateNextInstance makes the next instance boot, but never join its cluster.
func (a *AWS) IsolateNextInstance() {
	a.withLock(func() { a.isolateNextInstance = true })
}

// lacksCapacity needs the mutex to be held.
func (a *AWS) lacksCapacity(subnet, instanceType string) bool {
	return a.noCapacity != nil && a.noCapacity(subnet, instanceType)
}

// ARN returns the ARN of a resource in the emulated account.
func ARN(service, resource string) string {
	return "arn:aws:" + service + ":" + Region + ":" + Account + ":" + resource
}

func randomHex(digits int) string {
	random := make([]byte, digits)
	_, _ = rand.Read(random) // It never returns an error.
	return hex.EncodeToString(random)[:digits]
}

// resourceName returns what follows the last slash of an ARN. It returns a plain name as it is.
func resourceName(arn string) string {
	return arn[strings.LastIndex(arn, "/")+1:]
}

// emit sends an event in EventBridge's format. It needs the mutex to be held.
func (a *AWS) emit(source, detailType, resource string, detail object) {
	// Strings, numbers, lists and maps can always be encoded.
	event, _ := json.Marshal(object{
		"version":     "0",
		"id":          randomHex(32),
		"source":      source,
		"detail-type": detailType,
		"account":     Account,
		"region":      Region,
		"time":        time.Now().UTC().Format(time.RFC3339),
		"resources":   []string{resource},
		"detail":      detail,
	})
	a.background.Go(func() { a.Emit(event) })
}

// errorReply is the reply with which ECS or EC2 refuses a call. Each API has its own way to write it.
type errorReply struct {
	status  int
	code    string
	message string
	// resources has the ARN of the earlier task, when RunTask refuses a client token that was used before. Otherwise it is empty.
	resources []string
}

func badRequest(code, format string, args ...any) *errorReply {
	return &errorReply{status: http.StatusBadRequest, code: code, message: fmt.Sprintf(format, args...)}
}
