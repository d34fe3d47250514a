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

// stubbornVault fails its first deletion.
type stubbornVault struct {
	holds     bool
	deletions int
}

func (v *stubbornVault) Create(_ context.Context, name, _ string) (string, error) {
	v.holds = true
	return "arn:aws:secretsmanager:us-east-1:" + standin.Account + ":secret:" + name + "-abc123", nil
}

func (v *stubbornVault) Delete(context.Context, string) error {
	if v.deletions++; v.deletions == 1 {
		return errors.New("throttled")
	}
	v.holds = false
	return nil
}

func TestARefusedTaskIsNotGoneUntilItsLoginIsDeleted(t *testing.T) {
	s, vault, ctx := newSite(t), &stubbornVault{}, t.Context()
	s.runner.Vault = vault
	s.StandIn.SetFull(func(_, _ string) bool { return true })
	request := testkit.Request("executable: {spec: {image: '" + s.probe + "'}}")
	terms := testkit.Must(s.Plan(ctx, apitest.Sole("ada"), request)).Offers.Offers[0].Terms
	task := runner.Task{ID: runner.ID{Job: "private", Attempt: 1}, Terms: terms, Container: offer.Offer{Terms: terms}.Fill(request.Sections).Executable.Spec.Container, Until: time.Now().Add(time.Hour)}
	task.Container.Login = &document.Login{Username: "vera", Password: apitest.Password}
	testkit.Check(t, s.runner.Launch(ctx, task))

	if err := s.runner.Remove(ctx, task.ID); err == nil || !vault.holds || testkit.Must(s.runner.Observe(ctx, task.ID)).State != job.Spent {
		t.Errorf("got %v and %+v, want the task still to need removing", err, vault)
	}
	if err := s.runner.Remove(ctx, task.ID); err != nil || vault.holds || testkit.Must(s.runner.Observe(ctx, task.ID)).State != job.Gone {
		t.Errorf("got %v and %+v, want it gone", err, vault)
	}
}
