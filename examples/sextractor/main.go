// Command sextractor finds the sources in a FITS image, with SExtractor in a container:
//
//	go run ./examples/sextractor EXECPLAN IMAGE.fits OUTPUT-DIR
//
// It packs this machine's source-extractor into an image, so that it needs no registry.
// With an image of your own that has SExtractor, the one command that it prints is all that it takes.
package main

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/execplan/execplan/examples/sextractor/packed"
	"github.com/execplan/execplan/internal/compute/image/goimage"
)

func main() {
	if err := run(context.Background(), os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "sextractor:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context, args []string) error {
	if len(args) != 3 {
		return errors.New("usage: sextractor EXECPLAN IMAGE.fits OUTPUT-DIR")
	}
	execplan, fits, output := args[0], args[1], args[2]
	registry := httptest.NewServer(goimage.Registry())
	defer registry.Close()
	reference := registry.Listener.Addr().String() + "/examples/sextractor:1"
	if err := packed.Publish(ctx, reference); err != nil {
		return err
	}

	job := exec.CommandContext(ctx, execplan, "run", "--input", fits+":/data", "--output-dir", "/results:"+output, reference, "--",
		"/data/"+filepath.Base(fits), "-CATALOG_NAME", "/results/sources.cat", "-VERBOSE_TYPE", "QUIET")
	job.Stdout, job.Stderr = os.Stdout, os.Stderr
	fmt.Println("$ execplan", strings.Join(job.Args[1:], " "))
	if err := job.Run(); err != nil {
		return err
	}
	catalogue, err := os.ReadFile(filepath.Join(output, "sources.cat"))
	fmt.Printf("%s", catalogue)
	return err
}
