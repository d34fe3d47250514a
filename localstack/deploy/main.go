// Command deploy deploys the stack to an emulator, and serves its ECS and EC2 until it is interrupted.
// Run it from the top of the checkout, as "make local-deploy" does.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/localstack/emulator"
	"github.com/execplan/execplan/localstack/standin"
)

func main() {
	standin.Init()
	endpoint := flag.String("endpoint", "", "the emulator's `URL`; without it, MiniStack is started")
	configuration := flag.String("config", "localstack/execplan.yaml", "the configuration `file`")
	flag.Parse()
	if err := deploy(*endpoint, *configuration); err != nil {
		fmt.Fprintln(os.Stderr, "deploy:", err)
		os.Exit(1)
	}
}

func deploy(endpoint, configuration string) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	checkout, err := filepath.Abs(".")
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "execplan-emulator")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, disk.RemoveAll(dir)) }()

	account, err := emulator.Start(ctx, checkout, dir, endpoint)
	if err != nil {
		return err
	}
	defer account.Close()
	for _, quota := range []string{standin.Fargate, "g", "p", "f"} {
		account.StandIn.SetQuota(quota, 1000)
	}
	fmt.Println("Deploying. The first build takes a few minutes.")
	stack, err := account.Deploy(ctx, configuration)
	if err != nil {
		return err
	}
	fmt.Printf("Deployed. In another terminal:\n\n  export EXECPLAN_PLANNER='%s'\n  export AWS_ENDPOINT_URL=%s\n\nJobs run until you press Ctrl-C here.\n", stack.URL, account.URL)
	<-ctx.Done()
	return nil
}
