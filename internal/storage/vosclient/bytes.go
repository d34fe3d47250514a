package vosclient

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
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

// negotiate returns the protocols that have an endpoint, of which there is at least one.
func (c *Client) negotiate(ctx context.Context, p vos.Path, request vos.Transfer) (job string, ways []vos.Protocol, err error) {
	if request.Target, err = c.uri(ctx, p); err != nil {
		return "", nil, err
	}
	s, _ := c.service(ctx) // which is known by now
	job, reply, err := c.submit(ctx, s.sync, request)
	for _, way := range reply.Protocols {
		if way.Endpoint = way.Address(); way.Endpoint != "" {
			ways = append(ways, way)
		}
	}
	if err == nil && len(ways) == 0 {
		err = c.faultOf(ctx, job)
	}
	return job, ways, err
}

func (c *Client) negotiatePull(ctx context.Context, p vos.Path) ([]vos.Protocol, error) {
	_, ways, err := c.negotiate(ctx, p, vos.Transfer{Direction: vos.Pull, Protocols: []vos.Protocol{{URI: vos.HTTPSGet}, {URI: vos.HTTPGet}}})
	return ways, err
}

func (c *Client) negotiatePush(ctx context.Context, p vos.Path, size int64, sum checksum.Sum) (job string, _ []vos.Protocol, _ error) {
	return c.negotiate(ctx, p, vos.Transfer{
		Direction: vos.Push, Protocols: []vos.Protocol{{URI: vos.HTTPSPut}, {URI: vos.HTTPPut}},
		Params: []vos.Property{{URI: vos.Length, Value: strconv.FormatInt(size, 10)}, {URI: vos.MD5, Value: sum.Hex}},
	})
}

// ways returns the endpoints of a transfer afresh. One that has ended has none.
func (c *Client) ways(ctx context.Context, job string) ([]vos.Protocol, error) {
	var details vos.Transfer
	err := c.exchange(ctx, http.MethodGet, job+"/results/transferDetails", nil, &details)
	return details.Protocols, err
}

// signedFor is how long the URL of a part is relied on.
const signedFor = 5 * time.Minute

func partSize(ways []vos.Protocol, size int64) (int64, error) {
	part := web.Number(vos.Find(ways[0].Params, vos.Length))
	if part <= 0 || int64(len(ways)) != (size+part-1)/part {
		return 0, retry.Final(errors.New("the parts that the service offers do not add up to the file"))
	}
	return part, nil
}

// Open reads a data node.
func (c *Client) Open(ctx context.Context, p vos.Path, from transfer.Resume) (transfer.Content, error) {
	s, err := c.service(ctx)
	if err != nil {
		return transfer.Content{}, err
	}
	address := p.URL(s.files, nil)
	if s.files == "" {
		ways, err := c.negotiatePull(ctx, p)
		if err != nil {
			return transfer.Content{}, err
		}
		address = ways[from.Try%len(ways)].Endpoint
	}
	content, err := c.web.Get(ctx, address, from)
	return content, asFault(err)
}

// Put stores a data node, and then checks that the service has it whole. It returns the URL of its bytes.
func (c *Client) Put(ctx context.Context, p vos.Path, body *transfer.Body) (href string, _ error) {
	sum, err := body.Sum(checksum.MD5, 0, body.Size)
	if err != nil {
		return "", err
	}
	job, ways, err := c.negotiatePush(ctx, p, body.Size, sum)
	if err != nil {
		return "", err
	}
	if ways[0].URI == vos.PutParts {
		err = c.sendParts(ctx, job, ways, body)
	} else {
		_, _, err = c.web.Read(ctx, web.Call{Method: http.MethodPut, URL: ways[0].Endpoint, Body: body.Section(0, body.Size), Header: []string{
			"Digest", "md5=" + sum.Base64(), "Content-Type", "application/octet-stream",
		}})
	}
	if err = asFault(err); err == nil {
		err = c.confirm(ctx, p, body.Size, sum)
	}
	if err != nil {
		c.abort(ctx, job)
		return "", err
	}
	return c.href(ctx, p)
}

// sendParts asks for the parts' URLs again when they grow old or one fails, since signed ones may not last as long as a huge upload.
func (c *Client) sendParts(ctx context.Context, job string, ways []vos.Protocol, body *transfer.Body) error {
	part, err := partSize(ways, body.Size)
	if err != nil {
		return err
	}
	var mutex sync.Mutex
	signed := time.Now()
	endpoint := func(ctx context.Context, i int, maxAge time.Duration) string {
		mutex.Lock()
		defer mutex.Unlock()
		if time.Since(signed) >= maxAge {
			if fresh, _ := c.ways(ctx, job); len(fresh) == len(ways) { // or else the old one is tried
				ways, signed = fresh, time.Now()
			}
		}
		return ways[i].Endpoint
	}
	return body.InParts(ctx, part, func(ctx context.Context, i int, offset, n int64) error {
		sum, err := body.Sum(checksum.MD5, offset, n)
		if err != nil {
			return err
		}
		call := web.Call{Method: http.MethodPut, URL: endpoint(ctx, i, signedFor), Body: body.Section(offset, n)}
		_, header, err := c.web.Read(ctx, call)
		if err != nil {
			call.URL = endpoint(ctx, i, 0)
			_, header, err = c.web.Read(ctx, call)
		}
		return cmp.Or(err, transfer.Compare(sum, checksum.MD5.Hex(strings.Trim(header.Get("ETag"), `"`))))
	})
}

// confirm waits a little for a service that takes its time to notice an upload.
func (c *Client) confirm(ctx context.Context, p vos.Path, size int64, sum checksum.Sum) error {
	return transfer.Mover{Tries: 6}.Retry(ctx, func(ctx context.Context) error {
		switch node, err := c.Stat(ctx, p); {
		case vos.Missing(err):
			return errors.New("the service does not have it after the upload")
		case err != nil:
			return err
		case node.Busy:
			return errors.New("the service is still busy with it after the upload")
		case node.Size != size && min(node.Size, size) != transfer.UnknownSize:
			return fmt.Errorf("it has %d bytes, and the service has %d", size, node.Size)
		default:
			return transfer.Compare(sum, checksum.MD5.Hex(node.MD5))
		}
	})
}

func (c *Client) href(ctx context.Context, p vos.Path) (string, error) {
	s, err := c.service(ctx)
	if s.files != "" {
		return p.URL(s.files, nil), err
	}
	protocol := vos.HTTPGet
	if strings.HasPrefix(s.sync, "https:") {
		protocol = vos.HTTPSGet
	}
	return s.sync + "?" + url.Values{"TARGET": {p.URI(s.authority)}, "DIRECTION": {vos.Pull}, "PROTOCOL": {protocol}, "REQUEST": {"redirect"}}.Encode(), err
}
