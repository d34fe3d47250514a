package planner

import (
	"github.com/aws/aws-cdk-go/awscdk/v2/awscloudwatch"
	"github.com/aws/aws-cdk-go/awscdk/v2/awscloudwatchactions"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsiam"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssns"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssnssubscriptions"
	"github.com/aws/aws-cdk-go/awscdk/v2/interfaces/interfacesawscloudwatch"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/internal/app/cloud/manifest/lambdas"
	"github.com/execplan/execplan/internal/platform/metrics"
	"github.com/execplan/execplan/internal/platform/metrics/cloudwatch"
)

// A dashboard is 24 units wide, and has three graphs in each row.
const (
	dashboardWidth = 24
	graphWidth     = dashboardWidth / 3
)

// alarmSpec describes an alarm, which goes off when its metric reaches its threshold.
type alarmSpec struct {
	id          string
	description string
	metric      awscloudwatch.Metric
	threshold   float64
}

func (p *Planner) addMonitoring() {
	topic := p.addAlarmTopic()

	var alarms []interfacesawscloudwatch.IAlarmRef
	for _, spec := range p.alarmSpecs() {
		alarm := spec.metric.CreateAlarm(p.Construct, &spec.id, &awscloudwatch.CreateAlarmOptions{
			AlarmDescription: &spec.description,
			Threshold:        &spec.threshold,
			// A period with no data counts as good.
			TreatMissingData: awscloudwatch.TreatMissingData_NOT_BREACHING,
			// One bad period among the last three is enough. A metric that is read from a log may arrive late.
			DatapointsToAlarm: jsii.Number(1),
			EvaluationPeriods: jsii.Number(3),
		})
		alarm.AddAlarmAction(awscloudwatchactions.NewSnsAction(topic))
		alarms = append(alarms, alarm)
	}

	p.addDashboard(alarms)
}

// addAlarmTopic adds the topic to which all alarms are sent, and subscribes the operator's email address if there is one.
func (p *Planner) addAlarmTopic() awssns.Topic {
	topic := awssns.NewTopic(p.Construct, new("Alarms"), &awssns.TopicProps{EnforceSSL: new(true)})

	// EnforceSSL gives the topic a policy of its own. That replaces the default policy, which lets alarms publish.
	topic.AddToResourcePolicy(awsiam.NewPolicyStatement(&awsiam.PolicyStatementProps{
		Principals: &[]awsiam.IPrincipal{awsiam.NewServicePrincipal(new("cloudwatch.amazonaws.com"), nil)},
		Actions:    jsii.Strings("sns:Publish"),
		Resources:  &[]*string{topic.TopicArn()},
		Conditions: &map[string]any{"StringEquals": map[string]any{"aws:SourceAccount": p.stack.Account()}},
	}))

	if p.config.AWS.Alarms != "" {
		topic.AddSubscription(awssnssubscriptions.NewEmailSubscription(&p.config.AWS.Alarms, nil))
	}
	return topic
}

func (p *Planner) alarmSpecs() []alarmSpec {
	specs := []alarmSpec{
		{
			id:          "PromiseBroken",
			description: "An accepted job missed its start, or was lost. The reconcile function's log names it.",
			metric:      p.plannerMetric(metrics.PromisesBroken, "Sum"),
			threshold:   1,
		},
		{
			id:          "StuckJobs",
			description: "A job could not be advanced in five tries. The reconcile function's log says why.",
			metric:      p.deadWakeUps.MetricApproximateNumberOfMessagesVisible(nil),
			threshold:   1,
		},
		{
			id:          "LostEvents",
			description: "An event or a sweep did not get through to the reconcile function, or failed there.",
			metric:      p.deadEvents.MetricApproximateNumberOfMessagesVisible(nil),
			threshold:   1,
		},
		{
			id:          "Faults",
			description: "The API answered with a 5xx ten times in five minutes.",
			metric:      p.serverErrorCount,
			threshold:   10,
		},
	}

	// The order of the functions matters only because the dashboard lists the alarms in it.
	for _, row := range lambdaRowsStartingWith("uplink", lambdas.Reconcile) {
		if !row.Critical {
			continue
		}
		specs = append(specs, alarmSpec{
			id:          "Throttled-" + row.Name,
			description: "Lambda is refusing calls of the " + row.Name + " function. Raise the account's concurrency, and aws.reserve.",
			metric:      p.Functions[row.Name].MetricThrottles(nil),
			threshold:   10,
		})
	}
	return specs
}

func (p *Planner) addDashboard(alarms []interfacesawscloudwatch.IAlarmRef) {
	var durations, failures, throttles []awscloudwatch.IMetric
	for _, row := range lambdas.Functions {
		function := p.Functions[row.Name]
		labelled := &awscloudwatch.MetricOptions{Label: &row.Name}
		durations = append(durations, function.MetricDuration(labelled))
		failures = append(failures, function.MetricErrors(labelled))
		throttles = append(throttles, function.MetricThrottles(labelled))
	}

	rows := []*[]awscloudwatch.IWidget{
		{
			awscloudwatch.NewAlarmStatusWidget(&awscloudwatch.AlarmStatusWidgetProps{Alarms: &alarms, Width: jsii.Number(dashboardWidth)}),
		},
		{
			graph("Plans, accepts and jobs",
				p.plannerMetric(metrics.Plans, "Sum"), p.plannerMetric(metrics.Accepts, "Sum"), p.plannerMetric(metrics.JobsEnded, "Sum")),
			graph("Start error", p.plannerMetric(metrics.StartError, "p99"), p.plannerMetric(metrics.StartError, "Maximum")),
			graph("Promises broken", p.plannerMetric(metrics.PromisesBroken, "Sum")),
		},
		{
			graph("Calls and faults", p.requestCount, p.serverErrorCount),
			graph("Table", p.table.MetricConsumedReadCapacityUnits(nil), p.table.MetricConsumedWriteCapacityUnits(nil)),
			graph("Oldest wake-up", p.wakeUpQueue.MetricApproximateAgeOfOldestMessage(nil)),
		},
		{
			graph("Function time", durations...),
			graph("Function errors", failures...),
			graph("Function throttles", throttles...),
		},
	}
	awscloudwatch.NewDashboard(p.Construct, new("Dashboard"), &awscloudwatch.DashboardProps{Widgets: &rows})
}

// plannerMetric refers to one of the metrics that the planner's own code publishes.
// statistic says how CloudWatch combines the values of each period, such as "Sum", or "p99" for the 99th percentile.
func (p *Planner) plannerMetric(metric metrics.Metric, statistic string) awscloudwatch.Metric {
	return awscloudwatch.NewMetric(&awscloudwatch.MetricProps{
		Namespace:     new(cloudwatch.Namespace),
		MetricName:    &metric.CloudWatchName,
		DimensionsMap: &map[string]*string{cloudwatch.Dimension: &p.config.AWS.Stack},
		Statistic:     &statistic,
	})
}

func graph(title string, lines ...awscloudwatch.IMetric) awscloudwatch.IWidget {
	return awscloudwatch.NewGraphWidget(&awscloudwatch.GraphWidgetProps{Title: &title, Left: &lines, Width: jsii.Number(graphWidth)})
}
