package planner

import (
	"github.com/aws/aws-cdk-go/awscdk/v2/awscloudwatch"
	"github.com/aws/aws-cdk-go/awscdk/v2/awscloudwatchactions"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsiam"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslambda"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssns"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssnssubscriptions"
	"github.com/aws/aws-cdk-go/awscdk/v2/interfaces/interfacesawscloudwatch"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/infra/artifacts"
	"github.com/execplan/execplan/internal/platform/metrics"
	"github.com/execplan/execplan/internal/platform/metrics/cloudwatch"
)

func (p *Planner) addMonitoring() {
	topic := awssns.NewTopic(p.Construct, new("Alarms"), &awssns.TopicProps{EnforceSSL: new(true)})
	// A topic with a policy of its own no longer has the default one, which lets alarms publish.
	topic.AddToResourcePolicy(awsiam.NewPolicyStatement(&awsiam.PolicyStatementProps{
		Principals: &[]awsiam.IPrincipal{awsiam.NewServicePrincipal(new("cloudwatch.amazonaws.com"), nil)},
		Actions:    jsii.Strings("sns:Publish"), Resources: &[]*string{topic.TopicArn()},
		Conditions: &map[string]any{"StringEquals": map[string]any{"aws:SourceAccount": p.stack.Account()}},
	}))
	if p.aws.Alarms != "" {
		topic.AddSubscription(awssnssubscriptions.NewEmailSubscription(&p.aws.Alarms, nil))
	}

	var alarms []interfacesawscloudwatch.IAlarmRef
	alarm := func(id, meaning string, metric awscloudwatch.Metric, threshold float64) {
		a := metric.CreateAlarm(p.Construct, &id, &awscloudwatch.CreateAlarmOptions{
			AlarmDescription: &meaning, Threshold: &threshold, TreatMissingData: awscloudwatch.TreatMissingData_NOT_BREACHING,
			DatapointsToAlarm: jsii.Number(1), EvaluationPeriods: jsii.Number(3), // a metric from a log may come late
		})
		a.AddAlarmAction(awscloudwatchactions.NewSnsAction(topic))
		alarms = append(alarms, a)
	}
	ours := func(m metrics.Metric, statistic string) awscloudwatch.Metric {
		return awscloudwatch.NewMetric(&awscloudwatch.MetricProps{
			Namespace: new(cloudwatch.Namespace), MetricName: &m.Name, DimensionsMap: &map[string]*string{cloudwatch.Dimension: &p.aws.Stack}, Statistic: &statistic,
		})
	}
	alarm("PromiseBroken", "An accepted job missed its start, or was lost. The reconcile function's log names it.", ours(metrics.Broken, "Sum"), 1)
	alarm("StuckJobs", "A job could not be advanced in five tries. The reconcile function's log says why.", p.deadWakeUps.MetricApproximateNumberOfMessagesVisible(nil), 1)
	alarm("LostEvents", "An event or a sweep did not get through to the reconcile function, or failed there.", p.deadEvents.MetricApproximateNumberOfMessagesVisible(nil), 1)
	alarm("Faults", "The API answered with a 5xx ten times in five minutes.", p.faults, 10)

	for _, name := range promiseKeepers {
		alarm("Throttled-"+name, "Lambda is refusing calls of the "+name+" function. Raise the account's concurrency, and aws.reserve.", p.Functions[name].MetricThrottles(nil), 10)
	}

	graph := func(title string, metrics ...awscloudwatch.IMetric) awscloudwatch.IWidget {
		return awscloudwatch.NewGraphWidget(&awscloudwatch.GraphWidgetProps{Title: &title, Left: &metrics, Width: jsii.Number(8)})
	}
	each := func(metric func(awslambda.Function, *awscloudwatch.MetricOptions) awscloudwatch.Metric) (all []awscloudwatch.IMetric) {
		for _, name := range artifacts.Functions {
			all = append(all, metric(p.Functions[name], &awscloudwatch.MetricOptions{Label: &name}))
		}
		return all
	}
	awscloudwatch.NewDashboard(p.Construct, new("Dashboard"), &awscloudwatch.DashboardProps{Widgets: &[]*[]awscloudwatch.IWidget{
		{awscloudwatch.NewAlarmStatusWidget(&awscloudwatch.AlarmStatusWidgetProps{Alarms: &alarms, Width: jsii.Number(24)})},
		{
			graph("Plans, accepts and jobs", ours(metrics.Plans, "Sum"), ours(metrics.Accepts, "Sum"), ours(metrics.Ended, "Sum")),
			graph("Start error", ours(metrics.StartError, "p99"), ours(metrics.StartError, "Maximum")),
			graph("Promises broken", ours(metrics.Broken, "Sum")),
		},
		{
			graph("Calls and faults", p.calls, p.faults),
			graph("Table", p.table.MetricConsumedReadCapacityUnits(nil), p.table.MetricConsumedWriteCapacityUnits(nil)),
			graph("Oldest wake-up", p.queue.MetricApproximateAgeOfOldestMessage(nil)),
		},
		{
			graph("Function time", each(awslambda.Function.MetricDuration)...),
			graph("Function errors", each(awslambda.Function.MetricErrors)...),
			graph("Function throttles", each(awslambda.Function.MetricThrottles)...),
		},
	}})
}
