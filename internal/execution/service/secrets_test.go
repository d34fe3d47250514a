package service_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
)

func planWithSecrets(s *coretest.Sandbox, r *apitest.Receiver) string {
	request := "executable: {spec: {image: example.org/tool, login: {username: vera, password: marker-secret}}}\n" + wholePool + calloutsTo(r)
	return testkit.Must(s.Plan(s.T.Context(), owner, testkit.Request(request))).Offers.Offers[0].Ident
}

func TestEachSecretIsSealedAndLastsOnlyUntilItsStep(t *testing.T) {
	s, r := coretest.New(t), apitest.NewReceiver(t)
	var ident string
	expect := func(when string, login, callouts bool) {
		t.Helper()
		raw := stored(s, "job/"+ident) + stored(s, "offers/"+offer.SetOf(ident))
		if strings.Contains(raw, "marker") || strings.Count(raw, `"sealed"`) > 1 || strings.Contains(raw, `"login":"`) != login || strings.Contains(raw, `"callouts":"`) != callouts {
			t.Errorf("%s: got %s", when, raw)
		}
	}
	// Fresh offers take over the secrets of one whose slot is gone.
	ident = planWithSecrets(s, r)
	rival := mustBook(s, wholePool)
	_, err := s.Accept(t.Context(), owner, ident)
	gone, _ := errors.AsType[*service.SlotGoneError](err)
	ident = gone.Fresh.Offers[0].Ident
	expect("offered", true, true)
	testkit.Must(s.Cancel(t.Context(), owner, rival))
	s.Look(rival)

	s.Clock.Advance(testkit.Must(s.Accept(t.Context(), owner, ident)).Start.Start.Sub(s.Now()))
	s.Look(ident)
	expect("launched", true, true)
	task := s.Runner.Of(ident)[0]
	orders := testkit.Must(s.Report(t.Context(), agentmsg.Credentials{Job: ident, Token: task.Token, Attempt: 1, Agent: "played"}, agentmsg.Report{Pulling: true}))
	if task.Container.Login.Password != "marker-secret" || orders.Login != nil {
		t.Errorf("the runner got %+v, and an agent that does not pull got %+v", task.Container.Login, orders.Login)
	}
	agent := s.Start(ident)
	s.Look(ident)
	expect("running", false, true)
	agent.Exit(0, nil)
	deliver(s, ident)
	if expect("delivered", false, false); r.Calls()[2].Header.Get("X-Key") != "marker-secret" {
		t.Errorf("the last callout had %v", r.Calls()[2].Header)
	}
}

func TestOffersWithSecretsAreSoonForgotten(t *testing.T) {
	s := coretest.New(t)
	ident := planWithSecrets(s, apitest.NewReceiver(t))
	s.Clock.Advance(16 * time.Minute)
	if _, err := s.Job(t.Context(), owner, ident); fault.CodeOf(err) != fault.NotFound {
		t.Errorf("got %v", err)
	}
}

func TestWithAnotherKeyAJobFailsAndSaysWhy(t *testing.T) {
	s, r := coretest.New(t), apitest.NewReceiver(t)
	ident := testkit.Must(s.Accept(t.Context(), owner, planWithSecrets(s, r))).Ident
	s.Config.Seal = &seal.Box{Key: func(context.Context) ([]byte, error) { return []byte("another"), nil }}
	s.Service = service.New(s.Config)
	s.Look(ident)
	deliver(s, ident)
	j := mustRead(s, ident)
	if j.Status != document.Failed || !strings.Contains(j.Reason.Text, "key has changed") || !strings.Contains(j.Deliveries[1].Error, "key has changed") || len(r.Calls()) > 0 {
		t.Errorf("got %s (%+v) with %+v", j.Status, j.Reason, j.Deliveries)
	}
}
