package rucio

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// fileRecord is one line of the server's list of files, or of its list of replicas.
type fileRecord struct {
	did
	Bytes   int64  `json:"bytes"`
	Adler32 string `json:"adler32"`
	MD5     string `json:"md5"`
	// PFNs has the file's replicas, each under its URL. It is set only in a list of replicas.
	PFNs map[string]replicaInfo `json:"pfns"`
}

type replicaInfo struct {
	// Priority is lowest for the replica that should be tried first.
	Priority int `json:"priority"`
}

func (r fileRecord) sum() checksum.Sum {
	return cmp.Or(checksum.Adler32.FromHex(r.Adler32), checksum.MD5.FromHex(r.MD5))
}

// sortedPFNs returns the PFNs of the replicas, the best first.
func (r fileRecord) sortedPFNs() []string {
	return slices.SortedFunc(maps.Keys(r.PFNs), func(a, b string) int {
		return cmp.Or(cmp.Compare(r.PFNs[a].Priority, r.PFNs[b].Priority), cmp.Compare(a, b))
	})
}

// fetchRecords makes a call whose reply has one line of JSON for each file.
func (l *Location) fetchRecords(ctx context.Context, method, route string, body any) ([]fileRecord, error) {
	reply, err := l.server.call(ctx, method, route, body)
	if err != nil {
		return nil, err
	}

	var records []fileRecord
	decoder := json.NewDecoder(bytes.NewReader(reply))
	for decoder.More() {
		var record fileRecord
		if err := decoder.Decode(&record); err != nil {
			return nil, retry.Final(fmt.Errorf("the reply is not Rucio's: %w", err))
		}
		records = append(records, record)
	}
	return records, nil
}

// replicaQuery is the body of a request for a list of replicas.
type replicaQuery struct {
	DIDs    []did    `json:"dids"`
	Schemes []string `json:"schemes"`
	// AllStates includes the replicas that are not available, such as one that is still being uploaded.
	AllStates bool `json:"all_states"`
}

func (l *Location) listReplicas(ctx context.Context, query replicaQuery) ([]fileRecord, error) {
	query.Schemes = supportedSchemes
	return l.fetchRecords(ctx, http.MethodPost, "/replicas/list", query)
}

// List implements transfer.Lister. The files of all datasets in a container are listed together, with no folder for each dataset.
func (l *Location) List(ctx context.Context) ([]transfer.File, error) {
	_, err := l.server.call(ctx, http.MethodGet, l.didRoute()+"/status", nil)
	if isException(err, "DataIdentifierNotFound") {
		return nil, transfer.ErrMissing
	}
	if err != nil {
		return nil, err
	}

	// The list of replicas leaves out a file that has no replica. So the list of files is needed to notice such a file.
	records, err := l.fetchRecords(ctx, http.MethodGet, l.didRoute()+"/files", nil)
	if err != nil {
		return nil, err
	}
	if len(records) > document.MaxFiles {
		return nil, transfer.ErrTooManyFiles
	}
	replicas, err := l.listReplicas(ctx, replicaQuery{DIDs: []did{l.did(l.spec.Name)}})
	if err != nil {
		return nil, err
	}
	return l.joinListings(records, replicas)
}

// joinListings combines the list of files with the list of their available replicas.
func (l *Location) joinListings(records, replicas []fileRecord) ([]transfer.File, error) {
	replicasByDID := map[did]fileRecord{}
	for _, record := range replicas {
		replicasByDID[record.did] = record
	}

	var files []transfer.File
	seen := map[did]bool{}
	for _, record := range records {
		if seen[record.did] {
			continue // The file is in more than one dataset of the container.
		}
		seen[record.did] = true

		available := replicasByDID[record.did]
		if len(available.PFNs) == 0 {
			return files, retry.Final(fmt.Errorf("%s has no replica that is available over HTTP or WebDAV", fault.Quote(record.Name)))
		}
		record.MD5 = available.MD5 // The MD5 comes from the list of replicas. It is used only if there is no Adler-32.
		files = append(files, transfer.File{
			Name:       localPath(l.spec.Name, record.Name),
			Size:       web.PlausibleSize(record.Bytes),
			Sum:        record.sum(),
			SingleFile: record.did == l.did(l.spec.Name),
			Replicas:   available.sortedPFNs(),
		})
	}
	return files, nil
}

// CheckAccess implements transfer.Lister. A name's only parent is its scope, so it checks that the scope exists.
// If the spec names an element, it also checks that the element takes uploads. Rucio has no folders, so missingFolders is always 0.
func (l *Location) CheckAccess(ctx context.Context) (missingFolders int, err error) {
	reply, err := l.server.call(ctx, http.MethodGet, "/scopes/", nil)
	if err != nil {
		return 0, err
	}
	// Some versions of Rucio answer with a list of names, and others with a list of JSON objects. The scope is a JSON string in both.
	quotedScope, _ := json.Marshal(l.spec.Scope) // A string always encodes.
	if !bytes.Contains(reply, quotedScope) {
		return 0, retry.Final(fmt.Errorf("there is no scope %s", fault.Quote(l.spec.Scope)))
	}

	if l.spec.RSE == "" {
		return 0, nil
	}
	_, err = l.uploadPFN(ctx, l.spec.Name)
	return 0, err
}

// Open implements transfer.Source. It goes through the replicas until one opens. Each try starts one replica further on.
func (l *Location) Open(ctx context.Context, file transfer.File, resume transfer.Resume) (transfer.Content, error) {
	var failure error
	for i := range file.Replicas {
		pfn := file.Replicas[(resume.Try+i)%len(file.Replicas)]
		// The tag is not passed on, because each replica has its own tag. If the file has changed, its checksum shows that.
		content, err := l.elements.Get(ctx, httpURL(pfn), transfer.Resume{Offset: resume.Offset})
		if err == nil {
			return content, nil
		}
		// An error that is not final is kept, so that the file is tried again if any replica may recover.
		if failure == nil || retry.IsFinal(failure) {
			failure = err
		}
	}
	return transfer.Content{}, failure
}
