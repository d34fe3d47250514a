// Package notebook holds the rules by which a Jupyter notebook runs as a container.
//
// A notebook needs nothing of a runner that a container does not. Its request gains an image, a folder
// whose content is saved, and storage of our own that brings in its files. So planning checks that those can be
// reached, and the agent fetches them, as for any input. The container's command is launch.py.
package notebook

import (
	"errors"
	"net/url"
	"path"
	"regexp"
	"strings"

	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

var (
	gitHubPage = regexp.MustCompile(`(?i)^https?://(?:www\.)?github\.com/([^/]+/[^/]+)/(?:blob|raw)/([^?#]+)`)
	hasScheme  = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:`)
)

// Resolve returns the URL of the file that a link means. It may be relative to base, if there is one.
// Its errors do not quote the link, which may hold a secret.
func Resolve(base, link string) (string, error) {
	link = strings.TrimSpace(link)
	if !hasScheme.MatchString(link) && strings.HasPrefix(base, vos.Scheme) {
		folder, _ := vos.Parse(base) // which was resolved before
		if !path.IsAbs(link) {
			link = path.Join(folder.Parent().String(), link)
		}
		return nodeURI(vos.Authority(base), link)
	}
	switch {
	case document.IsIdentifier(link):
		return link, nil
	case strings.HasPrefix(link, vos.Scheme):
		return nodeURI(vos.Authority(link), link)
	case strings.HasPrefix(link, vos.Mark): // as the command line has it
		place, err := vos.ParseShort(link)
		if err != nil {
			return "", err
		}
		return nodeURI("", place.String())
	}

	from, _ := url.Parse(base)
	u, err := from.Parse(link)
	switch {
	case err != nil, document.WebURL(u.String()) == nil:
		return "", errors.New(`is not an http, https or vos URL; for a file on your own machine, use "execplan run"`)
	case u.User != nil:
		return "", errors.New("has credentials in it, where every reply would show them; upload the file to your VOSpace")
	}
	if page := gitHubPage.FindStringSubmatch(u.String()); page != nil {
		return "https://raw.githubusercontent.com/" + page[1] + "/" + page[2], nil
	}
	u.Fragment = ""
	return u.String(), nil
}

func nodeURI(authority, place string) (string, error) {
	p, err := vos.Parse(place)
	if err == nil && len(p) < 2 {
		err = errors.New("names no file in a user's area")
	}
	return p.URI(authority), err
}

// Extension is that of a notebook's file.
const Extension = ".ipynb"

// FileName returns what the notebook at a resolved URL is called in its job.
func FileName(source string) string {
	var name string
	if strings.HasPrefix(source, vos.Scheme) {
		p, _ := vos.Parse(source)
		name = p.Name()
	} else if u, err := url.Parse(source); err == nil {
		name = path.Base(u.Path)
	}
	if extension := strings.ToLower(path.Ext(name)); extension == Extension || extension == ".jpnb" { // as the draft spells it
		name = strings.TrimSuffix(name, path.Ext(name))
	}
	if name = strings.TrimLeft(name, "."); name == "" || vos.CheckName(name+Extension) != nil { // Jupyter hides what starts with a dot
		name = "notebook"
	}
	return name + Extension
}

// CheckStart says why a file that starts with these bytes is no notebook, if they show that.
func CheckStart(start []byte) error {
	text := strings.Trim(strings.ToValidUTF8(string(start), ""), " \t\r\n\x00\ufeff") // which leaves out the mark of UTF-16 too
	switch {
	case strings.HasPrefix(text, "{"):
		return nil
	case strings.HasPrefix(text, "<"):
		return errors.New("it is a web page and no notebook; give the URL of the file itself")
	case len(start) == 0:
		return errors.New("it is empty")
	}
	return errors.New("it is no notebook, since it is not JSON")
}
