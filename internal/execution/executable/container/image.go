package container

import (
	"cmp"
	_ "crypto/sha256" // Package reference accepts only digests whose hash function is linked in.
	"regexp"
	"strings"

	"github.com/distribution/reference"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

// maxParseErrorLength limits how much of the parser's error a message repeats.
const maxParseErrorLength = 120

// loginInName matches a name such as user:password@example.org/tool. The @ of a digest has no slash after it.
var loginInName = regexp.MustCompile(`@.*/`)

// ReadImage reads an image's name. The registry, the tag and the digest may each be in the key "image" or in a key of their own.
// It returns the zero Container if the spec names no image, or an invalid image.
// The key for the registry is "repo". A digest is the hash of the image's content, and names one exact version.
func ReadImage(spec *yamldoc.Fields) document.Container {
	repoValue := spec.Get("repo")
	imageValue := spec.Get("image")
	tagValue := spec.Get("version", "tag")
	digestValue := spec.Get("digest")

	name := readFullName(imageValue, repoValue)
	tag := strings.TrimSpace(tagValue.Text())
	digest := strings.TrimSpace(digestValue.Text())
	if name == "" {
		return document.Container{}
	}

	// People often write a digest as the version.
	if digest == "" && strings.HasPrefix(tag, "sha256:") {
		digestValue, digest = tagValue, tag
		tag = ""
	}

	image, err := parseName(name)
	if err != nil {
		imageValue.Fail("%s is not an image name (%s); write it like ghcr.io/team/tool:1.0",
			fault.Quote(name), fault.Truncate(err.Error(), maxParseErrorLength))
		return document.Container{}
	}

	image.Version = tagPart.merge(image.Version, tag, tagValue)
	image.Digest = digestPart.merge(image.Digest, digest, digestValue)
	if image.Version == "" && image.Digest == "" {
		image.Version = "latest"
	}
	return image
}

// readFullName joins the keys "repo" and "image". It returns "" if there is no image, or if the name has a login in it.
func readFullName(imageValue, repoValue yamldoc.Value) string {
	name := trimScheme(imageValue.Text())
	registry := strings.TrimRight(trimScheme(repoValue.Text()), "/")
	if name == "" {
		return ""
	}
	if strings.Contains(registry, "@") || loginInName.MatchString(name) {
		imageValue.Fail("has a login in it, which offers and jobs would show; give it as login: {username, password}")
		return ""
	}
	if registry == "" {
		return name
	}

	if !strings.HasPrefix(name, registry+"/") {
		if startsWithRegistry(name) {
			imageValue.Fail("%s contradicts the registry in %s", fault.Quote(name), repoValue.Path)
		}
		name = registry + "/" + name
	}
	if !startsWithRegistry(name) {
		repoValue.Fail("%s has no dot or port, so it would be taken for a user of Docker Hub; "+
			"write the registry's full name, or docker.io/ before the user's", fault.Quote(registry))
	}
	return name
}

// parseName splits an image's name into its parts. A name with no registry means Docker Hub.
func parseName(name string) (document.Container, error) {
	parsed, err := reference.ParseNormalizedNamed(name)
	if err != nil {
		return document.Container{}, err
	}

	image := document.Container{Repo: reference.Domain(parsed), Image: reference.Path(parsed)}
	if tagged, ok := parsed.(reference.Tagged); ok {
		image.Version = tagged.Tag()
	}
	if digested, ok := parsed.(reference.Digested); ok {
		image.Digest = digested.Digest().String()
	}
	return image, nil
}

// startsWithRegistry reports whether an image's name starts with a host. Docker takes the part before the first slash
// for a host if that part has a dot or a port, or is localhost.
func startsWithRegistry(name string) bool {
	first, _, hasSlash := strings.Cut(name, "/")
	return hasSlash && (strings.ContainsAny(first, ".:") || first == "localhost")
}

func trimScheme(text string) string {
	text = strings.TrimSpace(text)
	for _, scheme := range []string{"https://", "http://", "docker://"} {
		text = strings.TrimPrefix(text, scheme)
	}
	return text
}

// namePart is a part of an image's name that may also be given in a key of its own.
type namePart struct {
	label     string
	separator string
}

var (
	tagPart    = namePart{label: "tag", separator: ":"}
	digestPart = namePart{label: "digest", separator: "@"}
)

// merge returns the tag or digest from the image's name, or else from the separate key. If both are given, they must agree.
func (p namePart) merge(fromName, fromKey string, key yamldoc.Value) string {
	if fromKey == "" {
		return fromName
	}

	switch {
	case !p.isValid(fromKey):
		key.Fail("%s is not an image %s", fault.Quote(fromKey), p.label)
	case fromName != "" && fromName != fromKey:
		key.Fail("%s contradicts the %s %s in the image's name", fault.Quote(fromKey), p.label, fault.Quote(fromName))
	}
	return cmp.Or(fromName, fromKey)
}

// isValid checks the text by parsing it as a part of a made-up name.
func (p namePart) isValid(text string) bool {
	_, err := reference.Parse("example.org/image" + p.separator + text)
	return err == nil && !strings.Contains(text, "@")
}
