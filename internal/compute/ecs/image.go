package ecs

import (
	"context"
	"errors"
	"fmt"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/entrypoint"
	"github.com/execplan/execplan/internal/compute/image"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

// resolved is an image pinned to what its name meant at launch.
type resolved struct {
	entrypoint.Image
	Reference string `json:"reference"`
}

// maxImageSettings leaves a task definition well within its limit of 64 KiB.
const maxImageSettings = 16 << 10

func (r *Runner) resolve(ctx context.Context, spec document.Container) (resolved, error) {
	ctx, cancel := context.WithTimeout(ctx, registryPatience)
	defer cancel()
	found, err := image.Describe(ctx, r.Registries, spec, image.Description{})
	if err != nil {
		return resolved{}, err
	}
	process, err := found.Process(spec)
	own := entrypoint.Image{Entrypoint: process.Entrypoint, Command: process.Command, StopSignal: process.StopSignal}
	if len(asJSON(own)) > maxImageSettings {
		err = fmt.Errorf("its entrypoint and command are longer than the limit of %d KiB", maxImageSettings>>10)
	}
	return resolved{own, spec.Repo + "/" + spec.Image + "@" + found.Digest.String()}, err
}

func (r *Runner) refuseImage(ctx context.Context, rec *record, spec document.Container, cause error) error {
	refused := &runner.RefusedError{Cause: fmt.Errorf("image %s: %w", spec.Reference(), cause)}
	if !errors.As(cause, new(*image.UnreachableError)) || outbound.Lasting(cause) {
		refused.Final = document.BadImage.Because("%v", refused)
	}
	rec.Over, rec.Trouble, rec.Final = true, refused.Error(), refused.Final
	if err := r.save(ctx, rec); errors.Is(err, store.ErrConflict) {
		return nil // someone else has got further with it
	} else if err != nil {
		return err
	}
	return refused
}
