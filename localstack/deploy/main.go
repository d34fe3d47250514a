// Command deploy deploys the stack to an emulator, and serves the stand-in for ECS and EC2 until it is interrupted.
// Run it from the top of the checkout, as "make local-deploy" does.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/localstack/account"
	"github.com/execplan/execplan/localstack/standin"
)

// quotaVCPUs is high enough that no quota gets in the way of someone who tries the stack out.
const quotaVCPUs = 1000

func main() {
	standin.Init()
	endpoint := flag.String("endpoint", "", "the emulator's `URL`; without it, MiniStack is started")
	configPath := flag.String("config", "localstack/execplan.yaml", "the configuration `file`")
	flag.Parse()
	if err := deploy(*endpoint, *configPath); err != nil {
		fmt.Fprintln(os.Stderr, "deploy:", err)
		os.Exit(1)
	}
}

func deploy(endpoint, configPath string) (err error) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	checkout, err := os.Getwd()
	if err != nil {
		return fmt.Errorf("find the working folder: %w", err)
	}
	dir, err := os.MkdirTemp("", "execplan-emulator")
	if err != nil {
		return fmt.Errorf("create a temporary folder: %w", err)
	}
	defer func() { err = errors.Join(err, disk.RemoveAll(dir)) }()

	emulated, err := account.Start(ctx, checkout, dir, endpoint)
	if err != nil {
		return err
	}
	defer emulated.Close()
	// "g" and "p" are EC2's families of instances with GPUs, and "f" is the family with FPGAs.
	for _, quota := range []string{standin.Fargate, "g", "p", "f"} {
		emulated.StandIn.SetQuota(quota, quotaVCPUs)
	}

	fmt.Println("Deploying. The first build takes a few minutes.")
	stack, err := emulated.Deploy(ctx, configPath)
	if err != nil {
		return err
	}
	fmt.Print("Deployed. In another terminal:\n\n")
	fmt.Printf("  export EXECPLAN_PLANNER='%s'\n", stack.URL)
	fmt.Printf("  export AWS_ENDPOINT_URL=%s\n\n", emulated.URL)
	fmt.Println("Jobs run until you press Ctrl-C here.")

	<-ctx.Done()
	return nil
}
