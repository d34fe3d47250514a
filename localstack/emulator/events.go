package emulator

import (
	"context"
	"log/slog"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/eventbridge"
	"github.com/aws/aws-sdk-go-v2/service/lambda"
	lambdatypes "github.com/aws/aws-sdk-go-v2/service/lambda/types"
)

func (e *Emulator) emit(event []byte) {
	deliver := func() {
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		if err := e.route(ctx, event); err != nil {
			slog.Warn("an event of the stand-in was not delivered", "error", err)
		}
	}
	e.mutex.Lock()
	meddle := e.events
	e.mutex.Unlock()
	if meddle == nil {
		deliver()
	} else {
		meddle(deliver)
	}
}

// route does what EventBridge would, since only AWS itself may put an event from ECS or
// EC2 on a bus: it invokes the targets of the deployed rules whose pattern matches.
func (e *Emulator) route(ctx context.Context, event []byte) error {
	bus := eventbridge.NewFromConfig(e.AWS)
	rules, err := bus.ListRules(ctx, &eventbridge.ListRulesInput{})
	if err != nil {
		return err
	}
	for _, rule := range rules.Rules {
		if aws.ToString(rule.EventPattern) == "" {
			continue
		}
		tested, err := bus.TestEventPattern(ctx, &eventbridge.TestEventPatternInput{EventPattern: rule.EventPattern, Event: aws.String(string(event))})
		if err == nil && tested.Result {
			err = e.Fire(ctx, *rule.Name, event)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Fire invokes the targets of a rule with an event, or with their own input if they have one.
func (e *Emulator) Fire(ctx context.Context, rule string, event []byte) error {
	targets, err := eventbridge.NewFromConfig(e.AWS).ListTargetsByRule(ctx, &eventbridge.ListTargetsByRuleInput{Rule: &rule})
	if err != nil {
		return err
	}
	for _, target := range targets.Targets {
		in := &lambda.InvokeInput{FunctionName: target.Arn, InvocationType: lambdatypes.InvocationTypeEvent, Payload: event}
		if aws.ToString(target.Input) != "" {
			in.Payload = []byte(*target.Input)
		}
		if _, err := lambda.NewFromConfig(e.AWS).Invoke(ctx, in); err != nil {
			return err
		}
	}
	return nil
}
