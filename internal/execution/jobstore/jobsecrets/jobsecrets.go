// Package jobsecrets seals the secrets of a request before it is stored, and opens them when its job needs them.
// To seal is to encrypt, and to open is to decrypt. The registry login is the user's login for pulling a private image.
package jobsecrets

import (
	"context"
	"fmt"

	"github.com/execplan/execplan/internal/base/seal"
	"github.com/execplan/execplan/internal/execution/agentmsg"
	"github.com/execplan/execplan/internal/execution/job"
	"github.com/execplan/execplan/internal/model/document"
)

// A secret is sealed for one purpose, and cannot be opened for another purpose. These names are part of the stored format.
const (
	purposeLogin    = "login"
	purposeCallouts = "callouts"
	purposeStorage  = "storage"
)

// Seal returns the sealed form of a request's registry login, callout secrets and storage keys.
func Seal(ctx context.Context, box *seal.Box, request document.Request) (document.Sealed, error) {
	var sealed document.Sealed
	var err error
	if login := request.Login(); login != nil {
		sealed.Login, err = box.Seal(ctx, purposeLogin, login)
		if err != nil {
			return document.Sealed{}, fmt.Errorf("seal the registry login: %w", err)
		}
	}
	if secrets := request.CalloutSecrets(); secrets != nil {
		sealed.Callouts, err = box.Seal(ctx, purposeCallouts, secrets)
		if err != nil {
			return document.Sealed{}, fmt.Errorf("seal the secrets of callouts: %w", err)
		}
	}
	if keys := request.Resources.StorageKeys(); keys != nil {
		sealed.Storage, err = box.Seal(ctx, purposeStorage, keys)
		if err != nil {
			return document.Sealed{}, fmt.Errorf("seal the storage keys: %w", err)
		}
	}
	return sealed, nil
}

// Mounts returns a job's storage with its keys. If the keys cannot be opened, it returns the error and the storage without keys.
func Mounts(ctx context.Context, box *seal.Box, current *job.Job) ([]agentmsg.Mount, error) {
	mounts := current.Mounts()
	var keys map[string]document.StorageKeys
	if err := box.Open(ctx, purposeStorage, current.Sealed.Storage, &keys); err != nil {
		return mounts, err
	}
	for i := range mounts {
		mounts[i].Keys = keys[mounts[i].Name]
	}
	return mounts, nil
}

// Login returns a job's registry login. It returns nil if the job has no login, or no longer needs the login.
func Login(ctx context.Context, box *seal.Box, current *job.Job) (*document.Login, error) {
	var login *document.Login
	if err := box.Open(ctx, purposeLogin, current.Sealed.Login, &login); err != nil {
		return nil, err
	}
	if login != nil {
		login.Owner = current.Owner
	}
	return login, nil
}

// Callouts returns the secrets of each of a job's callouts. If they cannot be opened, it returns the error and empty secrets.
func Callouts(ctx context.Context, box *seal.Box, current *job.Job) ([]document.CalloutSecrets, error) {
	secrets := make([]document.CalloutSecrets, len(current.Request.Callouts))
	err := box.Open(ctx, purposeCallouts, current.Sealed.Callouts, &secrets)
	return secrets, err
}
