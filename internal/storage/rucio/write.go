package rucio

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"net/url"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// The states of a replica that an upload goes through.
const (
	stateCopying   = "C"
	stateAvailable = "A"
)

// Create implements transfer.Sink. It does nothing. The dataset is made with its first file, so that the lifetime of
// its rule counts from then.
func (*Location) Create(context.Context) error {
	return nil
}

// MakeFolder implements transfer.Sink. It does nothing, because Rucio has no folders.
func (*Location) MakeFolder(context.Context, string, bool) error {
	return nil
}

// Put implements transfer.Sink. It registers the replica before it sends the bytes, so the element never holds bytes
// that Rucio does not know about. It refuses a name that Rucio knows with other content, so such a file is never overwritten.
func (l *Location) Put(ctx context.Context, name string, body *transfer.Body) (href string, err error) {
	sum, err := body.Sum(checksum.Adler32, 0, body.Size)
	if err != nil {
		return "", err
	}
	if err := l.ensureDataset(ctx); err != nil {
		return "", err
	}

	file := l.did(logicalName(l.spec.Name, name))
	pfn, err := l.uploadPFN(ctx, file.Name)
	if err != nil {
		return "", err
	}
	if err := l.checkNoOtherContent(ctx, file, body.Size, sum); err != nil {
		return "", err
	}

	if err := l.registerReplica(ctx, file, body.Size, sum); err != nil {
		return "", fmt.Errorf("register it: %w", err)
	}
	address := httpURL(pfn)
	if err := l.uploadToElement(ctx, address, body, sum); err != nil {
		return "", err
	}
	if err := l.markAvailable(ctx, file); err != nil {
		return "", fmt.Errorf("mark it available: %w", err)
	}
	if err := l.attachToDataset(ctx, file); err != nil {
		return "", fmt.Errorf("attach it: %w", err)
	}
	return address, nil
}

// ensureDataset makes the dataset, and the rule that keeps its files on the element, unless they exist.
func (l *Location) ensureDataset(ctx context.Context) error {
	l.datasetMutex.Lock()
	defer l.datasetMutex.Unlock()
	if l.datasetReady {
		return nil
	}

	dataset := jsonObject{"scope": l.spec.Scope, "name": l.spec.Name, "type": "DATASET"}
	_, err := l.server.call(ctx, http.MethodPost, "/dids", []jsonObject{dataset})
	if err != nil && !isException(err, "DataIdentifierAlreadyExists") {
		return fmt.Errorf("make the dataset: %w", err)
	}

	rule := jsonObject{
		"dids":           []did{l.did(l.spec.Name)},
		"account":        l.spec.Account,
		"copies":         1,
		"rse_expression": l.spec.RSE, // The expression selects elements. A plain name selects just that element.
	}
	if l.spec.MaxLifetime > 0 {
		rule["lifetime"] = int64(math.Ceil(l.spec.MaxLifetime.Std().Seconds()))
	}
	_, err = l.server.call(ctx, http.MethodPost, "/rules/", rule)
	if err != nil && !isException(err, "DuplicateRule") {
		return fmt.Errorf("make the rule: %w", err)
	}

	l.datasetReady = true
	return nil
}

func (l *Location) elementRoute() string {
	return "/rses/" + url.PathEscape(l.spec.RSE)
}

// uploadPFN asks the server where on the element a file with this logical name belongs.
func (l *Location) uploadPFN(ctx context.Context, name string) (string, error) {
	scheme, err := l.uploadScheme(ctx)
	if err != nil {
		return "", err
	}

	// The route lfns2pfns ("LFNs to PFNs") wants each logical name with its scope, and answers with the URL for each.
	lfn := l.spec.Scope + ":" + name
	query := url.Values{"lfn": {lfn}, "scheme": {scheme}}
	reply, err := l.server.call(ctx, http.MethodGet, l.elementRoute()+"/lfns2pfns?"+query.Encode(), nil)
	if err != nil {
		return "", err
	}
	var pfnByLFN map[string]string
	if err := json.Unmarshal(reply, &pfnByLFN); err != nil {
		return "", retry.Final(fmt.Errorf("the reply is not Rucio's: %w", err))
	}
	return pfnByLFN[lfn], nil
}

// elementProtocol is one of the protocols that an element speaks.
type elementProtocol struct {
	Scheme  string `json:"scheme"`
	Domains struct {
		// WAN is about access from outside the element's own site.
		WAN struct {
			// Write is the protocol's priority for uploads, or zero if the protocol takes no uploads.
			Write int `json:"write"`
		} `json:"wan"`
	} `json:"domains"`
}

// uploadScheme returns the first of supportedSchemes over which the element takes uploads.
func (l *Location) uploadScheme(ctx context.Context) (string, error) {
	reply, err := l.server.call(ctx, http.MethodGet, l.elementRoute()+"/protocols", nil)
	if err != nil {
		return "", err
	}
	var protocols []elementProtocol
	if err := json.Unmarshal(reply, &protocols); err != nil {
		return "", retry.Final(errors.New("the reply is not Rucio's"))
	}

	for _, scheme := range supportedSchemes {
		for _, protocol := range protocols {
			if protocol.Scheme == scheme && protocol.Domains.WAN.Write != 0 {
				return scheme, nil
			}
		}
	}
	return "", retry.Final(fmt.Errorf("the element %s takes no uploads over HTTP or WebDAV", fault.Quote(l.spec.RSE)))
}

// checkNoOtherContent returns an error if Rucio already knows the file with another size or checksum.
func (l *Location) checkNoOtherContent(ctx context.Context, file did, size int64, sum checksum.Sum) error {
	known, err := l.listReplicas(ctx, replicaQuery{DIDs: []did{file}, AllStates: true})
	if isException(err, "DataIdentifierNotFound") {
		return nil
	}
	if err != nil {
		return err
	}

	hasOtherContent := len(known) > 0 && (known[0].Bytes != size || known[0].sum() != sum)
	if hasOtherContent {
		//nolint:staticcheck // The message starts with a capital because Rucio is a name.
		return retry.Final(fmt.Errorf("Rucio has %s with other content, and its files cannot change", fault.Quote(file.Name)))
	}
	return nil
}

// registerReplica tells the server that the file is being copied to the element. An earlier try may have done so already.
func (l *Location) registerReplica(ctx context.Context, file did, size int64, sum checksum.Sum) error {
	replica := jsonObject{
		"scope":   file.Scope,
		"name":    file.Name,
		"bytes":   size,
		"adler32": sum.Hex,
		"state":   stateCopying,
	}
	_, err := l.server.call(ctx, http.MethodPost, "/replicas", jsonObject{"rse": l.spec.RSE, "files": []jsonObject{replica}})
	if isException(err, "Duplicate") {
		return nil
	}
	return err
}

func (l *Location) markAvailable(ctx context.Context, file did) error {
	replica := jsonObject{"scope": file.Scope, "name": file.Name, "state": stateAvailable}
	_, err := l.server.call(ctx, http.MethodPut, "/replicas", jsonObject{"rse": l.spec.RSE, "files": []jsonObject{replica}})
	return err
}

func (l *Location) attachToDataset(ctx context.Context, file did) error {
	attachment := jsonObject{"scope": l.spec.Scope, "name": l.spec.Name, "dids": []did{file}}
	request := jsonObject{"attachments": []jsonObject{attachment}, "ignore_duplicate": true}
	_, err := l.server.call(ctx, http.MethodPost, "/dids/attachments", request)
	return err
}
