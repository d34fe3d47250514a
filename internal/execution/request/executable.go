package request

import (
	"cmp"
	_ "crypto/sha256" // package reference accepts only digests whose hash is linked in
	"encoding/json"
	"path"
	"regexp"
	"strings"

	"github.com/distribution/reference"
	"github.com/kballard/go-shellquote"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/model/document"
)

// cluster matches the types that people would give the draft's last two use cases, for which it names none.
var cluster = regexp.MustCompile(`(?i)(helm|spark)[\w-]*/?\s*$`)

func (r *reader) executable(v yamldoc.Value) document.Executable {
	if !v.Present() {
		return document.Executable{}
	}
	f := v.Fields()
	spec := f.Open("spec")
	implied := document.OCIContainer
	if spec.Has("notebook") {
		implied = document.JupyterNotebook
	}
	e := document.Executable{Name: name(f)}
	if kind := f.Get("type"); cluster.MatchString(kind.Text()) {
		r.refuse(document.Unsupported, kind.Issue("this planner runs a job as one container or one notebook, and no Helm chart or Spark cluster"))
		e.Type = document.Type(kind.Text())
	} else {
		e.Type, _ = r.typeOf(kind, implied, document.OCIContainer, document.JupyterNotebook)
	}

	var details document.ExecutableSpec
	switch e.Type {
	case document.OCIContainer:
		details.Container = container(spec)
	case document.JupyterNotebook:
		details = document.ExecutableSpec{Container: surroundings(spec), Notebook: jupyter(spec)}
	default:
		spec.Skip()
	}
	if encoded, _ := json.Marshal(details); len(encoded) > MaxContainerSpec {
		what := map[bool]string{false: "command", true: "parameters"}[e.Type == document.JupyterNotebook]
		v.Exceed("the %s and environment take %d KiB; the limit is %d KiB", what, len(encoded)>>10+1, MaxContainerSpec>>10)
	}
	if !spec.Empty() {
		e.Spec = &details
	}
	return e
}

// surroundings reads what a container and a notebook have in common.
func surroundings(spec *yamldoc.Fields) document.Container {
	c := Image(spec)
	c.Login = registryLogin(spec.Get("login"))
	c.OS = spec.Get("os").Word()
	c.Arch = document.CanonicalArch(spec.Get("arch").Word())
	c.Environment = environment(spec.Get("environment"))
	return c
}

func container(spec *yamldoc.Fields) document.Container {
	c := surroundings(spec)
	c.Entrypoint = arguments(spec.Get("entrypoint"))
	c.Command = arguments(spec.Get("command"))

	workdir := spec.Get("workdir")
	if c.Workdir = workdir.Text(); c.Workdir != "" && !path.IsAbs(c.Workdir) {
		workdir.Fail("%s is not an absolute path; start it with /", fault.Quote(c.Workdir))
	}
	return c
}

func registryLogin(v yamldoc.Value) *document.Login {
	if !v.Present() {
		return nil
	}
	f := v.Fields()
	l := &document.Login{Username: f.Get("username").Text(), Password: strings.TrimRight(f.Get("password").Literal(), "\r\n")}
	if l.Username == "" || l.Password == "" {
		v.Fail("needs a username, and a password or a token as the password")
	} else if len(l.Username)+len(l.Password) > MaxLoginBytes {
		v.Exceed("is longer than the limit of %d KiB", MaxLoginBytes>>10)
	}
	return l
}

