package image

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
)

// checker follows an image's layers in order, and refuses an entry that would land
// outside the root if it were unpacked naively: by "..", or through a symbolic link.
type checker struct {
	limit, bytes int64
	links        map[string]string
	lower        map[string]string // the links that came from earlier layers
	dirs         map[string]bool
}

const (
	// entryBytes is what an entry counts against the limit, beside its content.
	entryBytes = 4096
	maxHops    = 40
)

func newChecker(limit int64) *checker {
	return &checker{limit: limit, links: map[string]string{}, dirs: map[string]bool{".": true}}
}

func (c *checker) layer(r io.Reader) error {
	c.lower = maps.Clone(c.links)
	archive := tar.NewReader(r)
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if c.bytes += min(header.Size, c.limit) + entryBytes; c.bytes > c.limit {
			return tooLarge(c.limit)
		}
		if !c.entry(header) {
			return fmt.Errorf("refused, because %s leads outside the image's root", fault.Quote(header.Name))
		}
	}
}

func (c *checker) entry(header *tar.Header) (inside bool) {
	name, ok := c.place(header.Name)
	if header.Typeflag == tar.TypeLink && ok {
		var source string
		if source, ok = c.place(header.Linkname); c.links[source] != "" {
			c.links[name] = c.links[source] // a hard link to a symbolic link is one too
			return true
		}
	}
	if !ok {
		return false
	}

	for dir := path.Dir(name); !c.dirs[dir]; dir = path.Dir(dir) {
		c.dirs[dir] = true
	}
	if hidden, whiteout := strings.CutPrefix(path.Base(name), ".wh."); whiteout {
		if hidden == "" || hidden == "." || hidden == ".." {
			return false
		}
		if hidden == opaque {
			c.forgetUnder(path.Dir(name), c.lower)
		}
		name = path.Join(path.Dir(name), hidden)
	}
	if c.dirs[name] && header.Typeflag != tar.TypeDir {
		c.forgetUnder(name, c.links)
	}
	delete(c.lower, name)
	delete(c.links, name)
	switch header.Typeflag {
	case tar.TypeDir:
		c.dirs[name] = true
	case tar.TypeSymlink:
		c.links[name] = header.Linkname
	}
	return true
}

// opaque is what follows ".wh." in the entry that hides all that lower layers have in its folder.
const opaque = ".wh..opq"

// forgetUnder forgets those of the links that lie under a folder.
func (c *checker) forgetUnder(dir string, links map[string]string) {
	for link := range links {
		if dir == "." || strings.HasPrefix(link, dir+"/") {
			delete(c.links, link)
		}
	}
}

// place returns where an entry of that name lands, with the links in its folders followed.
func (c *checker) place(name string) (_ string, inside bool) {
	name = path.Clean(strings.TrimLeft(name, "/"))
	hops := 0
	dir, inside := c.walk(".", path.Dir(name), &hops)
	return path.Join(dir, path.Base(name)), inside && name != ".."
}

func (c *checker) walk(dir, route string, hops *int) (_ string, inside bool) {
	if path.IsAbs(route) {
		dir = "."
	}
	for part := range strings.SplitSeq(route, "/") {
		if part == ".." && dir == "." {
			return "", false
		}
		next := path.Join(dir, part)
		if target, isLink := c.links[next]; isLink {
			if *hops++; *hops > maxHops {
				return "", false
			}
			// A link to a folder that the image does not have can only be meant for the host's.
			if next, inside = c.walk(dir, target, hops); !inside || !c.dirs[next] {
				return "", false
			}
		}
		dir = next
	}
	return dir, true
}
