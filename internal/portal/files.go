package portal

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"mime/multipart"
	"net/url"
	"os"
	"path/filepath"
	"strconv"

	"github.com/execplan/execplan/internal/base/disk"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/vosclient"
)

const (
	filesPerPage = 200
	// uploadTries is how many times we try to store a file in the VOSpace. It is low because the user is waiting.
	uploadTries = 2
)

// filesPage shows one folder of the user's VOSpace.
type filesPage struct {
	Path vos.Path
	// Breadcrumbs has each folder on the way from the user's home to Path, including the home and Path itself.
	Breadcrumbs    []vos.Path
	Rows           []fileRow
	NextURL        string
	StorageQuota   *document.Allowance
	MaxUploadBytes int64
}

type fileRow struct {
	vosclient.Node
	Path vos.Path
	// URL opens a folder, or downloads a file.
	URL      string
	IsFolder bool
}

// requestedPath returns the parameter "path". If that is empty, it returns the user's home.
func (r *pageRequest) requestedPath() (vos.Path, error) {
	requested, err := vos.Parse(r.FormValue("path"))
	if err != nil {
		return nil, err
	}
	if len(requested) == 0 {
		return vos.Path{document.Home}, nil
	}
	return requested, nil
}

func (r *pageRequest) folderPageURL(folder vos.Path) string {
	return r.portalURL("/files?path=" + url.QueryEscape(folder.String()))
}

func (r *pageRequest) listFiles() error {
	// The quota is read first, so that a user who has not signed in is sent to the sign-in page even if the path is not valid.
	userQuota, err := r.planner.Quota(r.Context())
	if err != nil {
		return err
	}
	folder, err := r.requestedPath()
	if err != nil {
		return err
	}

	// If the folder has too many children, the page shows the children that were read.
	children, err := r.planner.VOSpace().Children(r.Context(), folder)
	if err != nil && !errors.Is(err, transfer.ErrTooManyFiles) {
		return err
	}

	page := filesPage{Path: folder, StorageQuota: userQuota.Storage, MaxUploadBytes: r.portal.MaxUploadBytes}
	for depth := range folder {
		page.Breadcrumbs = append(page.Breadcrumbs, folder[:depth+1])
	}

	rows := r.fileRows(folder, children)
	first, _ := strconv.Atoi(r.FormValue("from")) // This is the index of the first row to show. A value that is not a number means 0.
	first = min(max(first, 0), len(rows))
	end := min(first+filesPerPage, len(rows))
	page.Rows = rows[first:end]
	if end < len(rows) {
		page.NextURL = r.folderPageURL(folder) + "&from=" + strconv.Itoa(end)
	}
	return r.renderPage("files", "Files", page)
}

// fileRows returns a row for each child of a folder. The folders come before the files.
func (r *pageRequest) fileRows(parent vos.Path, children []vosclient.Node) []fileRow {
	downloadRoot := r.portalURL("/download" + document.VOSpaceRoot + "/files")

	var folders, files []fileRow
	for _, child := range children {
		row := fileRow{Node: child, Path: parent.Join(child.Name), IsFolder: child.Type == vos.ContainerNode}
		if row.IsFolder {
			row.URL = r.folderPageURL(row.Path)
			folders = append(folders, row)
		} else {
			row.URL = row.Path.URL(downloadRoot, nil)
			files = append(files, row)
		}
	}
	return append(folders, files...)
}

// removeFile deletes a file, or a folder with all that is in it. It is no error if the file or folder is already gone.
func (r *pageRequest) removeFile() error {
	target, err := r.requestedPath()
	if err != nil {
		return err
	}

	err = r.planner.VOSpace().Delete(r.Context(), target)
	if err != nil && !vos.IsNotFound(err) {
		return err
	}
	return r.redirect(r.folderPageURL(target.Parent()))
}

func (r *pageRequest) uploadFiles() error {
	folder, err := r.requestedPath()
	if err != nil {
		return err
	}
	if r.MultipartForm == nil || len(r.MultipartForm.File["file"]) == 0 {
		return fault.New(fault.Invalid, "Choose a file to upload.")
	}
	defer func() { _ = r.MultipartForm.RemoveAll() }() // This deletes the form's temporary files.

	writeUploads := func(dir string) error { return saveUploads(r.MultipartForm.File["file"], dir) }
	if err := r.storeFiles(folder, writeUploads); err != nil {
		return err
	}
	return r.redirect(r.folderPageURL(folder))
}

// saveUploads writes the files of a form into a local folder.
func saveUploads(uploads []*multipart.FileHeader, dir string) error {
	for _, upload := range uploads {
		if err := vos.CheckName(upload.Filename); err != nil {
			return err
		}
		if err := saveUpload(upload, filepath.Join(dir, upload.Filename)); err != nil {
			return fmt.Errorf("save uploaded file: %w", err)
		}
	}
	return nil
}

func saveUpload(upload *multipart.FileHeader, localPath string) error {
	content, err := upload.Open()
	if err != nil {
		return err
	}
	defer content.Close()

	return disk.Write(localPath, func(w io.Writer) error {
		_, err := io.Copy(w, content)
		return err
	})
}

// storeFiles calls write to fill a temporary local folder, and then copies all its content into a folder of the user's VOSpace.
func (r *pageRequest) storeFiles(destination vos.Path, write func(dir string) error) error {
	dir, err := os.MkdirTemp("", "execplan-upload")
	if err != nil {
		return fmt.Errorf("create folder for upload: %w", err)
	}
	defer func() { _ = disk.RemoveAll(dir) }()

	if err := write(dir); err != nil {
		return err
	}

	root, err := os.OpenRoot(dir)
	if err != nil {
		return fmt.Errorf("open folder of upload: %w", err)
	}
	defer root.Close()
	files, err := listLocalFiles(root)
	if err != nil {
		return fmt.Errorf("list files of upload: %w", err)
	}

	mover := transfer.Mover{Tries: uploadTries}
	_, err = mover.Upload(r.Context(), root, files, r.planner.VOSpace().At(destination))
	return err
}

func listLocalFiles(root *os.Root) ([]transfer.File, error) {
	var files []transfer.File
	err := transfer.Walk(root, func(name string, info fs.FileInfo, err error) error {
		if err != nil {
			return err
		}
		file, _ := transfer.FileFromInfo(name, info) // We wrote the folder ourselves, so it has only plain files and folders.
		files = append(files, file)
		return nil
	})
	return files, err
}
