// Package awssecrets keeps secrets in AWS Secrets Manager.
package awssecrets

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"
)

// Manager is Secrets Manager.
type Manager struct {
	Client *secretsmanager.Client
}

// Reader returns a function that reads one secret, by its name or its ARN.
func (m Manager) Reader(id string) func(context.Context) ([]byte, error) {
	return func(ctx context.Context) ([]byte, error) {
		out, err := m.Client.GetSecretValue(ctx, &secretsmanager.GetSecretValueInput{SecretId: &id})
		if err != nil {
			return nil, fmt.Errorf("secret %s: %w", id, err)
		}
		return append(out.SecretBinary, aws.ToString(out.SecretString)...), nil
	}
}

// Create makes a secret, and returns its ARN. Repeating it makes no other.
func (m Manager) Create(ctx context.Context, name, value string) (arn string, _ error) {
	token := fmt.Sprintf("%x", sha256.Sum256([]byte(name)))
	out, err := m.Client.CreateSecret(ctx, &secretsmanager.CreateSecretInput{Name: &name, SecretString: &value, ClientRequestToken: &token})
	if err != nil {
		return "", err
	}
	return aws.ToString(out.ARN), nil
}

// Delete removes a secret for good, if it exists.
func (m Manager) Delete(ctx context.Context, name string) error {
	_, err := m.Client.DeleteSecret(ctx, &secretsmanager.DeleteSecretInput{SecretId: &name, ForceDeleteWithoutRecovery: new(true)})
	if errors.As(err, new(*types.ResourceNotFoundException)) {
		return nil
	}
	return err
}
