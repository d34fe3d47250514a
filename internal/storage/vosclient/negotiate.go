package vosclient

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// negotiation is a service's answer to a request to download or upload a node's bytes.
type negotiation struct {
	jobURL string
	// protocols hold the endpoints. They are alternatives, except in an upload in parts, where there is one for each part.
	protocols []vos.Protocol
}

// negotiate asks for the endpoints of a transfer. If it succeeds, there is at least one endpoint.
// If it fails after a job was made, the result still has the job's URL, so that the caller can abort the job.
func (c *Client) negotiate(ctx context.Context, path vos.Path, request vos.Transfer) (negotiation, error) {
	uri, err := c.nodeURI(ctx, path)
	if err != nil {
		return negotiation{}, err
	}
	info, err := c.serviceInfo(ctx)
	if err != nil {
		return negotiation{}, err
	}

	request.Target = uri
	jobURL, details, err := c.submit(ctx, info.syncURL, request)
	result := negotiation{jobURL: jobURL}
	if err != nil {
		return result, err
	}

	for _, protocol := range details.Protocols {
		protocol.Endpoint = protocol.Address()
		if protocol.Endpoint != "" {
			result.protocols = append(result.protocols, protocol)
		}
	}
	if len(result.protocols) == 0 {
		return result, c.jobFault(ctx, jobURL)
	}
	return result, nil
}

func (c *Client) negotiateDownload(ctx context.Context, path vos.Path) (negotiation, error) {
	return c.negotiate(ctx, path, vos.Transfer{
		Direction: vos.PullFromVOSpace,
		Protocols: []vos.Protocol{{URI: vos.HTTPSGet}, {URI: vos.HTTPGet}},
	})
}

func (c *Client) negotiateUpload(ctx context.Context, path vos.Path, size int64, sum checksum.Sum) (negotiation, error) {
	return c.negotiate(ctx, path, vos.Transfer{
		Direction: vos.PushToVOSpace,
		Protocols: []vos.Protocol{{URI: vos.HTTPSPut}, {URI: vos.HTTPPut}},
		Params:    contentParams(size, sum.Hex),
	})
}

// contentParams returns the parameters with which a transfer announces a file's size and MD5.
func contentParams(size int64, md5 string) []vos.Property {
	return []vos.Property{
		{URI: vos.Length, Value: strconv.FormatInt(size, 10)},
		{URI: vos.MD5, Value: md5},
	}
}

// currentProtocols reads the endpoints of an existing transfer again. A transfer that has ended has none.
func (c *Client) currentProtocols(ctx context.Context, jobURL string) ([]vos.Protocol, error) {
	var details vos.Transfer
	if err := c.callXML(ctx, http.MethodGet, jobURL+detailsPath, nil, &details); err != nil {
		return nil, err
	}
	return details.Protocols, nil
}

// inParts reports whether the service wants an upload in several parts.
func (n negotiation) inParts() bool {
	return n.protocols[0].URI == vos.PutParts
}

// partSize returns the size of every part but the last, for an upload in parts.
func (n negotiation) partSize(fileSize int64) (int64, error) {
	size := web.ParseSize(vos.PropertyValue(n.protocols[0].Params, vos.Length))
	// There must be one endpoint for each part. The division rounds up.
	if size <= 0 || int64(len(n.protocols)) != (fileSize+size-1)/size {
		return 0, retry.Final(errors.New("the parts that the service offers do not add up to the file"))
	}
	return size, nil
}

// wholeUploadHeader returns the header of an upload in one piece. It lets the service check the file's MD5.
func wholeUploadHeader(sum checksum.Sum) []string {
	return []string{"Digest", "md5=" + sum.Base64(), "Content-Type", "application/octet-stream"}
}

// checkPartETag compares the MD5 of a part that was sent with the ETag of the reply, if that ETag is an MD5.
// An S3 bucket usually answers a part with the MD5 of what it has received, in that header.
func checkPartETag(sent checksum.Sum, reply http.Header) error {
	received := checksum.MD5.FromHex(strings.Trim(reply.Get("ETag"), `"`))
	return transfer.CompareSums(sent, received)
}

// maxPartURLAge is how long the URLs of an upload's parts are used before they are read again.
const maxPartURLAge = 5 * time.Minute

// partURLs holds the URLs of an upload's parts, and renews them, since signed URLs may expire during a huge upload.
// It is safe for concurrent use.
type partURLs struct {
	client *Client

	mutex  sync.Mutex
	upload negotiation
	readAt time.Time
}

func newPartURLs(client *Client, upload negotiation) *partURLs {
	return &partURLs{client: client, upload: upload, readAt: time.Now()}
}

// get returns the URL of a part. It first renews all URLs if they have reached maxAge.
func (u *partURLs) get(ctx context.Context, index int, maxAge time.Duration) string {
	u.mutex.Lock()
	defer u.mutex.Unlock()

	if time.Since(u.readAt) >= maxAge {
		// If the renewal fails, the old URLs are tried, as they may still be valid.
		renewed, err := u.client.currentProtocols(ctx, u.upload.jobURL)
		if err == nil && len(renewed) == len(u.upload.protocols) {
			u.upload.protocols = renewed
			u.readAt = time.Now()
		}
	}
	return u.upload.protocols[index].Endpoint
}
