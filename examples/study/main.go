// Command study serves all that study.yaml needs, on this machine, until it is interrupted:
//
//	go run ./examples/study PYTHON archive.py ASTROQUERY
//
// It serves a registry of container images with an image of SExtractor, which finds stars and galaxies in pictures of the sky.
// It also runs archive.py, which serves a small archive of astronomical data.
// PYTHON is an interpreter that has astropy. ASTROQUERY is the folder of the Python package astroquery, whose tests have the data.
package main

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptest"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/execplan/execplan/examples/sextractor/packed"
	"github.com/execplan/execplan/internal/compute/image/goimage"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "study:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) != 3 {
		return errors.New("usage: study PYTHON archive.py ASTROQUERY")
	}
	python := args[0]
	script := args[1]
	astroqueryDir := args[2]

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	registry := httptest.NewServer(goimage.Registry())
	defer registry.Close()
	reference := registry.Listener.Addr().String() + "/examples/sextractor:1"
	if err := packed.Publish(ctx, reference); err != nil {
		return err
	}

	archive := exec.CommandContext(ctx, python, script, astroqueryDir, reference)
	archive.Stdout = os.Stdout
	archive.Stderr = os.Stderr
	err := archive.Run()
	if ctx.Err() != nil {
		return nil // An interrupt is the usual way to end this program.
	}
	return err
}
