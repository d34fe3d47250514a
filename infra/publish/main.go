// Command publish pushes the agent's image to the repository of the stack that a configuration names.
//
// "make deploy" runs it before "cdk deploy", so that the stack never names an image that is not there.
// If it prints nothing there is no repository yet, and a first deployment has to make that.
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
	path := flag.String("config", "infra/execplan.yaml", "the configuration `file`")
	optional := flag.Bool("if-deployed", false, "do nothing if the stack has no repository yet")
	flag.Parse()
	if err := publish(context.Background(), *path); err != nil && (!*optional || !errors.Is(err, artifacts.ErrNoRepository)) {
		fmt.Fprintln(os.Stderr, "publish:", err)
		os.Exit(1)
	}
}

func publish(ctx context.Context, path string) error {
	c, err := config.Load(path)
	if err != nil {
		return err
	}
	account, err := awsconfig.LoadDefaultConfig(ctx)
	if err != nil {
		return err
	}
	image, err := artifacts.AgentImage(ctx)
	if err != nil {
		return err
	}
	reference, err := artifacts.Publish(ctx, account, c.AWS.Stack, image)
	if err == nil {
		fmt.Println("Pushed", reference)
	}
	return err
}
