// Command infra is the CDK app: the program that the cdk command runs to get the stack's CloudFormation template.
// It takes three settings from CDK's context, which "cdk --context KEY=VALUE" fills:
//
//	config       The path of the configuration file.
//	emulator     The URL of a LocalStack-compatible endpoint, to deploy to in place of AWS.
//	unpublished  If "true", the parts that run the agent's image as soon as they are deployed are left out.
//	             The first deployment needs this, because it makes the repository to which that image is pushed.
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
	jsii.Close() // CDK's library runs in a Node.js child process, which this ends.
	if err != nil {
		fmt.Fprintln(os.Stderr, "infra:", err)
		os.Exit(1)
	}
}

// synthesize builds the programs, and writes the template. "Synthesize" is CDK's word for writing it.
func synthesize(ctx context.Context) error {
	app := awscdk.NewApp(nil)

	configPath := contextValue(app, "config", "infra/execplan.yaml")
	configuration, err := os.ReadFile(configPath)
	if err != nil {
		return err
	}
	// The construct checks the configuration too, but only after the slow builds below.
	if _, err := config.Read(configuration); err != nil {
		return fmt.Errorf("%s: %w", configPath, err)
	}

	functionsDir, err := os.MkdirTemp("", "execplan-functions")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(functionsDir) }()

	props := planner.Props{
		Configuration: configuration,
		Functions:     functionsDir,
		Arch:          "arm64",
		Emulator:      contextValue(app, "emulator", ""),
		Unpublished:   contextValue(app, "unpublished", "") == "true",
	}
	if props.Emulator != "" {
		props.Arch = runtime.GOARCH // An emulator runs the functions on this machine.
	}

	if err := artifacts.BuildFunctions(ctx, props.Functions, props.Arch, configuration); err != nil {
		return err
	}
	props.AgentDigest, err = agentDigest(ctx)
	if err != nil {
		return err
	}

	if _, err := planner.NewStack(app, props); err != nil {
		return fmt.Errorf("%s: %w", configPath, err)
	}
	app.Synth(nil)
	return nil
}

// contextValue returns a setting from CDK's context, or the fallback if it is not set.
func contextValue(app awscdk.App, key, fallback string) string {
	if value, ok := app.Node().TryGetContext(&key).(string); ok {
		return value
	}
	return fallback
}

// agentDigest builds the agent's image, and returns its digest. The command infra/publish pushes the same image.
func agentDigest(ctx context.Context) (string, error) {
	image, err := artifacts.AgentImage(ctx)
	if err != nil {
		return "", err
	}
	digest, err := image.Digest()
	if err != nil {
		return "", fmt.Errorf("compute the digest of the agent's image: %w", err)
	}
	return digest.String(), nil
}
