package ecs_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/localstack/standin"
)

// flakyVault fails the first time that it is asked to delete a secret.
type flakyVault struct {
	hasSecret bool
	deletions int
}

func (v *flakyVault) Create(_ context.Context, name, _ string) (string, error) {
	v.hasSecret = true
	return "arn:aws:secretsmanager:us-east-1:" + standin.Account + ":secret:" + name + "-abc123", nil
}

func (v *flakyVault) Delete(context.Context, string) error {
	v.deletions++
	if v.deletions == 1 {
		return errors.New("throttled")
	}
	v.hasSecret = false
	return nil
}

func TestARefusedTaskIsNotGoneUntilItsLoginIsDeleted(t *testing.T) {
	s := newSite(t)
	ctx := t.Context()
	vault := &flakyVault{}
	s.runner.Vault = vault
	s.StandIn.SetNoCapacity(noCapacity)

	request := testkit.Request("executable: {spec: {image: '" + s.probeImage + "'}}")
	terms := testkit.Must(s.Plan(ctx, ada, request)).Offers.Offers[0].Terms
	container := offer.Offer{Terms: terms}.Fill(request.Sections).Executable.Spec.Container
	container.Login = &document.Login{Username: "vera", Password: apitest.Password}
	task := runner.Task{
		ID:        runner.ID{Job: "private", Attempt: 1},
		Terms:     terms,
		Container: container,
		Until:     time.Now().Add(time.Hour),
	}
	testkit.Check(t, s.runner.Launch(ctx, task))

	if err := s.runner.Remove(ctx, task.ID); err == nil {
		t.Error("the first Remove reported no error, although it could not delete the login")
	}
	testkit.Equal(t, "whether the secret exists after the first Remove", vault.hasSecret, true)
	testkit.Equal(t, "the state after the first Remove", testkit.Must(s.runner.Observe(ctx, task.ID)).State, job.Spent)

	testkit.Check(t, s.runner.Remove(ctx, task.ID))
	testkit.Equal(t, "whether the secret exists after the second Remove", vault.hasSecret, false)
	testkit.Equal(t, "the state after the second Remove", testkit.Must(s.runner.Observe(ctx, task.ID)).State, job.Gone)
}