// Image reads the parts of an image's name, however they are spread over the keys.
func Image(spec *yamldoc.Fields) document.Container {
	repo, image, version, digest := spec.Get("repo"), spec.Get("image"), spec.Get("version", "tag"), spec.Get("digest")
	whole, registry := withoutScheme(image.Text()), strings.TrimRight(withoutScheme(repo.Text()), "/")
	wantTag, wantDigest := strings.TrimSpace(version.Text()), strings.TrimSpace(digest.Text())
	if whole == "" {
		return document.Container{}
	}
	if strings.Contains(registry, "@") || login.MatchString(whole) {
		image.Fail("has a login in it, which offers and jobs would show; give it as login: {username, password}")
		return document.Container{}
	}
	if registry != "" && !strings.HasPrefix(whole, registry+"/") {
		if namesRegistry(whole) {
			image.Fail("%s contradicts the registry in %s", fault.Quote(whole), repo.Path)
		}
		whole = registry + "/" + whole
	}
	if registry != "" && !namesRegistry(whole) {
		repo.Fail("%s has no dot or port, so it would be taken for a user of Docker Hub; write the registry's full name, or docker.io/ before the user's", fault.Quote(registry))
	}
	if wantDigest == "" && strings.HasPrefix(wantTag, "sha256:") {
		digest, wantDigest, wantTag = version, wantTag, ""
	}

	named, err := reference.ParseNormalizedNamed(whole)
	if err != nil {
		image.Fail("%s is not an image name (%s); write it like ghcr.io/team/tool:1.0", fault.Quote(whole), fault.Clip(err.Error(), 120))
		return document.Container{}
	}
	c := document.Container{Repo: reference.Domain(named), Image: reference.Path(named)}
	if tagged, ok := named.(reference.Tagged); ok {
		c.Version = tagged.Tag()
	}
	if digested, ok := named.(reference.Digested); ok {
		c.Digest = digested.Digest().String()
	}
	c.Version = agree(version, "tag", c.Version, wantTag, ":")
	c.Digest = agree(digest, "digest", c.Digest, wantDigest, "@")
	if c.Version == "" && c.Digest == "" {
		c.Version = "latest"
	}
	return c
}

var login = regexp.MustCompile(`@.*/`)

// namesRegistry reports whether an image's name starts with a host, by Docker's rule.
func namesRegistry(name string) bool {
	first, _, more := strings.Cut(name, "/")
	return more && (strings.ContainsAny(first, ".:") || first == "localhost")
}

// agree returns the tag or digest that the image's name has, or else the one from its own key.
func agree(key yamldoc.Value, part, inName, inKey, separator string) string {
	if inKey == "" {
		return inName
	}
	if _, err := reference.Parse("example.org/image" + separator + inKey); err != nil || strings.Contains(inKey, "@") {
		key.Fail("%s is not an image %s", fault.Quote(inKey), part)
	} else if inName != "" && inName != inKey {
		key.Fail("%s contradicts the %s %s in the image's name", fault.Quote(inKey), part, fault.Quote(inName))
	}
	return cmp.Or(inName, inKey)
}

func withoutScheme(text string) string {
	text = strings.TrimSpace(text)
	for _, scheme := range []string{"https://", "http://", "docker://"} {
		text = strings.TrimPrefix(text, scheme)
	}
	return text
}

// arguments reads a list of words, or one line that splits into words as a shell would split it.
func arguments(v yamldoc.Value) []string {
	if !v.Present() {
		return nil
	}
	words := []string{}
	if !v.IsText() {
		for _, item := range v.List(MaxArguments) {
			words = append(words, item.Literal())
		}
		return words
	}
	line := strings.TrimSpace(v.Text())
	split, err := shellquote.Split(line)
	if err != nil || needsShell(line) {
		v.Fail(`%s needs a shell to read it; write a list, such as [/bin/sh, -c, "..."]`, fault.Quote(line))
	}
	return append(words, split...)
}

// needsShell reports whether a command line has an operator or a wildcard that is neither quoted nor escaped.
func needsShell(line string) bool {
	var quote rune
	escaped := false
	for _, r := range line {
		switch {
		case escaped:
			escaped = false
		case r == '\\' && quote != '\'':
			escaped = true
		case r == quote:
			quote = 0
		case quote != 0:
		case r == '"' || r == '\'':
			quote = r
		case strings.ContainsRune("|&;<>$`*?\n", r):
			return true
		}
	}
	return false
}

// environment reads a mapping, or a list of NAME=value.
func environment(v yamldoc.Value) map[string]string {
	var variables map[string]string
	set := func(at yamldoc.Value, name, value string) {
		if _, again := variables[name]; again {
			at.Fail("duplicate variable %s", fault.Quote(name))
		}
		if name == "" || strings.ContainsAny(name, "=\x00") {
			at.Fail("%s is not the name of a variable", fault.Quote(name))
		}
		if variables == nil {
			variables = map[string]string{}
		}
		variables[name] = value
	}
	if v.IsMapping() {
		for _, pair := range v.Pairs(MaxArguments) {
			set(pair.Value, pair.Key, pair.Value.Literal())
		}
		return variables
	}
	for _, item := range v.List(MaxArguments) {
		if name, value, ok := strings.Cut(item.Text(), "="); ok {
			set(item, name, value)
		} else {
			item.Fail("write NAME=value, or make the environment a mapping")
		}
	}
	return variables
}
