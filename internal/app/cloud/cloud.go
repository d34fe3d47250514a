// Package cloud is the planner's home on AWS Lambda. It has what every function needs.
// What only some functions need is in the packages under it, so that the other functions do not link that code.
package cloud

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/aws/aws-lambda-go/lambda"
	"github.com/aws/aws-sdk-go-v2/aws"
	awsconfig "github.com/aws/aws-sdk-go-v2/config"
	"github.com/aws/aws-sdk-go-v2/service/dynamodb"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"github.com/execplan/execplan/internal/app/cloud/manifest"
	"github.com/execplan/execplan/internal/app/cloud/pools"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/app/server/core"
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/platform/awssecrets"
	"github.com/execplan/execplan/internal/platform/metrics/cloudwatch"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// Home is what every function is built from.
type Home struct {
	AWS aws.Config
	// Config is the operator's configuration.
	Config  config.Config
	Secrets awssecrets.Manager
	// Core has the ports that every function needs. A Builder adds the other ports that its function uses.
	Core core.Config
	// Getenv reads the function's environment.
	Getenv func(string) string

	// variableErrs has an error for each variable that was asked for, and is missing or malformed.
	variableErrs []error
}

// Builder makes one function's handler.
type Builder func(*Home) (lambda.Handler, error)

// Start runs a function in Lambda. It does not return.
func Start(name string, build Builder) {
	log := slog.New(slog.NewJSONHandler(os.Stderr, nil))
	slog.SetDefault(log)

	handler, err := Build(context.Background(), name, build, os.Getenv, log)
	if err != nil {
		log.Error("the function cannot start", "error", err)
		os.Exit(1)
	}
	lambda.Start(handler)
}

// Build makes a function's handler. It fails if the function needs a variable that is not set.
func Build(ctx context.Context, name string, build Builder, getenv func(string) string, log *slog.Logger) (lambda.Handler, error) {
	h := &Home{Getenv: getenv}
	if err := h.readConfig(); err != nil {
		return nil, err
	}

	// The function's name shows in the User-Agent header of each call to AWS, and so in CloudTrail, which is AWS's log of those calls.
	awsConfig, err := awsconfig.LoadDefaultConfig(ctx, awsconfig.WithAppID("execplan-"+name))
	if err != nil {
		return nil, fmt.Errorf("load the settings of the AWS clients: %w", err)
	}
	h.AWS = awsConfig
	h.addCommonPorts(log)

	// A missing variable is reported first, because it is the likely cause if the build has failed too.
	handler, buildErr := build(h)
	if err := errors.Join(errors.Join(h.variableErrs...), buildErr); err != nil {
		return nil, err
	}
	return handler, nil
}

// readConfig reads the operator's file, which is deployed beside the function's program.
func (h *Home) readConfig() error {
	// Lambda sets this variable to the folder that holds the program.
	text, err := os.ReadFile(filepath.Join(h.Getenv("LAMBDA_TASK_ROOT"), manifest.ConfigFile))
	if err != nil {
		return fmt.Errorf("read the configuration: %w", err)
	}
	h.Config, err = config.Read(text)
	if err != nil {
		return fmt.Errorf("%s: %w", manifest.ConfigFile, err)
	}

	h.Core.Policy = h.Config.Policy
	h.Core.Catalogue, err = pools.Catalogue(h.Config)
	if err != nil {
		return err
	}
	if h.Core.Catalogue.Notebooks.Origins == "" {
		// "It" is the planner. The ingress is the load balancer and the proxy that lead browsers to live notebooks.
		h.Core.Catalogue.Notebooks.WhyUnreachable = "it was deployed without an ingress"
	}
	return nil
}

func (h *Home) addCommonPorts(log *slog.Logger) {
	h.Secrets = awssecrets.Manager{Client: secretsmanager.NewFromConfig(h.AWS)}

	h.Core.Clock = time.Now
	h.Core.Log = log
	h.Core.Meter = cloudwatch.New(os.Stdout, h.Config.AWS.Stack, time.Now)
	h.Core.CheckHost = h.Outbound().CheckHost
	h.Core.Store = dynamo.Store{Client: dynamodb.NewFromConfig(h.AWS), Table: h.Variable(manifest.TableVariable)}
	h.Core.Storage = jobstorage.Service{Space: h.SpaceWithoutBlobs()}

	// The variable may be empty: the stack gives it only to the functions that may read the key.
	h.Core.Seal = &seal.Box{Key: h.Secrets.Reader(h.Getenv(manifest.KeyVariable))}
	h.Core.Runners = h.buildNamedRunners()
}

// SpaceWithoutBlobs returns the users' VOSpace, without its bucket.
// Work that needs the bucket, such as deleting a file's content, is queued, and the vospace function does it later.
func (h *Home) SpaceWithoutBlobs() *tree.Space {
	return &tree.Space{Store: h.Core.Store, Clock: h.Core.Clock}
}

// Outbound returns the policy that says which addresses the planner may call for users.
func (h *Home) Outbound() outbound.Policy {
	return outbound.Policy{Networks: h.Config.AllowNet}
}

// Variable returns an environment variable that the stack must have set. If it is not set, Build fails.
func (h *Home) Variable(name string) string {
	value := h.Getenv(name)
	if value == "" {
		h.variableErrs = append(h.variableErrs, fmt.Errorf("%s is not set", name))
	}
	return value
}

// DecodeVariable reads an environment variable that holds JSON into target. If it is not set or is malformed, Build fails.
func (h *Home) DecodeVariable(name string, target any) {
	text := h.Variable(name)
	if text == "" {
		return
	}
	if err := json.Unmarshal([]byte(text), target); err != nil {
		h.variableErrs = append(h.variableErrs, fmt.Errorf("%s: %w", name, err))
	}
}
