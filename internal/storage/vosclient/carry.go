package vosclient

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// Carrier copies data nodes from one service to another, or within one. It leaves that to the
// services where they can do it, and otherwise relays the bytes.
type Carrier struct {
	From, To *Client

	asked sync.Once
	pulls bool
}

// SourceError is one that the service which has the bytes is to blame for.
type SourceError struct{ error }

func (e *SourceError) Unwrap() error { return e.error }

func atSource(err error) error {
	if err == nil {
		return nil
	}
	return &SourceError{err}
}

// Carry returns once the node is whole at its destination. It does nothing if it already is.
func (c *Carrier) Carry(ctx context.Context, from, to vos.Path, p *Progress) error {
	sent, job := p.Sent, p.Job
	err := c.carry(ctx, from, to, p)
	if pulling := p.Job != "" && p.Sent == 0; err != nil && transfer.Overran(ctx) && !pulling && (p.Sent == 0 || p.Sent == sent && p.Job == job) && p.Save != nil {
		p.Overruns++
		return errors.Join(err, p.Save())
	}
	return err
}

func (c *Carrier) carry(ctx context.Context, from, to vos.Path, p *Progress) error {
	source, err := c.From.Data(ctx, from)
	if err != nil {
		return atSource(err)
	}
	bytes := Bytes{Size: source.Size, MD5: source.MD5, Version: source.Date, Open: func(ctx context.Context, at transfer.Resume) (transfer.Content, error) {
		return c.From.Open(ctx, from, at)
	}}
	there, err := c.To.Stat(ctx, to)
	exists := err == nil
	switch p.about(bytes); {
	case !exists && !vos.Missing(err):
		return err
	case exists && there.Type == vos.Container:
		return retry.Final(vos.DuplicateNode.New("%s is a container", to))
	case exists && !there.Busy && there.MD5 != "" && there.MD5 == source.MD5 && there.Size == source.Size:
		return nil
	case p.Overruns >= transfer.MaxOverruns:
		return transfer.ErrOverran
	case p.Sent > 0: // a relay has begun
		return c.To.Relay(ctx, to, bytes, p)
	case c.From.base == c.To.base:
		if exists {
			err = c.To.Delete(ctx, to)
		}
		if err = unlessMissing(err); err == nil {
			err = c.To.Copy(ctx, from, to)
		}
	case c.destinationPulls(ctx):
		err = c.pull(ctx, from, to, source, p)
	default:
		return c.To.Relay(ctx, to, bytes, p)
	}

	if err == nil {
		return c.To.confirm(ctx, to, source.Size, checksum.MD5.Hex(source.MD5))
	} else if errors.As(err, new(*vos.Fault)) || web.Status(err) != 0 { // it could not, for whatever reason; the relay will say if nobody can
		p.Job = ""
		return c.To.Relay(ctx, to, bytes, p)
	}
	return err
}

// Data is Stat for a node that must have all of its bytes.
func (c *Client) Data(ctx context.Context, p vos.Path) (Node, error) {
	switch node, err := c.Stat(ctx, p); {
	case err != nil:
		return node, err
	case node.Type == vos.Container || node.Type == vos.Link:
		return node, retry.Final(vos.InvalidArgument.New("%s is not a data node", p))
	case node.Busy:
		return node, retry.Final(vos.NodeBusy.New("%s is being uploaded", p))
	default:
		return node, nil
	}
}

// destinationPulls reports whether it says that it can fetch over HTTP.
func (c *Carrier) destinationPulls(ctx context.Context) bool {
	c.asked.Do(func() {
		var support vos.Support
		if c.To.exchange(ctx, http.MethodGet, c.To.base+"/protocols", nil, &support) == nil {
			c.pulls = slices.ContainsFunc(support.Accepts.Protocols, func(p vos.Property) bool { return p.URI == vos.HTTPGet || p.URI == vos.HTTPSGet })
		}
	})
	return c.pulls
}

// pull gives the destination an endpoint of the source, and waits until it has fetched from that.
func (c *Carrier) pull(ctx context.Context, from, to vos.Path, source Node, p *Progress) error {
	if p.Job == "" {
		ways, err := c.From.negotiatePull(ctx, from)
		if err != nil {
			return atSource(err)
		}
		request := vos.Transfer{Direction: vos.Fetch, Protocols: ways[:1]}
		if source.Size != transfer.UnknownSize {
			request.Params = []vos.Property{{URI: vos.Length, Value: fmt.Sprint(source.Size)}, {URI: vos.MD5, Value: source.MD5}}
		}
		if request.Target, err = c.To.uri(ctx, to); err != nil {
			return err
		} else if p.Job, err = c.To.start(ctx, request); err != nil {
			return err
		} else if err := p.keep(source.Size); err != nil {
			return err
		}
	}
	return c.To.await(ctx, p.Job)
}
