// Command study serves all that study.yaml needs, on this machine, until it is interrupted:
//
//	go run ./examples/study PYTHON archive.py ASTROQUERY
//
// That is a registry with an image of SExtractor, and the small archive of archive.py.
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
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	registry := httptest.NewServer(goimage.Registry())
	defer registry.Close()
	reference := registry.Listener.Addr().String() + "/examples/sextractor:1"
	if err := packed.Publish(ctx, reference); err != nil {
		return err
	}
	archive := exec.CommandContext(ctx, args[0], args[1], args[2], reference)
	archive.Stdout, archive.Stderr = os.Stdout, os.Stderr
	if err := archive.Run(); ctx.Err() == nil {
		return err
	}
	return nil
}
