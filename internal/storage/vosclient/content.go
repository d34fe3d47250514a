package vosclient

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// confirmTries is how often the service is asked about a node after an upload, before the upload counts as failed.
const confirmTries = 6

// Open reads the bytes of a data node.
func (c *Client) Open(ctx context.Context, path vos.Path, resume transfer.Resume) (transfer.Content, error) {
	address, err := c.downloadURL(ctx, path, resume.Try)
	if err != nil {
		return transfer.Content{}, err
	}
	content, err := c.web.Get(ctx, address, resume)
	if err != nil {
		return transfer.Content{}, asFault(err)
	}
	return content, nil
}

// downloadURL returns a URL that serves a node's bytes now. If the service offers several URLs, each try gets the next URL.
func (c *Client) downloadURL(ctx context.Context, path vos.Path, try int) (string, error) {
	info, err := c.serviceInfo(ctx)
	if err != nil {
		return "", err
	}
	if info.filesURL != "" {
		return path.URL(info.filesURL, nil), nil
	}

	download, err := c.negotiateDownload(ctx, path)
	if err != nil {
		return "", err
	}
	return download.protocols[try%len(download.protocols)].Endpoint, nil
}

// permanentURL returns a URL of a node's bytes that never expires. A negotiated URL would not do, because it may expire.
func (c *Client) permanentURL(ctx context.Context, path vos.Path) (string, error) {
	info, err := c.serviceInfo(ctx)
	if err != nil {
		return "", err
	}
	if info.filesURL != "" {
		return path.URL(info.filesURL, nil), nil
	}

	// This URL negotiates a download each time that it is called, and redirects to the bytes.
	protocol := vos.HTTPGet
	if strings.HasPrefix(info.syncURL, "https:") {
		protocol = vos.HTTPSGet
	}
	query := url.Values{
		"TARGET":    {path.URI(info.authority)},
		"DIRECTION": {vos.PullFromVOSpace},
		"PROTOCOL":  {protocol},
		"REQUEST":   {"redirect"},
	}
	return info.syncURL + "?" + query.Encode(), nil
}

// Put stores a data node, checks that the service has it whole, and returns the URL of its bytes.
func (c *Client) Put(ctx context.Context, path vos.Path, body *transfer.Body) (href string, err error) {
	sum, err := body.Sum(checksum.MD5, 0, body.Size)
	if err != nil {
		return "", err
	}
	upload, err := c.negotiateUpload(ctx, path, body.Size, sum)
	if err != nil {
		return "", err
	}

	if err := c.sendBody(ctx, upload, body, sum); err != nil {
		c.abortJob(ctx, upload.jobURL)
		return "", asFault(err)
	}
	if err := c.confirmStored(ctx, path, body.Size, sum); err != nil {
		c.abortJob(ctx, upload.jobURL)
		return "", err
	}
	return c.permanentURL(ctx, path)
}

// sendBody sends a file in one piece or in parts, as the service has asked.
func (c *Client) sendBody(ctx context.Context, upload negotiation, body *transfer.Body, sum checksum.Sum) error {
	if !upload.inParts() {
		_, _, err := c.web.Read(ctx, web.Call{
			Method: http.MethodPut,
			URL:    upload.protocols[0].Endpoint,
			Header: wholeUploadHeader(sum),
			Body:   body.Section(0, body.Size),
		})
		return err
	}

	partSize, err := upload.partSize(body.Size)
	if err != nil {
		return err
	}
	urls := newPartURLs(c, upload)
	return body.InParts(ctx, partSize, func(ctx context.Context, part transfer.Part) error {
		return c.sendPart(ctx, urls, body, part)
	})
}

func (c *Client) sendPart(ctx context.Context, urls *partURLs, body *transfer.Body, part transfer.Part) error {
	sum, err := body.Sum(checksum.MD5, part.Offset, part.Length)
	if err != nil {
		return err
	}

	call := web.Call{
		Method: http.MethodPut,
		URL:    urls.get(ctx, part.Index, maxPartURLAge),
		Body:   body.Section(part.Offset, part.Length),
	}
	_, reply, err := c.web.Read(ctx, call)
	if err != nil {
		// The URL may have expired early, so the part is sent once more. A maximum age of 0 forces a new URL.
		call.URL = urls.get(ctx, part.Index, 0)
		_, reply, err = c.web.Read(ctx, call)
	}
	if err != nil {
		return err
	}
	return checkPartETag(sum, reply)
}

// confirmStored checks that a node has the size and the MD5 of what was uploaded, as far as they are known.
// It retries for a few seconds, because some services take time to notice that an upload has finished.
func (c *Client) confirmStored(ctx context.Context, path vos.Path, size int64, sum checksum.Sum) error {
	return transfer.Mover{Tries: confirmTries}.Retry(ctx, func(ctx context.Context) error {
		node, err := c.Stat(ctx, path)
		if vos.IsNotFound(err) {
			return errors.New("the service does not have it after the upload")
		}
		if err != nil {
			return err
		}

		if node.Busy {
			return errors.New("the service is still busy with it after the upload")
		}
		sizesKnown := size != transfer.UnknownSize && node.Size != transfer.UnknownSize
		if sizesKnown && node.Size != size {
			return fmt.Errorf("it has %d bytes, and the service has %d", size, node.Size)
		}
		return transfer.CompareSums(sum, checksum.MD5.FromHex(node.MD5))
	})
}
