package jobcmd

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/app/cli/command"
	"github.com/execplan/execplan/internal/app/cli/copier"
	"github.com/execplan/execplan/internal/app/cli/jobrequest"
	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/execution/executable/notebook"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// uploadInputs copies each input to a folder of its own in the user's VOSpace. A single file keeps its name in that folder.
func (r *runCommand) uploadInputs(ctx context.Context, uploader copier.Copier) error {
	for _, input := range r.request.Inputs {
		destination := r.request.UploadDir.Join(input.Storage)
		info, err := os.Stat(input.LocalPath)
		if err == nil && !info.IsDir() {
			destination = destination.Join(filepath.Base(input.LocalPath))
		}

		if err := uploader.Upload(ctx, input.LocalPath, destination); err != nil {
			return fmt.Errorf("upload %s: %w", input.LocalPath, err)
		}
	}
	return nil
}

// deleteInputs deletes what uploadInputs stored, unless the job may still need it.
// A failure is only a warning, since the command's work is already over.
func (r *runCommand) deleteInputs(planner *client.Client) {
	if len(r.request.Inputs) == 0 || r.jobMayBeRunning {
		return
	}
	err := planner.VOSpace().Delete(r.cmd.Context(), r.request.UploadDir)
	if err != nil && !vos.IsNotFound(err) {
		r.alerts.Warnf("the inputs are still in %s%s: %v", vos.ShortPrefix, r.request.UploadDir, err)
	}
}

// downloadOutputs downloads the results of a job that has ended. If one output fails, it still tries the others.
func (r *runCommand) downloadOutputs(planner *client.Client, job document.Job) error {
	r.warnOfStorageLeftBehind(planner, job)
	outputs := r.outputsToDownload(planner, job)
	if len(outputs) == 0 || job.ResultCount == 0 {
		return nil
	}

	ctx, stop := command.WithInterrupt(r.cmd.Context())
	defer stop()
	// If the listing fails partway, the results that were listed are still downloaded.
	results, listErr := planner.Results(ctx, job.Ident)
	failures := []error{listErr}

	downloader := copier.New(planner, r.cmd, r.quiet)
	for _, output := range outputs {
		// The ID of a result starts with the name of its storage.
		prefix := output.Storage + "/"
		isInOutput := func(result document.Result) bool { return strings.HasPrefix(result.ID, prefix) }
		if slices.ContainsFunc(results, isInOutput) {
			failures = append(failures, downloader.DownloadResults(ctx, results, prefix, output.LocalPath))
		}
	}
	return errors.Join(failures...)
}

// outputsToDownload returns the outputs that the user named. It adds the following, each in a subfolder of resultsDirName:
//
//   - the workspace of a notebook;
//   - all the job's storage in the VOSpace of an embedded planner, which would be lost when that planner ends.
func (r *runCommand) outputsToDownload(planner *client.Client, job document.Job) []jobrequest.Folder {
	outputs := slices.Clone(r.request.Outputs)
	for _, storage := range job.Resources.Storage {
		isWorkspace := r.request.IsNotebook && storage.Name == workspaceStorage(job)
		isWanted := isWorkspace || r.embedded != nil
		isListed := slices.ContainsFunc(outputs, func(output jobrequest.Folder) bool { return output.Storage == storage.Name })
		if isWanted && !isListed && isInVOSpaceOf(planner, storage) {
			localPath := filepath.Join(resultsDirName(job), storage.Name)
			outputs = append(outputs, jobrequest.Folder{Storage: storage.Name, LocalPath: localPath})
		}
	}
	return outputs
}

// resultsDirName returns "results-" and the first eight characters of the job's ident.
func resultsDirName(job document.Job) string {
	return fmt.Sprintf("results-%.8s", job.Ident)
}

// warnOfStorageLeftBehind warns of storage in another service that the planner should delete when the storage's lifetime is over.
// It warns only for an embedded planner, which ends with the command and so never deletes that storage.
func (r *runCommand) warnOfStorageLeftBehind(planner *client.Client, job document.Job) {
	if r.embedded == nil {
		return
	}
	for _, storage := range job.Resources.Storage {
		if storage.DeletedByPlanner() && !isInVOSpaceOf(planner, storage) {
			r.alerts.Warnf("%s will not be deleted, since this planner ends with the command", storage.DescribeLocation())
		}
	}
}

func isInVOSpaceOf(planner *client.Client, storage document.Storage) bool {
	return storage.Spec.Endpoint == planner.URL+document.VOSpaceRoot
}

// workspaceStorage returns the name of the storage in which a job's notebook is saved. It is empty for any other kind of job.
func workspaceStorage(job document.Job) string {
	if job.Executable.Type != document.JupyterNotebook {
		return ""
	}
	for _, compute := range job.Resources.Compute {
		for _, volume := range compute.Volumes {
			if volume.Path == notebook.Workspace {
				return volume.Resource
			}
		}
	}
	return ""
}

// explainFailedDownload adds to an error how the user can still get the results.
// If the planner is embedded, it also makes that planner keep its data folder.
func (r *runCommand) explainFailedDownload(job document.Job, cause error) error {
	if r.embedded == nil {
		return fmt.Errorf("%w\nTry again with: execplan get %s", cause, job.Href)
	}
	dataDir := r.embedded.Keep()
	return fmt.Errorf("%w\nThe results are kept. To reach them, run \"execplan serve --data %s\", and then \"execplan get %s\"",
		cause, dataDir, job.Ident)
}
