// Package catalogue is what the operator sells: pools, their shapes and prices,
// and the limits on what may be asked for.
package catalogue

import (
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/model/document"
)

// Catalogue is the operator's configuration of planning.
type Catalogue struct {
	Name      string
	Currency  string
	Pools     []Pool
	Images    Images
	Notebooks Notebooks
	// Substitutes maps an accelerator type that may be asked for to the type that the operator gives instead.
	Substitutes map[document.Type]document.Type

	MaxDuration   time.Duration
	Horizon       time.Duration // how far ahead a job may start
	OfferLifetime time.Duration
	Retention     time.Duration // how long a job is kept after its booking
	MaxLifetime   time.Duration // how long managed storage may be kept
	MaxLog        int64         // bytes of output kept for one job
}

// Default returns the catalogue of an operator who has set nothing. It has no pools.
func Default() Catalogue {
	return Catalogue{
		Name:          "execplan",
		Currency:      "USD",
		MaxDuration:   7 * iso8601.Day,
		Horizon:       366 * iso8601.Day,
		OfferLifetime: 5 * time.Minute,
		Retention:     30 * iso8601.Day,
		MaxLifetime:   366 * iso8601.Day,
		Notebooks:     Notebooks{Image: defaultNotebookImage},
		MaxLog:        64 << 20,
	}
}

// Pool returns the pool of that name.
func (c *Catalogue) Pool(name string) (_ *Pool, ok bool) {
	i := slices.IndexFunc(c.Pools, func(p Pool) bool { return p.Name == name })
	if i < 0 {
		return nil, false
	}
	return &c.Pools[i], true
}

// Images are the images that may run. None means all.
type Images []ImagePattern

// Allow reports whether the container's image may run.
func (images Images) Allow(container document.Container) bool {
	return len(images) == 0 || slices.ContainsFunc(images, func(p ImagePattern) bool { return p.matches(container) })
}

// ImagePattern is an image's name in which * stands for any text. It allows
// every version unless it names a tag or a digest.
type ImagePattern struct {
	text              string
	name, tag, digest *regexp.Regexp
}

// NewImagePattern reads a pattern. Short names mean Docker Hub, as they do in a request.
func NewImagePattern(text string) ImagePattern {
	name, digest, pinned := strings.Cut(text, "@")
	tag := "*"
	if colon := strings.LastIndex(name, ":"); colon > strings.LastIndex(name, "/") {
		name, tag = name[:colon], name[colon+1:]
	}
	if pinned {
		tag = "*"
	} else if tag == "*" {
		digest = "*"
	} // A digest overrides the tag beside it, so a pattern with a tag allows no digest.

	host, path, hasHost := strings.Cut(name, "/")
	if !hasHost || !strings.ContainsAny(host, ".:") && host != "localhost" {
		host, path = "docker.io", name
	}
	if host == "docker.io" && !strings.Contains(path, "/") && path != "*" {
		path = "library/" + path
	}
	if name == "*" {
		host = "*"
	}
	// In the host, * stops at the slash: "*.example.org/a" must not allow "evil.test/x.example.org/a".
	return ImagePattern{text, whole(glob(host, "[^/]*") + "/" + glob(path, ".*")), whole(glob(tag, ".*")), whole(glob(digest, ".*"))}
}

func glob(pattern, star string) string {
	return strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, star)
}

func whole(expression string) *regexp.Regexp { return regexp.MustCompile("^" + expression + "$") }

func (p ImagePattern) String() string { return p.text }

func (p ImagePattern) matches(c document.Container) bool {
	return p.name.MatchString(c.Repo+"/"+c.Image) && p.tag.MatchString(c.Version) && p.digest.MatchString(c.Digest)
}
