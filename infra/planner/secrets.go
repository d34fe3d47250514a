package planner

import (
	"slices"
	"strings"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssecretsmanager"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/internal/compute/ecs"
	"github.com/execplan/execplan/internal/federation/routing"
)

// The functions that seal or open the secrets of requests, and those that check credentials.
var (
	keyHolders  = []string{"plan", "jobs", "uplink", "callout", "reconcile", "flows", "portal"}
	doorkeepers = []string{"plan", "accept", "jobs", "vospace", "flows", "portal"}
)

func (p *Planner) addKey() {
	p.key = awssecretsmanager.NewSecret(p.Construct, new("Key"), &awssecretsmanager.SecretProps{
		Description:          new("execplan " + p.aws.Stack + ": seals the secrets in requests"),
		GenerateSecretString: &awssecretsmanager.SecretStringGenerator{PasswordLength: jsii.Number(64), ExcludePunctuation: new(true)},
		RemovalPolicy:        awscdk.RemovalPolicy_DESTROY, // which leaves the secrets in the table that is kept unreadable
	})
	excuse(p.key, "SMG4", "A new key could not open the secrets of booked jobs. Each of those is erased when its job is done with it.")
}

// holdsKey reports whether a function may read the key. A gateway also signs its tokens with that.
func (p *Planner) holdsKey(function string) bool {
	mints := slices.ContainsFunc(p.federation.Upstreams, func(u routing.Upstream) bool { return u.Credentials == routing.Mint })
	return slices.Contains(keyHolders, function) || mints && function == "accept"
}

// secretsOf returns the permission to read the secrets that a function needs, if it needs any.
func (p *Planner) secretsOf(function string) []permission {
	var arns []string
	if p.holdsKey(function) {
		arns = append(arns, *p.key.SecretArn())
	}
	switch id := p.htpasswd; {
	case id == "" || !slices.Contains(doorkeepers, function):
	case strings.HasPrefix(id, "arn:"):
		arns = append(arns, id)
	default:
		arns = append(arns, p.arn("secretsmanager", "secret:"+id+"-??????")) // AWS ends an ARN with six random characters
	}
	if arns == nil {
		return nil
	}
	return []permission{allow("secretsmanager:GetSecretValue").on(arns...)}
}

// logins stands for the secrets that are made for the tasks of private images.
func (p *Planner) logins() string {
	return p.arn("secretsmanager", "secret:"+ecs.LoginPrefix(p.aws.Stack)+"*")
}
