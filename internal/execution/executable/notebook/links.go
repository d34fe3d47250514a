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
	// gitHubPage matches the web page of a file on GitHub. It captures the repository, and the branch with the file's path.
	gitHubPage = regexp.MustCompile(`(?i)^https?://(?:www\.)?github\.com/([^/]+/[^/]+)/(?:blob|raw)/([^?#]+)`)
	urlScheme  = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:`)

	errNotURL = errors.New(`is not an http, https or vos URL; for a file on your own machine, use "execplan run"`)
)

// Resolve returns the URL of the file that a link means. The link may be relative to base, which is empty or an earlier result of Resolve.
// The errors are for the user. They do not quote the link, because it may hold a secret.
func Resolve(base, link string) (string, error) {
	link = strings.TrimSpace(link)
	switch {
	case strings.HasPrefix(base, vos.Scheme) && !urlScheme.MatchString(link):
		return resolveBesideNode(base, link)
	case document.IsRegistryIdentifier(link):
		return link, nil
	case strings.HasPrefix(link, vos.Scheme):
		return nodeURI(vos.Authority(link), link)
	case strings.HasPrefix(link, vos.ShortPrefix):
		return resolveShortForm(link)
	}
	return resolveOnWeb(base, link)
}

// resolveBesideNode resolves a path in the VOSpace of base. A relative path starts at the folder that holds base.
func resolveBesideNode(base, nodePath string) (string, error) {
	if !path.IsAbs(nodePath) {
		baseNode, _ := vos.Parse(base) // The base was checked when it was resolved.
		nodePath = path.Join(baseNode.Parent().String(), nodePath)
	}
	return nodeURI(vos.Authority(base), nodePath)
}

// resolveShortForm resolves a link such as vos:work/a.ipynb, which is the form that the command line uses.
func resolveShortForm(link string) (string, error) {
	node, err := vos.ParseShort(link)
	if err != nil {
		return "", err
	}
	return nodeURI("", node.String())
}

func resolveOnWeb(base, link string) (string, error) {
	baseURL, _ := url.Parse(base) // The base was checked when it was resolved.
	resolved, err := baseURL.Parse(link)
	if err != nil {
		return "", errNotURL
	}
	if document.ParseWebURL(resolved.String()) == nil {
		return "", errNotURL
	}
	if resolved.User != nil {
		return "", errors.New("has credentials in it, where every reply would show them; upload the file to your VOSpace")
	}

	if match := gitHubPage.FindStringSubmatch(resolved.String()); match != nil {
		return "https://raw.githubusercontent.com/" + match[1] + "/" + match[2], nil
	}
	resolved.Fragment = ""
	return resolved.String(), nil
}

// nodeURI returns the vos:// URI of a file. It returns a URI even with an error, so that links relative to a bad URI
// are still read as places in a VOSpace, and do not get a misleading error of their own.
// A node is VOSpace's word for a file or a folder, and authority is the part of the URI that names the VOSpace.
func nodeURI(authority, nodePath string) (string, error) {
	node, err := vos.Parse(nodePath)
	if err != nil {
		return node.URI(authority), err
	}

	// The first name in a path is a user's area, so a file needs at least two names.
	if len(node) < 2 {
		return node.URI(authority), errors.New("names no file in a user's area")
	}
	return node.URI(authority), nil
}
