package account

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/eventbridge"
	"github.com/aws/aws-sdk-go-v2/service/lambda"
	lambdatypes "github.com/aws/aws-sdk-go-v2/service/lambda/types"
)

const deliveryTimeout = time.Minute

// InterceptEvents has intercept called for each event of the stand-in. Its argument, deliver, sends that event to the stack's functions.
// intercept may call deliver late, many times or never. If intercept is nil, each event is delivered once.
func (a *Account) InterceptEvents(intercept func(deliver func())) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	a.interceptEvent = intercept
}

// emit receives the stand-in's events.
func (a *Account) emit(event []byte) {
	a.mutex.Lock()
	intercept := a.interceptEvent
	a.mutex.Unlock()

	if intercept == nil {
		a.deliver(event)
		return
	}
	intercept(func() { a.deliver(event) })
}

func (a *Account) deliver(event []byte) {
	ctx, cancel := context.WithTimeout(context.Background(), deliveryTimeout)
	defer cancel()
	if err := a.fireMatchingRules(ctx, event); err != nil {
		slog.Warn("an event of the stand-in was not delivered", "error", err)
	}
}

// fireMatchingRules does what EventBridge would do with an event. The event cannot simply be put on the bus,
// because only AWS itself may put an event there whose source is ECS or EC2.
// EventBridge is AWS's bus for events. A rule on the bus sends each event that matches its pattern to its targets.
func (a *Account) fireMatchingRules(ctx context.Context, event []byte) error {
	bus := eventbridge.NewFromConfig(a.AWS)
	listed, err := bus.ListRules(ctx, &eventbridge.ListRulesInput{})
	if err != nil {
		return fmt.Errorf("list the rules: %w", err)
	}

	for _, rule := range listed.Rules {
		if aws.ToString(rule.EventPattern) == "" {
			continue // This rule has a schedule instead.
		}
		input := &eventbridge.TestEventPatternInput{EventPattern: rule.EventPattern, Event: aws.String(string(event))}
		matched, err := bus.TestEventPattern(ctx, input)
		if err != nil {
			return fmt.Errorf("test the pattern of rule %s: %w", *rule.Name, err)
		}
		if !matched.Result {
			continue
		}
		if err := a.FireRule(ctx, *rule.Name, event); err != nil {
			return err
		}
	}
	return nil
}

// FireRule invokes the functions that a rule targets, and does not wait for them.
// Each function gets the event, unless the rule has a fixed input for that function.
func (a *Account) FireRule(ctx context.Context, rule string, event []byte) error {
	listed, err := eventbridge.NewFromConfig(a.AWS).ListTargetsByRule(ctx, &eventbridge.ListTargetsByRuleInput{Rule: &rule})
	if err != nil {
		return fmt.Errorf("list the targets of rule %s: %w", rule, err)
	}

	functions := lambda.NewFromConfig(a.AWS)
	for _, target := range listed.Targets {
		input := &lambda.InvokeInput{FunctionName: target.Arn, InvocationType: lambdatypes.InvocationTypeEvent, Payload: event}
		if aws.ToString(target.Input) != "" {
			input.Payload = []byte(*target.Input)
		}
		if _, err := functions.Invoke(ctx, input); err != nil {
			return fmt.Errorf("invoke a target of rule %s: %w", rule, err)
		}
	}
	return nil
}
