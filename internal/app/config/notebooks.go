package config

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/executable/container"
)

// notebookURLPattern matches a URL whose host starts with a *, which stands for each notebook's own name. It allows
// plain HTTP only for names under localhost.
var notebookURLPattern = regexp.MustCompile(`^(https://\*(\.[a-z0-9-]+)+|http://\*(\.[a-z0-9-]+)*\.localhost)(:\d{1,5})?$`)

// readNotebooks reads the section notebooks. c must already have its authority, its URL and its AWS settings.
func readNotebooks(fields *yamldoc.Fields, c *Config) {
	notebooks := &c.Catalogue.Notebooks
	notebooks.Authority = c.SpaceAuthority()

	address := fields.Get("url")
	// This is the image in which a notebook runs if its request names none.
	if image := container.ReadImage(fields); image.Image != "" {
		notebooks.Image = image
	}

	notebooks.Origins = strings.TrimRight(address.Word(), "/")
	if notebooks.Origins == "" {
		return
	}
	switch {
	case !notebookURLPattern.MatchString(notebooks.Origins):
		address.Fail("%s is not an https URL with * for each notebook's own name, such as https://*.notebooks.example.org",
			fault.Quote(notebooks.Origins))
	case notebooks.MatchesHost(c.publicHost()):
		address.Fail("stands for the planner's own host too; give notebooks a domain of their own")
	}
}

// publicHost returns the host, with any port, of the planner's own URL. It returns "" if no URL is configured.
func (c Config) publicHost() string {
	_, hostAndPath, _ := strings.Cut(cmp.Or(c.URL, c.AWS.URL), "://")
	host, _, _ := strings.Cut(hostAndPath, "/")
	return host
}
