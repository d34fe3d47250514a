package cli

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

// folders holds the flags by which run gives a job this machine's files, and takes its outputs.
type folders struct {
	inputFlags, outputFlags []string
	outputSize              string

	inputs, outputs []folder
	// wantsNotebook says to download a notebook's folder, even where the planner keeps it.
	wantsNotebook bool
	// uploads is where the inputs wait in the user's VOSpace.
	uploads vos.Path
}

// folder joins a place on this machine to one in the container, through the storage resource of that name.
type folder struct{ name, here, there string }

// outputLifetime is how long the planner keeps an output, should the command not live to download it.
const outputLifetime = "P1D"

func (f *folders) addFlags(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringArrayVar(&f.inputFlags, "input", nil, "upload a folder or a file, and mount it read-only: `DIR:/path`")
	flags.StringArrayVar(&f.outputFlags, "output-dir", nil, "download what the job writes to a folder: `/path:DIR`")
	flags.StringVar(&f.outputSize, "output-size", "", "the most `GIB` that the job writes to each output (default: 1, and more while there is room)")
}

// read checks the flags, before anything is uploaded or run.
func (f *folders) read() error {
	f.uploads = vos.Path{document.Home, "inputs-" + strings.ToLower(rand.Text()[:10])}
	for i, text := range f.inputFlags {
		cut := strings.LastIndex(text, ":")
		if cut <= 0 || !path.IsAbs(text[cut+1:]) {
			return fmt.Errorf("--input %s: write a folder here, a colon, and a path in the container, like plates:/data", fault.Quote(text))
		}
		if _, err := os.Stat(text[:cut]); err != nil {
			return fmt.Errorf("--input: %w", err)
		}
		f.inputs = append(f.inputs, folder{fmt.Sprint("input-", i+1), text[:cut], text[cut+1:]})
	}
	for i, text := range f.outputFlags {
		there, here, _ := strings.Cut(text, ":")
		if here == "" || !path.IsAbs(there) {
			return fmt.Errorf("--output-dir %s: write a path in the container, a colon, and a folder here, like /results:out", fault.Quote(text))
		}
		if err := os.MkdirAll(here, 0o777); err != nil {
			return fmt.Errorf("--output-dir: %w", err)
		}
		f.outputs = append(f.outputs, folder{fmt.Sprint("output-", i+1), here, there})
	}
	if f.outputSize != "" && len(f.outputs) == 0 {
		return errors.New("--output-size goes with --output-dir")
	}
	return nil
}

// sections returns the storage and the volumes of the request.
func (f *folders) sections() (storage, volumes []mapping) {
	add := func(to folder, mode string, spec mapping) {
		storage = append(storage, mapping{"name": to.name, "type": document.PersistentStorage, "spec": spec})
		volumes = append(volumes, mapping{"resource": to.name, "path": to.there, "mode": mode})
	}
	for _, input := range f.inputs {
		add(input, document.ReadOnly, mapping{"path": f.uploads.Join(input.name).String()})
	}
	for _, output := range f.outputs {
		spec := mapping{"minlifetime": outputLifetime}
		if f.outputSize != "" {
			spec["minsize"] = f.outputSize
		}
		add(output, document.ReadWrite, spec)
	}
	return storage, volumes
}

// send uploads the inputs. A lone file goes into a folder, where it keeps its name.
func (f *folders) send(ctx context.Context, c copier) error {
	for _, input := range f.inputs {
		destination := f.uploads.Join(input.name)
		if info, err := os.Stat(input.here); err == nil && !info.IsDir() {
			destination = destination.Join(filepath.Base(input.here))
		}
		if err := c.upload(ctx, input.here, destination); err != nil {
			return fmt.Errorf("upload %s: %w", input.here, err)
		}
	}
	return nil
}

// withdraw deletes the uploads. It is too late for that to fail the command.
func (f *folders) withdraw(ctx context.Context, c copier) {
	if len(f.inputs) == 0 {
		return
	}
	if err := c.Space().Delete(ctx, f.uploads); err != nil && !vos.Missing(err) {
		progress{c.warnings}.line("warning: the inputs are still in %s%s: %v", vos.Mark, f.uploads, err)
	}
}

// collect downloads the outputs of a job that has ended. From a planner that is about to
// go, it downloads all that is in its VOSpace, which would otherwise go with it.
func (f *folders) collect(ctx context.Context, c copier, j document.Job, embedded bool) error {
	outputs := f.outputs
	for _, s := range j.Resources.Storage {
		own := s.Spec.Endpoint == c.URL+document.SpaceRoot
		if (embedded || f.wantsNotebook && s.Name == workspaceOf(j)) && own && !slices.ContainsFunc(outputs, func(o folder) bool { return o.name == s.Name }) {
			outputs = append(outputs, folder{name: s.Name, here: filepath.Join("results-"+j.Ident[:8], s.Name)})
		} else if embedded && !own && s.Expiring() {
			progress{c.warnings}.line("warning: %s will not be deleted, since this planner ends with the command", s.Where())
		}
	}
	if len(outputs) == 0 || j.ResultCount == 0 {
		return nil
	}
	ctx, stop := signal.NotifyContext(ctx, interrupts...)
	defer stop()
	results, err := c.Results(ctx, j.Ident)
	for _, output := range outputs {
		if slices.ContainsFunc(results, func(r document.Result) bool { return strings.HasPrefix(r.ID, output.name+"/") }) {
			err = errors.Join(err, c.fetch(ctx, results, output.name+"/", output.here))
		}
	}
	return err
}
