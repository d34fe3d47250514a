package ecs

import (
	"context"

	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
)

// Vault is Secrets Manager, which is the only place from which ECS takes the login for a private image.
// Both methods are safe to repeat.
type Vault interface {
	// Create stores a secret, and returns its ARN.
	Create(ctx context.Context, name, value string) (string, error)
	Delete(ctx context.Context, name string) error
}

// LoginPrefix returns the start of the names of the secrets that hold the logins of a stack's tasks.
func LoginPrefix(stack string) string {
	return "execplan/" + stack + "/login/"
}

func (r *Runner) loginSecretName(id runner.ID) string {
	return LoginPrefix(r.Stack) + id.String()
}

// storeLogin puts a task's login into a secret. It sets MayHaveLogin in the record first, so that Remove never misses a secret.
func (r *Runner) storeLogin(ctx context.Context, rec *record, login *document.Login) error {
	if err := r.update(ctx, rec, func(rec *record) { rec.MayHaveLogin = true }); err != nil {
		return err
	}

	// ECS reads only the user name and the password, so the login's Owner is left out.
	value := asJSON(document.Login{Username: login.Username, Password: login.Password})
	arn, err := r.Vault.Create(ctx, r.loginSecretName(rec.id), value)
	if err != nil {
		return err
	}
	if err := r.update(ctx, rec, func(rec *record) { rec.LoginARN = arn }); err != nil {
		return err
	}

	if rec.Closed {
		// The task has been removed meanwhile.
		// Remove may have tried to delete the secret, and cleared MayHaveLogin, before the secret existed.
		rec.MayHaveLogin = true
		return r.deleteLogin(ctx, rec)
	}
	return nil
}

// deleteLogin deletes a task's secret, if it may have one.
func (r *Runner) deleteLogin(ctx context.Context, rec *record) error {
	if !rec.MayHaveLogin {
		return nil
	}
	if err := r.Vault.Delete(ctx, r.loginSecretName(rec.id)); err != nil {
		return err
	}
	return r.update(ctx, rec, func(rec *record) { rec.MayHaveLogin = false })
}
