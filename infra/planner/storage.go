package planner

import (
	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awsdynamodb"
	"github.com/aws/aws-cdk-go/awscdk/v2/awslogs"
	"github.com/aws/aws-cdk-go/awscdk/v2/awss3"

	"github.com/execplan/execplan/internal/platform/store/dynamo"
)

// storage is what outlives the stack.
type storage struct {
	table  awsdynamodb.Table
	bucket awss3.Bucket
}

func (p *Planner) addStorage() {
	p.table = awsdynamodb.NewTable(p.Construct, new("Table"), &awsdynamodb.TableProps{
		PartitionKey:                     &awsdynamodb.Attribute{Name: new(dynamo.PartitionKey), Type: awsdynamodb.AttributeType_STRING},
		SortKey:                          &awsdynamodb.Attribute{Name: new(dynamo.SortKey), Type: awsdynamodb.AttributeType_STRING},
		BillingMode:                      awsdynamodb.BillingMode_PAY_PER_REQUEST,
		TimeToLiveAttribute:              new(dynamo.Expires),
		Stream:                           awsdynamodb.StreamViewType_NEW_IMAGE,
		Encryption:                       awsdynamodb.TableEncryption_DEFAULT, // with AWS's own key, which costs nothing
		PointInTimeRecoverySpecification: &awsdynamodb.PointInTimeRecoverySpecification{PointInTimeRecoveryEnabled: new(true)},
		RemovalPolicy:                    awscdk.RemovalPolicy_RETAIN_ON_UPDATE_OR_DELETE,
	})
	p.bucket = awss3.NewBucket(p.Construct, new("Blobs"), &awss3.BucketProps{
		Encryption:        awss3.BucketEncryption_S3_MANAGED,
		BlockPublicAccess: awss3.BlockPublicAccess_BLOCK_ALL(),
		// The planner gives up the uploads that it knows of. This is for one that a crash kept from it.
		LifecycleRules: &[]*awss3.LifecycleRule{{AbortIncompleteMultipartUploadAfter: seconds(3 * 24 * 3600)}},
		EnforceSSL:     new(true),
		RemovalPolicy:  awscdk.RemovalPolicy_RETAIN_ON_UPDATE_OR_DELETE,
	})
	excuse(p.bucket, "S1", "Only the planner's functions and the URLs that they sign reach the bucket, and the gateway already logs each call that leads there.")
}

var retentions = map[int]awslogs.RetentionDays{
	1: awslogs.RetentionDays_ONE_DAY, 3: awslogs.RetentionDays_THREE_DAYS, 7: awslogs.RetentionDays_ONE_WEEK, 14: awslogs.RetentionDays_TWO_WEEKS,
	30: awslogs.RetentionDays_ONE_MONTH, 90: awslogs.RetentionDays_THREE_MONTHS, 180: awslogs.RetentionDays_SIX_MONTHS, 365: awslogs.RetentionDays_ONE_YEAR,
}

func (p *Planner) logGroup(name string) awslogs.LogGroup {
	return awslogs.NewLogGroup(p.Construct, new(name+"Logs"), &awslogs.LogGroupProps{
		Retention: retentions[p.aws.LogDays], RemovalPolicy: awscdk.RemovalPolicy_RETAIN_ON_UPDATE_OR_DELETE,
	})
}
