package planner

import (
	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsdynamodb"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslogs"
	"github.com/aws/aws-cdk-go/awscdk/v2/awss3"

	"github.com/execplan/execplan/internal/platform/store/dynamo"
)

// storage holds the planner's data. It is kept when the stack is deleted.
type storage struct {
	table  awsdynamodb.Table
	bucket awss3.Bucket
}

// maxUploadAge is how long the bucket keeps an unfinished upload. The planner itself aborts the uploads that it
// knows of. This limit is for an upload that the planner did not record, because the planner crashed.
const maxUploadAge = 3 * day

func (p *Planner) addStorage() {
	p.table = awsdynamodb.NewTable(p.Construct, new("Table"), &awsdynamodb.TableProps{
		PartitionKey:        &awsdynamodb.Attribute{Name: new(dynamo.PartitionKey), Type: awsdynamodb.AttributeType_STRING},
		SortKey:             &awsdynamodb.Attribute{Name: new(dynamo.SortKey), Type: awsdynamodb.AttributeType_STRING},
		BillingMode:         awsdynamodb.BillingMode_PAY_PER_REQUEST,
		TimeToLiveAttribute: new(dynamo.ExpiresAttribute),
		Stream:              awsdynamodb.StreamViewType_NEW_IMAGE, // Each record has the item as it is after the write.
		Encryption:          awsdynamodb.TableEncryption_DEFAULT,  // This uses AWS's own key, which costs nothing.
		RemovalPolicy:       awscdk.RemovalPolicy_RETAIN_ON_UPDATE_OR_DELETE,

		PointInTimeRecoverySpecification: &awsdynamodb.PointInTimeRecoverySpecification{PointInTimeRecoveryEnabled: new(true)},
	})

	p.bucket = awss3.NewBucket(p.Construct, new("Blobs"), &awss3.BucketProps{
		Encryption:        awss3.BucketEncryption_S3_MANAGED,
		BlockPublicAccess: awss3.BlockPublicAccess_BLOCK_ALL(),
		LifecycleRules:    &[]*awss3.LifecycleRule{{AbortIncompleteMultipartUploadAfter: duration(maxUploadAge)}},
		EnforceSSL:        new(true),
		RemovalPolicy:     awscdk.RemovalPolicy_RETAIN_ON_UPDATE_OR_DELETE,
	})
	suppressNag(p.bucket, "S1", "Only the planner's functions and the URLs that they sign reach the bucket, "+
		"and the gateway already logs each call that leads there.")
}

// logRetentions maps each number of days that the configuration allows to CDK's name for it.
var logRetentions = map[int]awslogs.RetentionDays{
	1:   awslogs.RetentionDays_ONE_DAY,
	3:   awslogs.RetentionDays_THREE_DAYS,
	7:   awslogs.RetentionDays_ONE_WEEK,
	14:  awslogs.RetentionDays_TWO_WEEKS,
	30:  awslogs.RetentionDays_ONE_MONTH,
	90:  awslogs.RetentionDays_THREE_MONTHS,
	180: awslogs.RetentionDays_SIX_MONTHS,
	365: awslogs.RetentionDays_ONE_YEAR,
}

func (p *Planner) addLogGroup(name string) awslogs.LogGroup {
	return awslogs.NewLogGroup(p.Construct, new(name+"Logs"), &awslogs.LogGroupProps{
		Retention:     logRetentions[p.config.AWS.LogDays],
		RemovalPolicy: awscdk.RemovalPolicy_RETAIN_ON_UPDATE_OR_DELETE,
	})
}
