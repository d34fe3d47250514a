// Package awssecrets reads, creates and deletes secrets in AWS Secrets Manager.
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

// Manager is a client of Secrets Manager.
type Manager struct {
	Client *secretsmanager.Client
}

// Reader returns a function that reads the current value of one secret. id is the secret's name or its ARN.
func (m Manager) Reader(id string) func(context.Context) ([]byte, error) {
	return func(ctx context.Context) ([]byte, error) {
		output, err := m.Client.GetSecretValue(ctx, &secretsmanager.GetSecretValueInput{SecretId: &id})
		if err != nil {
			return nil, fmt.Errorf("secret %s: %w", id, err)
		}
		// A secret holds either text or bytes, never both.
		if output.SecretString != nil {
			return []byte(*output.SecretString), nil
		}
		return output.SecretBinary, nil
	}
}

// Create makes a secret, and returns its ARN. It is safe to repeat: the same arguments give the same secret.
func (m Manager) Create(ctx context.Context, name, value string) (arn string, err error) {
	// Secrets Manager recognises a repeated request by its token, so the token depends only on the name.
	token := fmt.Sprintf("%x", sha256.Sum256([]byte(name)))
	output, err := m.Client.CreateSecret(ctx, &secretsmanager.CreateSecretInput{
		Name:               &name,
		SecretString:       &value,
		ClientRequestToken: &token,
	})
	if err != nil {
		return "", fmt.Errorf("create secret %s: %w", name, err)
	}
	return aws.ToString(output.ARN), nil
}

// Delete removes a secret permanently, with no period for recovery. A secret that does not exist is not an error.
func (m Manager) Delete(ctx context.Context, name string) error {
	_, err := m.Client.DeleteSecret(ctx, &secretsmanager.DeleteSecretInput{SecretId: &name, ForceDeleteWithoutRecovery: new(true)})
	if _, missing := errors.AsType[*types.ResourceNotFoundException](err); missing {
		return nil
	}
	if err != nil {
		return fmt.Errorf("delete secret %s: %w", name, err)
	}
	return nil
}
