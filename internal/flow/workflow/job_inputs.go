package workflow

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/flow/jobstep"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/ivoa/votable"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

const (
	// inputsPath is the folder, in a job's container, where the job finds its files and tables.
	inputsPath = "/inputs"
	// inputStoragePrefix starts the name of each storage resource for inputs. The resource input-X is mounted at /inputs/X.
	inputStoragePrefix = "input-"
	// webInputsFolder is the folder under inputsPath that has all the files which come from URLs.
	webInputsFolder = "web"
	// tableFileName is the name of the file in which a job gets a table.
	tableFileName = "table.vot"

	// copiesFolderPrefix starts the name of the VOSpace folder in which a workflow keeps copies for its jobs to mount.
	copiesFolderPrefix = ".inputs-"
	// copyHashBytes is how much of a hash names the subfolder that holds one copy.
	copyHashBytes = 12
)

// jobInputs collects the storage resources through which a job gets the files and tables that its request names.
type jobInputs struct {
	attempt attempt
	// access is nil unless the job runs a tool.
	access *toolAccess
	// paths gives the path in the container of each script.File and script.Table that is already mounted.
	paths   map[any]string
	storage []document.Storage
}

// addTo mounts the collected storage resources in a request.
func (j *jobInputs) addTo(jobRequest *document.Request) {
	for _, storage := range j.storage {
		folder := strings.TrimPrefix(storage.Name, inputStoragePrefix)
		jobstep.Mount(jobRequest, storage, path.Join(inputsPath, folder), document.ReadOnly)
	}
}

// evaluateAndMount returns the value of an expression, with each file or table replaced by its path in the job's container.
func (j *jobInputs) evaluateAndMount(code script.Code) (any, error) {
	value, err := j.attempt.evaluate(code)
	if err != nil {
		return nil, err
	}

	var mountErr error
	withPaths := script.MapLeaves(value, func(leaf any) any {
		if mountErr == nil {
			leaf, mountErr = j.replaceByPath(leaf)
		}
		return leaf
	})
	if mountErr != nil {
		return nil, mountErr
	}
	return withPaths, nil
}

// replaceByPath mounts a file or a table, unless it is already mounted, and returns its path. It returns any other value as it is.
func (j *jobInputs) replaceByPath(value any) (any, error) {
	valueType := script.TypeOf(value)
	if valueType != script.DataHandler && valueType != script.VOTable {
		return value, nil
	}
	if containerPath, isMounted := j.paths[value]; isMounted {
		return containerPath, nil
	}

	file, isFile := value.(script.File)
	if !isFile { // The value is a table. Only the name of this stand-in is used.
		file = script.File{Name: tableFileName}
	}
	if isFile && j.access != nil {
		if err := j.access.checkFile(file); err != nil {
			return nil, err
		}
	}

	containerPath, err := j.mount(value, file.Name)
	if err != nil {
		return nil, fileError(file, err)
	}
	j.paths[value] = containerPath
	return containerPath, nil
}

// mount adds storage for a file or a table, and returns its path in the container.
func (j *jobInputs) mount(value any, name string) (string, error) {
	location, err := j.attempt.locateForJob(value)
	if err != nil {
		return "", err
	}
	if location.url != "" {
		return j.mountURL(location.url, name), nil
	}
	return j.mountNode(location)
}

// mountURL adds a file that is at a URL. All such files share one storage resource, because a job may have only a few such resources.
func (j *jobInputs) mountURL(address, name string) string {
	i := slices.IndexFunc(j.storage, func(storage document.Storage) bool { return storage.Type == document.HTTPStorage })
	if i < 0 {
		i = len(j.storage)
		j.storage = append(j.storage, document.Storage{Name: inputStoragePrefix + webInputsFolder, Type: document.HTTPStorage})
	}

	// Each file gets a numbered folder, because two files may have the same name.
	spec := &j.storage[i].Spec
	numberedName := path.Join(strconv.Itoa(len(spec.Files)+1), name)
	spec.Files = append(spec.Files, document.WebFile{URL: address, Name: numberedName})
	return path.Join(inputsPath, webInputsFolder, numberedName)
}

