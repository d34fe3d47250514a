package catalogue

import (
	"regexp"
	"slices"
	"strings"

	"github.com/execplan/execplan/internal/model/document"
)

// Images lists the images that may run. An empty list allows every image.
type Images []ImagePattern

// Allow reports whether the container's image may run.
func (images Images) Allow(container document.Container) bool {
	if len(images) == 0 {
		return true
	}
	return slices.ContainsFunc(images, func(pattern ImagePattern) bool { return pattern.matches(container) })
}

// ImagePattern is an image's name in which * stands for any text.
// A pattern that names no tag and no digest allows every version of the image.
// A tag is the version after a colon, as in python:3.13. A digest is the hash of the image's content, and follows an @.
type ImagePattern struct {
	text   string
	name   *regexp.Regexp
	tag    *regexp.Regexp
	digest *regexp.Regexp
}

const (
	wildcard  = "*"
	dockerHub = "docker.io"
)

// NewImagePattern reads a pattern. A name with no registry means Docker Hub, as it does in a request.
func NewImagePattern(text string) ImagePattern {
	name, digest, hasDigest := strings.Cut(text, "@")
	name, tag := splitTag(name)

	// A digest overrides the tag beside it. So a pattern with a digest allows any tag,
	// and a pattern with only a tag allows no digest.
	switch {
	case hasDigest:
		tag = wildcard
	case tag == wildcard:
		digest = wildcard
	}

	// In the host, * stops at the slash: "*.example.org/a" must not allow "evil.test/x.example.org/a".
	host, path := splitHost(name)
	return ImagePattern{
		text:   text,
		name:   compileAnchored(globToRegexp(host, "[^/]*") + "/" + globToRegexp(path, ".*")),
		tag:    compileAnchored(globToRegexp(tag, ".*")),
		digest: compileAnchored(globToRegexp(digest, ".*")),
	}
}

// splitTag separates a name from its tag. A name with no tag gets the wildcard.
func splitTag(text string) (name, tag string) {
	colon := strings.LastIndex(text, ":")
	if colon <= strings.LastIndex(text, "/") {
		return text, wildcard // A colon before a slash belongs to the registry's port.
	}
	return text[:colon], text[colon+1:]
}

// splitHost separates a name into the registry's host and the image's path, by Docker's rules.
func splitHost(name string) (host, path string) {
	if name == wildcard {
		return wildcard, wildcard
	}

	host, path, hasSlash := strings.Cut(name, "/")
	looksLikeHost := strings.ContainsAny(host, ".:") || host == "localhost"
	if !hasSlash || !looksLikeHost {
		host, path = dockerHub, name
	}
	// Docker Hub keeps its official images, such as python, under library/.
	if host == dockerHub && !strings.Contains(path, "/") && path != wildcard {
		path = "library/" + path
	}
	return host, path
}

// globToRegexp turns a pattern into a regular expression, in which starRegexp takes the place of each *.
func globToRegexp(pattern, starRegexp string) string {
	return strings.ReplaceAll(regexp.QuoteMeta(pattern), `\*`, starRegexp)
}

func compileAnchored(expression string) *regexp.Regexp {
	return regexp.MustCompile("^" + expression + "$")
}

// String returns the pattern as the operator wrote it.
func (p ImagePattern) String() string { return p.text }

func (p ImagePattern) matches(container document.Container) bool {
	return p.name.MatchString(container.Repo+"/"+container.Image) &&
		p.tag.MatchString(container.Version) &&
		p.digest.MatchString(container.Digest)
}
