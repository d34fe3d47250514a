// Command sextractor finds the stars and galaxies in a FITS image, with SExtractor in a container:
//
//	go run ./examples/sextractor EXECPLAN IMAGE.fits OUTPUT-DIR
//
// It packs this machine's source-extractor into a container image, so that it needs no outside registry.
// If you have a container image with SExtractor already, you need only the one command that this program prints.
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
	execplan := args[0]
	fitsPath := args[1]
	outputDir := args[2]

	registry := httptest.NewServer(goimage.Registry())
	defer registry.Close()
	reference := registry.Listener.Addr().String() + "/examples/sextractor:1"
	if err := packed.Publish(ctx, reference); err != nil {
		return err
	}

	// The job finds the FITS image in /data, and what it leaves in /results is fetched to outputDir.
	// The arguments after "--" are SExtractor's own.
	job := exec.CommandContext(ctx, execplan,
		"run", "--input", fitsPath+":/data", "--output-dir", "/results:"+outputDir, reference, "--",
		"/data/"+filepath.Base(fitsPath), "-CATALOG_NAME", "/results/sources.cat", "-VERBOSE_TYPE", "QUIET")
	job.Stdout = os.Stdout
	job.Stderr = os.Stderr
	fmt.Println("$ execplan", strings.Join(job.Args[1:], " "))
	if err := job.Run(); err != nil {
		return fmt.Errorf("execplan run: %w", err)
	}

	catalogue, err := os.ReadFile(filepath.Join(outputDir, "sources.cat"))
	if err != nil {
		return fmt.Errorf("read the catalogue: %w", err)
	}
	fmt.Print(string(catalogue))
	return nil
}
