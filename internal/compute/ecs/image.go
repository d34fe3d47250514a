package ecs

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/execplan/execplan/internal/base/outbound"
	"github.com/execplan/execplan/internal/compute/entrypoint"
	"github.com/execplan/execplan/internal/compute/image"
	"github.com/execplan/execplan/internal/execution/runner"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/platform/store"
)

const (
	// registryTimeout limits the look-up of an image, so that one user's slow registry does not hold other jobs up for long.
	registryTimeout = 15 * time.Second
	// maxImageSettingsKiB limits the size of an image's entrypoint and command.
	// That keeps a task definition well within ECS's limit of 64 KiB.
	maxImageSettingsKiB = 16
)

// pinnedImage is the image that a job's image name meant when the task was first launched.
type pinnedImage struct {
	entrypoint.Image
	// Reference names the image by its digest.
	Reference string `json:"reference"`
}

// pinImage looks an image up in its registry. Users see the text of the errors, after refuseImage has put the image's name in front.
func (r *Runner) pinImage(ctx context.Context, spec document.Container) (pinnedImage, error) {
	ctx, cancel := context.WithTimeout(ctx, registryTimeout)
	defer cancel()

	description, err := image.Describe(ctx, r.RegistryTransport, spec, image.Description{})
	if err != nil {
		return pinnedImage{}, err
	}
	process, err := description.Process(spec)
	if err != nil {
		return pinnedImage{}, err
	}

	settings := entrypoint.Image{Entrypoint: process.Entrypoint, Command: process.Command, StopSignal: process.StopSignal}
	if len(asJSON(settings)) > maxImageSettingsKiB*1024 {
		return pinnedImage{}, fmt.Errorf("its entrypoint and command are longer than the limit of %d KiB", maxImageSettingsKiB)
	}
	return pinnedImage{Image: settings, Reference: spec.Repo + "/" + spec.Image + "@" + description.Digest.String()}, nil
}

// refuseImage records that a task will never be launched, because pinImage failed.
// The job fails too, unless the registry may soon be reachable again.
func (r *Runner) refuseImage(ctx context.Context, rec *record, spec document.Container, cause error) error {
	refusal := &runner.RefusedError{Cause: fmt.Errorf("image %s: %w", spec.Reference(), cause)}
	_, isUnreachable := errors.AsType[*image.UnreachableError](cause)
	if !isUnreachable || outbound.IsPermanent(cause) {
		refusal.Final = document.BadImage.Reasonf("%v", refusal)
	}

	rec.Closed = true
	rec.Refusal = refusal.Error()
	rec.JobFailure = refusal.Final
	err := r.save(ctx, rec)
	if errors.Is(err, store.ErrConflict) {
		return nil // Another caller has written the record first, and handles the task.
	}
	if err != nil {
		return err
	}
	return refusal
}
