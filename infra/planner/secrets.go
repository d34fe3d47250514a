package planner

import (
	"strings"

	"github.com/aws/aws-cdk-go/awscdk/v2"
	"github.com/aws/aws-cdk-go/awscdk/v2/awssecretsmanager"
	"github.com/aws/jsii-runtime-go"

	"github.com/execplan/execplan/internal/app/cloud/manifest/lambdas"
	"github.com/execplan/execplan/internal/compute/ecs"
)

// keyLength is the number of random letters and digits in the key.
const keyLength = 64

// addKey adds the key that encrypts the secrets in users' requests.
func (p *Planner) addKey() {
	p.key = awssecretsmanager.NewSecret(p.Construct, new("Key"), &awssecretsmanager.SecretProps{
		Description: new("execplan " + p.config.AWS.Stack + ": seals the secrets in requests"),
		GenerateSecretString: &awssecretsmanager.SecretStringGenerator{
			PasswordLength:     jsii.Number(keyLength),
			ExcludePunctuation: new(true),
		},
		// The table outlives the stack. Deleting the key makes the secrets that are left in the table unreadable.
		RemovalPolicy: awscdk.RemovalPolicy_DESTROY,
	})
	suppressNag(p.key, "SMG4", "A new key could not open the secrets of booked jobs. Each of those is erased when its job is done with it.")
}

// secretPermissions let a function read the key and the password file, each only if the function needs it.
func (p *Planner) secretPermissions(row lambdas.Function) []permission {
	var arns []string
	if p.applies(row.NeedsKey) {
		arns = append(arns, *p.key.SecretArn())
	}
	if row.NeedsPasswords && p.config.SignIn.Htpasswd != "" {
		arns = append(arns, p.secretARN(p.config.SignIn.Htpasswd))
	}

	if len(arns) == 0 {
		return nil
	}
	return []permission{allow("secretsmanager:GetSecretValue").on(arns...)}
}

// secretARN returns an ARN pattern for a secret that the operator has given by its name or by its ARN.
func (p *Planner) secretARN(nameOrARN string) string {
	if strings.HasPrefix(nameOrARN, "arn:") {
		return nameOrARN
	}
	// AWS ends the ARN of a secret with six random characters.
	return p.arn("secretsmanager", "secret:"+nameOrARN+"-??????")
}

// allLoginSecrets returns an ARN pattern for the secrets with which ECS logs in to an image registry, to pull a task's private image.
func (p *Planner) allLoginSecrets() string {
	return p.arn("secretsmanager", "secret:"+ecs.LoginPrefix(p.config.AWS.Stack)+"*")
}
