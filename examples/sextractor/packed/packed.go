// Package packed makes an image of this machine's SExtractor, so that the examples need no registry but their own.
package packed

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/execplan/execplan/internal/compute/image/goimage"
)

// columns are those of the catalogue.
const columns = "NUMBER\nALPHA_J2000\nDELTA_J2000\nMAG_AUTO\nFLAGS\n"

// Publish makes an image of the program, the libraries that it loads, and its settings.
func Publish(ctx context.Context, reference string) error {
	program, err := exec.LookPath("source-extractor")
	if err != nil {
		return fmt.Errorf("%w; install the package source-extractor", err)
	}
	libraries, err := exec.CommandContext(ctx, "ldd", program).Output()
	if err != nil {
		return fmt.Errorf("ldd: %w", err)
	}
	files := []goimage.Entry{
		goimage.File("settings/default.param", []byte(columns)),
		goimage.File("settings/default.conv", []byte("CONV NORM\n1 2 1\n2 4 2\n1 2 1\n")),
		goimage.File("settings/default.sex", []byte("CATALOG_TYPE ASCII_HEAD\n")),
	}
	for _, path := range append(regexp.MustCompile(`/\S+`).FindAllString(string(libraries), -1), program) {
		content, err := os.ReadFile(path)
		if err != nil {
			return err
		}
		files = append(files, goimage.File(path[1:], content))
	}
	layer, err := goimage.Layer(files...)
	if err != nil {
		return err
	}
	image, err := goimage.Image(v1.Config{Entrypoint: []string{program}, WorkingDir: "/settings"}, layer)
	if err != nil {
		return err
	}
	return goimage.Push(ctx, reference, image)
}
