// Command publish pushes the agent's image to the repository of the stack that a configuration names.
//
// "make deploy" runs it before "cdk deploy", so that the stack never names an image that is not there.
// With -if-deployed, a missing repository is not an error, and the command prints nothing.
// The repository is part of the stack, so it is missing until the stack is first deployed.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"

	awsconfig "github.com/aws/aws-sdk-go-v2/config"

	"github.com/execplan/execplan/infra/artifacts"
	"github.com/execplan/execplan/internal/app/config"
)

func main() {
	configPath := flag.String("config", "infra/execplan.yaml", "the configuration `file`")
	onlyIfDeployed := flag.Bool("if-deployed", false, "do nothing if the stack has no repository yet")
	flag.Parse()

	err := publish(context.Background(), *configPath)
	if *onlyIfDeployed && errors.Is(err, artifacts.ErrNoRepository) {
		return
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "publish:", err)
		os.Exit(1)
	}
}

func publish(ctx context.Context, configPath string) error {
	settings, err := config.Load(configPath)
	if err != nil {
		return err
	}
	account, err := awsconfig.LoadDefaultConfig(ctx)
	if err != nil {
		return fmt.Errorf("load the AWS configuration: %w", err)
	}

	image, err := artifacts.AgentImage(ctx)
	if err != nil {
		return err
	}
	reference, err := artifacts.Publish(ctx, account, settings.AWS.Stack, image)
	if err != nil {
		return err
	}

	fmt.Println("Pushed", reference)
	return nil
}
