// Package cloud wires the planner for AWS Lambda. What only some functions need
// is in the packages under it, so that the others do not link it.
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
	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/platform/awssecrets"
	"github.com/execplan/execplan/internal/platform/metrics/cloudwatch"
	"github.com/execplan/execplan/internal/platform/store/dynamo"
	"github.com/execplan/execplan/internal/vospace/jobstorage"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// Home is what every function starts from.
type Home struct {
	AWS     aws.Config
	Config  config.Config
	Secrets awssecrets.Manager
	// Service has what every function needs. Each adds the other ports that it uses.
	Service service.Config

	Getenv func(string) string

	missing []error
}

// Builder makes one function's handler.
type Builder func(*Home) lambda.Handler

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

// Build makes a function's handler. It fails if the function reads a variable that is not set.
func Build(ctx context.Context, name string, build Builder, getenv func(string) string, log *slog.Logger) (lambda.Handler, error) {
	h := &Home{Getenv: getenv}
	text, err := os.ReadFile(filepath.Join(getenv("LAMBDA_TASK_ROOT"), manifest.ConfigFile))
	if err != nil {
		return nil, err
	}
	if h.Config, err = config.Read(text); err != nil {
		return nil, err
	}
	if h.Service.Catalogue, err = pools.Catalogue(h.Config); err != nil {
		return nil, err
	}
	if notebooks := &h.Service.Catalogue.Notebooks; notebooks.Origins == "" {
		notebooks.Closed = "it was deployed without an ingress"
	}
	// The name shows in the user agent, and so in CloudTrail.
	if h.AWS, err = awsconfig.LoadDefaultConfig(ctx, awsconfig.WithAppID("execplan-"+name)); err != nil {
		return nil, err
	}
	h.Service.Store = dynamo.Store{Client: dynamodb.NewFromConfig(h.AWS), Table: h.Setting(manifest.TableVariable)}
	h.Service.CheckHost, h.Service.Clock, h.Service.Log = h.Outbound().CheckHost, time.Now, log
	h.Service.Meter = cloudwatch.New(os.Stdout, h.Config.AWS.Stack, time.Now)
	h.Secrets = awssecrets.Manager{Client: secretsmanager.NewFromConfig(h.AWS)}
	h.Service.Policy, h.Service.Seal = h.Config.Policy, &seal.Box{Key: h.Secrets.Reader(getenv(manifest.KeyVariable))}
	h.Service.Storage = jobstorage.Keeper{Space: h.Space()}
	handler := build(h)
	return handler, errors.Join(h.missing...)
}

// Space returns the users' VOSpace, without the bucket. What it cannot do without that is left as chores.
func (h *Home) Space() *tree.Space {
	return &tree.Space{Store: h.Service.Store, Clock: h.Service.Clock}
}

// Outbound returns the addresses that users may have the planner call.
func (h *Home) Outbound() outbound.Policy { return outbound.Policy{Networks: h.Config.AllowNet} }

// Setting returns a variable that the stack must have set.
func (h *Home) Setting(name string) string {
	value := h.Getenv(name)
	if value == "" {
		h.missing = append(h.missing, fmt.Errorf("%s is not set", name))
	}
	return value
}

// Settings is Setting for a variable that holds JSON.
func (h *Home) Settings(name string, v any) {
	if text := h.Setting(name); text != "" {
		if err := json.Unmarshal([]byte(text), v); err != nil {
			h.missing = append(h.missing, fmt.Errorf("%s: %w", name, err))
		}
	}
}
