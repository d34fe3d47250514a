package portal

import (
	"cmp"
	"errors"
	"io"
	"io/fs"
	"mime/multipart"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

type filesPage struct {
	Path    vos.Path
	Above   []vos.Path
	Rows    []fileRow
	Next    string
	Used    *document.Allowance
	Largest int64
}

type fileRow struct {
	vosclient.Node
	Path     vos.Path
	Link     string
	IsFolder bool
}

const filesShown = 200

func (v *visit) path() (vos.Path, error) {
	p, err := vos.Parse(v.FormValue("path"))
	if len(p) == 0 {
		p = vos.Path{document.Home}
	}
	return p, err
}

func (v *visit) filesAt(p vos.Path) string {
	return v.at("/files?" + url.Values{"path": {p.String()}}.Encode())
}

func (v *visit) files() error {
	p, malformed := v.path()
	quota, err := v.planner.Quota(v.Context())
	if err = cmp.Or(err, malformed); err != nil {
		return err
	}
	children, err := v.planner.Space().Children(v.Context(), p)
	if err != nil && !errors.Is(err, transfer.ErrTooMany) {
		return err
	}
	page := filesPage{Path: p, Used: quota.Storage, Largest: v.LargestUpload}
	for depth := range p {
		page.Above = append(page.Above, p[:depth+1])
	}
	for _, child := range children {
		row := fileRow{Node: child, Path: p.Join(child.Name), IsFolder: child.Type == vos.Container}
		if row.Link = row.Path.URL(v.at("/download"+document.SpaceRoot+"/files"), nil); row.IsFolder {
			row.Link = v.filesAt(row.Path)
		}
		page.Rows = append(page.Rows, row)
	}
	rank := map[bool]int{true: -1}
	slices.SortStableFunc(page.Rows, func(a, b fileRow) int { return rank[a.IsFolder] - rank[b.IsFolder] })
	from, _ := strconv.Atoi(v.FormValue("from")) // anything else is the start
	if page.Rows = page.Rows[min(max(from, 0), len(page.Rows)):]; len(page.Rows) > filesShown {
		page.Rows, page.Next = page.Rows[:filesShown], v.filesAt(p)+"&from="+strconv.Itoa(from+filesShown)
	}
	return v.show("files", "Files", page)
}

func (v *visit) remove() error {
	p, err := v.path()
	if err == nil {
		err = v.planner.Space().Delete(v.Context(), p)
	}
	if err != nil && !vos.Missing(err) {
		return err
	}
	return v.goTo(v.filesAt(p.Parent()))
}

func (v *visit) upload() error {
	p, err := v.path()
	if err != nil {
		return err
	} else if v.MultipartForm == nil || len(v.MultipartForm.File["file"]) == 0 {
		return fault.New(fault.Invalid, "Choose a file to upload.")
	}
	defer func() { _ = v.MultipartForm.RemoveAll() }() // of temporary files
	err = v.put(p, func(dir string) (err error) {
		for _, file := range v.MultipartForm.File["file"] {
			if err = cmp.Or(err, vos.CheckName(file.Filename)); err == nil {
				err = keep(file, filepath.Join(dir, file.Filename))
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	return v.goTo(v.filesAt(p))
}

func keep(file *multipart.FileHeader, path string) error {
	content, err := file.Open()
	if err != nil {
		return err
	}
	defer content.Close()
	return disk.Write(path, func(w io.Writer) error {
		_, err := io.Copy(w, content)
		return err
	})
}

// put stores in a folder of the user's all that fill writes to one of ours.
func (v *visit) put(to vos.Path, fill func(dir string) error) error {
	dir, err := os.MkdirTemp("", "execplan-upload")
	if err != nil {
		return err
	}
	defer func() { _ = disk.RemoveAll(dir) }()
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	defer root.Close()
	var files []transfer.File
	err = cmp.Or(fill(dir), transfer.Walk(root, func(name string, info fs.FileInfo, err error) error {
		if err == nil {
			file, _ := transfer.Storable(name, info)
			files = append(files, file)
		}
		return err
	}))
	if err == nil {
		_, err = transfer.Mover{Tries: 2}.Upload(v.Context(), root, files, v.planner.Space().At(to))
	}
	return err
}