// mountNode adds a file or a folder that is in a VOSpace, as a numbered storage resource of its own.
func (j *jobInputs) mountNode(location fileLocation) (string, error) {
	node, err := j.attempt.spaceOf(location).Stat(j.attempt.ctx, location.path)
	if err != nil {
		return "", err
	}

	number := strconv.Itoa(len(j.storage) + 1)
	j.storage = append(j.storage, document.Storage{
		Name: inputStoragePrefix + number,
		Type: document.VOSpaceStorage,
		Spec: document.StorageSpec{Endpoint: location.endpoint, Path: location.path.String()},
	})
	if node.Type == vos.ContainerNode { // ContainerNode is VOSpace's name for a folder.
		return path.Join(inputsPath, number), nil
	}
	return path.Join(inputsPath, number, location.path.Name()), nil
}

// locateForJob returns a location from which a job's agent can fetch a file or a table.
// The agent is the program that runs a job and fetches its inputs. It can reach neither a table nor a relayed result
// (see relayedPlacePrefix), so both kinds are first copied to the owner's VOSpace.
func (a attempt) locateForJob(value any) (fileLocation, error) {
	if table, isTable := value.(script.Table); isTable {
		return a.copyTableForJob(table)
	}

	file := value.(script.File)
	location, err := a.locate(file.Place)
	if err != nil {
		return fileLocation{}, err
	}
	if location.relayed {
		return a.copyFileForJob(file, location)
	}
	return location, nil
}

func (a attempt) copyTableForJob(table script.Table) (fileLocation, error) {
	destination, exists := a.locateCopy(table, tableFileName)
	if exists {
		return destination, nil
	}

	data, err := a.exportTable(table, votable.TableData)
	if err != nil {
		return fileLocation{}, err
	}
	if err := a.writeFile(destination, sourceOfBytes(data)); err != nil {
		return fileLocation{}, err
	}
	return destination, nil
}

func (a attempt) copyFileForJob(file script.File, origin fileLocation) (fileLocation, error) {
	destination, exists := a.locateCopy(file, file.Name)
	if exists {
		return destination, nil
	}

	content := vosclient.RelaySource{
		Size: transfer.UnknownSize,
		Open: func(ctx context.Context, resume transfer.Resume) (transfer.Content, error) {
			return a.open(ctx, origin, resume)
		},
	}
	if err := a.writeFile(destination, content); err != nil {
		return fileLocation{}, err
	}
	return destination, nil
}

// locateCopy returns where the step keeps its copy of a file or a table, and whether an earlier attempt has made that copy.
// Each step has its own copy, so that no step replaces a file that the job of another step is reading.
func (a attempt) locateCopy(value any, name string) (location fileLocation, exists bool) {
	hash := sha256.Sum256(fmt.Append(nil, a.step.item.Sort, value))
	folder := a.run.copiesFolder().Join(hex.EncodeToString(hash[:copyHashBytes]))
	location = fileLocation{path: folder.Join(name)}

	_, err := a.spaceOf(location).StatData(a.ctx, location.path)
	return location, err == nil
}

// copiesFolder returns the VOSpace folder that has all the copies which the workflow has made for its jobs.
func (r *run) copiesFolder() vos.Path {
	return r.folder.Join(copiesFolderPrefix + r.record.Ident)
}

// removeJobInputs removes the copies that the workflow has made for its jobs.
// It ignores a failure, which at worst leaves a folder that the owner can see and delete.
func (r *run) removeJobInputs(ctx context.Context) {
	if !r.ownerIsRemoved() {
		_ = r.clients.Planner.VOSpace().DeleteAll(ctx, r.copiesFolder())
	}
}
