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

const (
	// entryOverheadBytes is what each entry counts against the size limit, on top of its content.
	// So an image cannot avoid the limit by having a huge number of empty files.
	entryOverheadBytes = 4096
	// maxLinkHops is how many symbolic links one path may go through. Linux has the same limit.
	maxLinkHops = 40

	// An entry named whiteoutPrefix+NAME is called a whiteout. It deletes NAME from the lower layers, which are the earlier ones.
	whiteoutPrefix = ".wh."
	// An entry with this name hides everything that the lower layers have in its folder.
	opaqueWhiteout = ".wh..wh..opq"

	// rootPath is the image's root. All other paths in this file are relative to the root.
	rootPath = "."
)

// layerChecker reads an image's layers in order. It refuses an image that is too large. It also refuses an entry that a
// naive unpacker would write outside the root, either by ".." or through a symbolic link.
//
// To find such entries, it keeps a model of the unpacked image, which has only the folders and the symbolic links.
type layerChecker struct {
	maxBytes  int64
	usedBytes int64

	// dirs has every path that is a folder, or was a folder earlier.
	dirs map[string]bool
	// links maps the path of each symbolic link to its target.
	links map[string]string
	// lowerLinks has the links that come from the layers before the current layer.
	lowerLinks map[string]string
}

func newLayerChecker(maxBytes int64) *layerChecker {
	return &layerChecker{
		maxBytes: maxBytes,
		dirs:     map[string]bool{rootPath: true},
		links:    map[string]string{},
	}
}

// checkLayer reads the next layer, which is an uncompressed tar stream.
func (c *layerChecker) checkLayer(layer io.Reader) error {
	c.lowerLinks = maps.Clone(c.links)
	archive := tar.NewReader(layer)
	for {
		header, err := archive.Next()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}

		// The size is capped so that a huge value cannot overflow the sum.
		c.usedBytes += min(header.Size, c.maxBytes) + entryOverheadBytes
		if c.usedBytes > c.maxBytes {
			return tooLargeError(c.maxBytes)
		}
		if !c.addEntry(header) {
			return fmt.Errorf("refused, because %s leads outside the image's root", fault.Quote(header.Name))
		}
	}
}

// addEntry applies an entry to the model. It returns false if the entry leads outside the root.
func (c *layerChecker) addEntry(header *tar.Header) bool {
	name, isInside := c.resolveEntry(header.Name)
	if !isInside {
		return false
	}

	if header.Typeflag == tar.TypeLink {
		source, isInside := c.resolveEntry(header.Linkname)
		if !isInside {
			return false
		}
		// A hard link to a symbolic link is another symbolic link, with the same target.
		if target := c.links[source]; target != "" {
			c.links[name] = target
			return true
		}
	}

	// A layer does not have to list the folders that an entry is in.
	for dir := path.Dir(name); !c.dirs[dir]; dir = path.Dir(dir) {
		c.dirs[dir] = true
	}

	if path.Base(name) == opaqueWhiteout {
		c.forgetLinksUnder(path.Dir(name), c.lowerLinks)
	}
	if deleted, isWhiteout := strings.CutPrefix(path.Base(name), whiteoutPrefix); isWhiteout {
		if deleted == "" || deleted == "." || deleted == ".." {
			return false
		}
		// A whiteout is an ordinary file, and the model keeps no files. So replace, below, takes the deleted path's links out of the model.
		name = path.Join(path.Dir(name), deleted)
	}

	c.replace(name, header)
	return true
}

// replace puts an entry in the place of whatever the model has at that path.
func (c *layerChecker) replace(name string, header *tar.Header) {
	// A folder keeps its contents only if the new entry is a folder too.
	if c.dirs[name] && header.Typeflag != tar.TypeDir {
		c.forgetLinksUnder(name, c.links)
	}
	delete(c.lowerLinks, name)
	delete(c.links, name)

	switch header.Typeflag {
	case tar.TypeDir:
		c.dirs[name] = true
	case tar.TypeSymlink:
		c.links[name] = header.Linkname
	}
}

// forgetLinksUnder removes from the model each of the candidate links that lies under a folder.
func (c *layerChecker) forgetLinksUnder(dir string, candidates map[string]string) {
	for link := range candidates {
		if dir == rootPath || strings.HasPrefix(link, dir+"/") {
			delete(c.links, link)
		}
	}
}

// resolveEntry returns the path at which an entry with that name is written, and whether that is inside the root.
// It follows the links among the entry's folders. It does not follow the last part of the name, which the entry replaces.
func (c *layerChecker) resolveEntry(name string) (resolved string, isInside bool) {
	name = path.Clean(strings.TrimLeft(name, "/"))
	hops := 0
	dir, isInside := c.resolveDir(rootPath, path.Dir(name), &hops)
	return path.Join(dir, path.Base(name)), isInside && name != ".."
}

// resolveDir follows the path dirPath from startDir, and returns the folder at which the path ends.
// It adds 1 to hops for each link that it follows.
func (c *layerChecker) resolveDir(startDir, dirPath string, hops *int) (dir string, isInside bool) {
	dir = startDir
	if path.IsAbs(dirPath) {
		dir = rootPath
	}

	for part := range strings.SplitSeq(dirPath, "/") {
		if part == ".." && dir == rootPath {
			return "", false
		}
		next := path.Join(dir, part)
		target, isLink := c.links[next]
		if !isLink {
			dir = next
			continue
		}

		*hops++
		if *hops > maxLinkHops {
			return "", false
		}
		dir, isInside = c.resolveDir(dir, target, hops)
		// A link to a folder that the image does not have can only be meant for a folder of the host.
		if !isInside || !c.dirs[dir] {
			return "", false
		}
	}
	return dir, true
}
