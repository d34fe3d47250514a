package config

import (
	"cmp"
	"regexp"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/request"
)

// origins matches a URL whose host starts with *. Only this machine's own names may do without HTTPS.
var origins = regexp.MustCompile(`^(https://\*(\.[a-z0-9-]+)+|http://\*(\.[a-z0-9-]+)*\.localhost)(:\d{1,5})?$`)

// readNotebooks comes after all that says where the planner itself is.
func readNotebooks(f *yamldoc.Fields, c *Config) {
	n, address := &c.Catalogue.Notebooks, f.Get("url")
	if image := request.Image(f); image.Image != "" {
		n.Image = image
	}
	n.Authority, n.Origins = c.SpaceAuthority(), strings.TrimRight(address.Word(), "/")
	_, own, _ := strings.Cut(cmp.Or(c.URL, c.AWS.URL), "://")
	own, _, _ = strings.Cut(own, "/")
	switch {
	case n.Origins == "":
	case !origins.MatchString(n.Origins):
		address.Fail("%s is not an https URL with * for each notebook's own name, such as https://*.notebooks.example.org", fault.Quote(n.Origins))
	case n.Covers(own):
		address.Fail("stands for the planner's own host too; give notebooks a domain of their own")
	}
}
