package service

import (
	"context"

	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/model/document"
)

// What each secret is sealed for. These are part of the stored format.
const forPulling, forCallouts, forStorage = "login", "callouts", "storage"

func (s *Service) seal(ctx context.Context, request document.Request) (sealed document.Sealed, err error) {
	if login := request.Login(); login != nil {
		sealed.Login, err = s.config.Seal.Seal(ctx, forPulling, login)
	}
	if secrets := request.CalloutSecrets(); secrets != nil && err == nil {
		sealed.Callouts, err = s.config.Seal.Seal(ctx, forCallouts, secrets)
	}
	if keys := request.Resources.StorageKeys(); keys != nil && err == nil {
		sealed.Storage, err = s.config.Seal.Seal(ctx, forStorage, keys)
	}
	return sealed, err
}

// mountsOf returns a job's storage with its keys.
func (s *Service) mountsOf(ctx context.Context, j job.Job) ([]agentmsg.Mount, error) {
	var keys map[string]document.StorageKeys
	err := s.config.Seal.Open(ctx, forStorage, j.Sealed.Storage, &keys)
	mounts := j.Mounts()
	for i := range mounts {
		mounts[i].Keys = keys[mounts[i].Name]
	}
	return mounts, err
}

// loginOf returns nil for a job that has none, or no longer needs it.
func (s *Service) loginOf(ctx context.Context, j job.Job) (login *document.Login, err error) {
	if err = s.config.Seal.Open(ctx, forPulling, j.Sealed.Login, &login); login != nil {
		login.Owner = j.Owner
	}
	return login, err
}

// calloutSecretsOf returns those of each of a job's callouts.
func (s *Service) calloutSecretsOf(ctx context.Context, j job.Job) ([]document.CalloutSecrets, error) {
	secrets := make([]document.CalloutSecrets, len(j.Request.Callouts))
	return secrets, s.config.Seal.Open(ctx, forCallouts, j.Sealed.Callouts, &secrets)
}
