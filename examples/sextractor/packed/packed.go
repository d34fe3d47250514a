// Package packed makes a container image of this machine's SExtractor, so that the examples need no outside registry.
package packed

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"regexp"
	"strings"

	v1 "github.com/google/go-containerregistry/pkg/v1"

	"github.com/execplan/execplan/internal/compute/image/goimage"
)

// These are the files that SExtractor reads from its working folder.
const (
	// catalogueColumns gives each source a number, a right ascension, a declination, a magnitude and flags that warn of problems.
	catalogueColumns = "NUMBER\nALPHA_J2000\nDELTA_J2000\nMAG_AUTO\nFLAGS\n"
	// smoothingFilter is the 3x3 kernel that smooths an image before sources are looked for. NORM scales the kernel's sum to 1.
	smoothingFilter = "CONV NORM\n1 2 1\n2 4 2\n1 2 1\n"
	// mainSettings asks for a catalogue in plain text, with a header that names the columns.
	mainSettings = "CATALOG_TYPE ASCII_HEAD\n"
)

// absolutePath finds the libraries in the output of ldd.
var absolutePath = regexp.MustCompile(`/\S+`)

// Publish makes an image that has SExtractor, its libraries and its settings, and pushes the image to a registry.
// reference is the image's full name, such as 127.0.0.1:5000/examples/sextractor:1.
func Publish(ctx context.Context, reference string) error {
	program, err := exec.LookPath("source-extractor")
	if err != nil {
		return fmt.Errorf("%w; install the package source-extractor", err)
	}
	lddOutput, err := exec.CommandContext(ctx, "ldd", program).Output()
	if err != nil {
		return fmt.Errorf("list the libraries of %s with ldd: %w", program, err)
	}
	libraries := absolutePath.FindAllString(string(lddOutput), -1)

	files := []goimage.Entry{
		goimage.File("settings/default.param", []byte(catalogueColumns)),
		goimage.File("settings/default.conv", []byte(smoothingFilter)),
		goimage.File("settings/default.sex", []byte(mainSettings)),
	}
	for _, path := range append(libraries, program) {
		content, err := os.ReadFile(path)
		if err != nil {
			return fmt.Errorf("copy a file into the image: %w", err)
		}
		files = append(files, goimage.File(strings.TrimPrefix(path, "/"), content))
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
