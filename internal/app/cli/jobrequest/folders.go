package jobrequest

import (
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	// outputLifetime is how long the planner keeps an output: one day, in case the command ends before it has downloaded the output.
	outputLifetime = "P1D"
	// uploadSuffixLength is the number of random characters that keep the upload folders of two runs apart.
	uploadSuffixLength = 10
)

// Folder is an input or an output of a job. An input may also be a single file.
type Folder struct {
	// Storage is the name of the storage resource in the request.
	Storage string
	// LocalPath is where the files are on this machine.
	LocalPath string
	// MountPath is where the files are in the container. It is empty for a notebook and its requirements file,
	// which the request names by URL and does not mount.
	MountPath string
}

// folderFlags holds the flags that give a job files from this machine, and that fetch its outputs.
type folderFlags struct {
	inputs     []string
	outputs    []string
	outputSize string
}

func (f *folderFlags) addTo(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVar(&f.inputs, "input", nil, "upload a folder or a file, and mount it read-only: `DIR:/path`")
	flags.StringArrayVar(&f.outputs, "output-dir", nil, "download what the job writes to a folder: `/path:DIR`")
	flags.StringVar(&f.outputSize, "output-size", "",
		"the most `GIB` that the job writes to each output (default: 1, and more while there is room)")
}

// newRequest returns a request that has its inputs and outputs, but no text yet.
// It checks the inputs and creates the outputs' folders, so that a mistake shows before anything is uploaded or run.
func (f *folderFlags) newRequest() (Request, error) {
	suffix := strings.ToLower(rand.Text()[:uploadSuffixLength])
	request := Request{FromFlags: true, UploadDir: vos.Path{document.Home, "inputs-" + suffix}}

	for i, text := range f.inputs {
		input, err := parseInput(text, i+1)
		if err != nil {
			return Request{}, err
		}
		if _, err := os.Stat(input.LocalPath); err != nil {
			return Request{}, fmt.Errorf("--input: %w", err)
		}
		request.Inputs = append(request.Inputs, input)
	}

	for i, text := range f.outputs {
		output, err := parseOutput(text, i+1)
		if err != nil {
			return Request{}, err
		}
		if err := os.MkdirAll(output.LocalPath, 0o777); err != nil {
			return Request{}, fmt.Errorf("--output-dir: %w", err)
		}
		request.Outputs = append(request.Outputs, output)
	}

	if f.outputSize != "" && len(f.outputs) == 0 {
		return Request{}, errors.New("--output-size goes with --output-dir")
	}
	return request, nil
}

// parseInput reads DIR:/path. It splits at the last colon, since the local path may have colons of its own.
// number counts the --input flags from 1, and names the input's storage.
func parseInput(text string, number int) (Folder, error) {
	colon := strings.LastIndex(text, ":")
	if colon <= 0 || !path.IsAbs(text[colon+1:]) {
		return Folder{}, fmt.Errorf(
			"--input %s: write a folder here, a colon, and a path in the container, like plates:/data", fault.Quote(text))
	}
	return Folder{Storage: fmt.Sprintf("input-%d", number), LocalPath: text[:colon], MountPath: text[colon+1:]}, nil
}

// parseOutput reads /path:DIR. It splits at the first colon, since the local path may have colons of its own.
// number counts the --output-dir flags from 1, and names the output's storage.
func parseOutput(text string, number int) (Folder, error) {
	mountPath, localPath, _ := strings.Cut(text, ":")
	if localPath == "" || !path.IsAbs(mountPath) {
		return Folder{}, fmt.Errorf(
			"--output-dir %s: write a path in the container, a colon, and a folder here, like /results:out", fault.Quote(text))
	}
	return Folder{Storage: fmt.Sprintf("output-%d", number), LocalPath: localPath, MountPath: mountPath}, nil
}

// storageAndVolumes returns the request's storage resources, and the volumes that mount them.
func (f *folderFlags) storageAndVolumes(request Request) (storage, volumes []object) {
	add := func(folder Folder, mode string, spec object) {
		storage = append(storage, object{"name": folder.Storage, "type": document.PersistentStorage, "spec": spec})
		volumes = append(volumes, object{"resource": folder.Storage, "path": folder.MountPath, "mode": mode})
	}

	for _, input := range request.Inputs {
		if input.MountPath != "" {
			add(input, document.ReadOnly, object{"path": request.UploadDir.Join(input.Storage).String()})
		}
	}
	for _, output := range request.Outputs {
		spec := object{"minlifetime": outputLifetime}
		if f.outputSize != "" {
			spec["minsize"] = f.outputSize
		}
		add(output, document.ReadWrite, spec)
	}
	return storage, volumes
}
