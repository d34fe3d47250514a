package reconcile_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/booking"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/executiontest"
)

// sealedSecrets says which kinds of secret are in the store.
type sealedSecrets struct{ login, callouts bool }

// expectSealed checks that the store has one sealed copy of the wanted secrets of a job, and no secret in the clear.
func expectSealed(s *coretest.Sandbox, ident, when string, want sealedSecrets) {
	s.T.Helper()
	stored := executiontest.StoredJob(s, ident) + executiontest.StoredOffers(s, ident)
	if strings.Contains(stored, "marker") || strings.Count(stored, `"sealed"`) > 1 {
		s.T.Errorf("%s, a secret is stored in the clear, or twice: %s", when, stored)
	}
	got := sealedSecrets{login: strings.Contains(stored, `"login":"`), callouts: strings.Contains(stored, `"callouts":"`)}
	testkit.Equal(s.T, "the stored secrets "+when, got, want)
}

func TestEachSecretIsSealedAndLastsOnlyUntilItsStep(t *testing.T) {
	s := coretest.New(t)
	receiver := apitest.NewReceiver(t)

	// The first offer loses its slot, so the new offers must take over its secrets.
	firstOffer := executiontest.PlanWithSecrets(s, receiver)
	rival := executiontest.Book(s, executiontest.WholePool)
	_, err := s.Accept(t.Context(), executiontest.Owner, firstOffer)
	slotGone, isSlotGone := errors.AsType[*booking.SlotGoneError](err)
	if !isSlotGone {
		t.Fatalf("got %v, want the slot to be gone", err)
	}
	ident := slotGone.Fresh.Offers[0].Ident
	expectSealed(s, ident, "after the offer", sealedSecrets{login: true, callouts: true})

	executiontest.Cancel(s, rival)
	accepted := testkit.Must(s.Accept(t.Context(), executiontest.Owner, ident))
	executiontest.AdvanceTo(s, accepted.Start.Start)
	s.MustReconcile(ident)
	expectSealed(s, ident, "after the launch", sealedSecrets{login: true, callouts: true})

	task := s.Runner.TasksOf(ident)[0]
	credentials := agentmsg.Credentials{Job: ident, Token: task.Token, Attempt: 1, Agent: "played"}
	orders := testkit.Must(s.Report(t.Context(), credentials, agentmsg.Report{Pulling: true}))
	testkit.Equal(t, "the runner's password", task.Container.Login.Password, executiontest.Secret)
	testkit.Equal(t, "the login of an agent that does not pull", orders.Login, nil)

	agent := s.Start(ident)
	s.MustReconcile(ident)
	expectSealed(s, ident, "after the start", sealedSecrets{callouts: true})

	agent.Exit(0, nil)
	executiontest.DeliverAll(s, ident)
	expectSealed(s, ident, "after the last callout", sealedSecrets{})
	testkit.Equal(t, "the last callout's header", receiver.Calls()[2].Header.Get("X-Key"), executiontest.Secret)
}

func TestWithAnotherKeyAJobFailsAndSaysWhy(t *testing.T) {
	s := coretest.New(t)
	receiver := apitest.NewReceiver(t)
	ident := executiontest.PlanWithSecrets(s, receiver)
	testkit.Must(s.Accept(t.Context(), executiontest.Owner, ident))

	s.Config.Seal = &seal.Box{Key: func(context.Context) ([]byte, error) { return []byte("another"), nil }}
	s.Service = coretest.NewService(s.Config)
	s.MustReconcile(ident)
	executiontest.DeliverAll(s, ident)

	job := executiontest.Job(s, ident)
	testkit.Equal(t, "the job's status", job.Status, document.Failed)
	executiontest.ExpectContains(t, "the job's reason", job.Reason.Text, "key has changed")
	executiontest.ExpectContains(t, "the last callout's error", job.Deliveries[1].Error, "key has changed")
	testkit.Equal(t, "the number of callouts sent", len(receiver.Calls()), 0)
}
