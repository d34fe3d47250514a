package ecs

import (
	"context"
	"slices"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/ecs/types"

	"github.com/execplan/execplan/internal/model/document"
)

// Vault holds the logins of private images, since ECS takes them from nowhere else. Both methods may be repeated.
type Vault interface {
	Create(ctx context.Context, name, value string) (arn string, _ error)
	Delete(ctx context.Context, name string) error
}

// LoginPrefix starts the name of each secret that a stack makes for a task.
func LoginPrefix(stack string) string { return "execplan/" + stack + "/login/" }

// depositLogin makes the task's secret. The record says so first, so that Remove never misses one.
func (r *Runner) depositLogin(ctx context.Context, rec *record, login *document.Login) error {
	if err := r.amend(ctx, rec, func(rec *record) { rec.Private = true }); err != nil {
		return err
	}
	arn, err := r.Vault.Create(ctx, LoginPrefix(r.Stack)+rec.id.String(), asJSON(document.Login{Username: login.Username, Password: login.Password}))
	if err == nil {
		err = r.amend(ctx, rec, func(rec *record) { rec.Login = arn })
	}
	if err == nil && rec.Over { // it was removed meanwhile
		rec.Private = true
		return r.withdrawLogin(ctx, rec)
	}
	return err
}

func (r *Runner) withdrawLogin(ctx context.Context, rec *record) error {
	if !rec.Private {
		return nil
	}
	if err := r.Vault.Delete(ctx, LoginPrefix(r.Stack)+rec.id.String()); err != nil {
		return err
	}
	return r.amend(ctx, rec, func(rec *record) { rec.Private = false })
}

// pulled reports whether the user's container has come up, so that its login has done its work.
func (s sighting) pulled() bool {
	return s.task != nil && slices.ContainsFunc(s.task.Containers, func(c types.Container) bool {
		return aws.ToString(c.Name) == userContainer && aws.ToString(c.LastStatus) == "RUNNING"
	})
}
