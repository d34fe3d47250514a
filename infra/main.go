// Command infra is the CDK app. Its context takes "config", the path of the configuration,
// and "emulator", the URL of a LocalStack-compatible endpoint to deploy to instead of AWS. With "unpublished"
// true it leaves out what runs the agent's image at once, since the first deployment is what makes its repository.
package main

import (
	"context"
	"fmt"
	"os"
	"runtime"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/infra/artifacts"
	"github.com/execplan/execplan/infra/planner"
	"github.com/execplan/execplan/internal/app/config"
)

func main() {
	err := synthesize(context.Background())
	jsii.Close()
	if err != nil {
		fmt.Fprintln(os.Stderr, "infra:", err)
		os.Exit(1)
	}
}

func synthesize(ctx context.Context) (err error) {
	app := awscdk.NewApp(nil)
	setting := func(key, fallback string) string {
		if value, ok := app.Node().TryGetContext(&key).(string); ok {
			return value
		}
		return fallback
	}
	path := setting("config", "infra/execplan.yaml")
	props := planner.Props{Arch: "arm64", Emulator: setting("emulator", ""), Unpublished: setting("unpublished", "") == "true"}
	if props.Emulator != "" {
		props.Arch = runtime.GOARCH // an emulator runs the functions on this machine
	}
	if props.Configuration, err = os.ReadFile(path); err != nil {
		return err
	}
	if _, err := config.Read(props.Configuration); err != nil { // before the slow part
		return fmt.Errorf("%s: %w", path, err)
	}

	if props.Functions, err = os.MkdirTemp("", "execplan-functions"); err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(props.Functions) }()
	if err := artifacts.BuildFunctions(ctx, props.Functions, props.Arch, props.Configuration); err != nil {
		return err
	}
	image, err := artifacts.AgentImage(ctx)
	if err != nil {
		return err
	}
	digest, err := image.Digest()
	if err != nil {
		return err
	}
	props.AgentDigest = digest.String()

	if _, err := planner.NewStack(app, props); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	app.Synth(nil)
	return nil
}
