package vosclient

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// Copier copies data nodes from one service to another, or within one service. It uses the first of these ways that applies,
// and falls back to the third if a service refuses one of the others:
//
//  1. Within one service, it asks the service to copy the node.
//  2. Between two services, if the destination can fetch over HTTP, it asks the destination to pull the bytes from the source.
//  3. It relays the bytes through this process.
type Copier struct {
	From, To *Client

	// askOnce makes sure that the service To is asked only once whether it can pull. toCanPull keeps the answer.
	askOnce   sync.Once
	toCanPull bool
}

// Copy copies one node, and returns when the copy is complete. It does nothing if the destination already has
// the same content. A later call with the same progress continues where this call has stopped.
func (c *Copier) Copy(ctx context.Context, from, to vos.Path, progress *Progress) error {
	before := *progress
	err := c.copyNode(ctx, from, to, progress)
	if err == nil {
		return nil
	}

	// An overrun is a try that used up its time and left nothing to continue from. Overruns are counted only if the count can be saved.
	isOverrun := transfer.DeadlinePassed(ctx) && !hasAdvanced(before, *progress)
	if isOverrun && progress.Save != nil {
		progress.Overruns++
		return errors.Join(err, progress.Save())
	}
	return err
}

// hasAdvanced reports whether a try has left something that the next try can continue from.
func hasAdvanced(before, after Progress) bool {
	if after.SentBytes == 0 {
		// A job with no bytes sent is a pull, which the destination continues by itself. A relay that has sent nothing leaves no job.
		return after.JobURL != ""
	}
	return after.SentBytes != before.SentBytes || after.JobURL != before.JobURL
}

func (c *Copier) copyNode(ctx context.Context, from, to vos.Path, progress *Progress) error {
	node, err := c.From.StatData(ctx, from)
	if err != nil {
		return blameSource(err)
	}
	source := c.sourceOf(from, node)
	progress.resetIfSourceChanged(source)

	existing, err := c.To.Stat(ctx, to)
	if err != nil && !vos.IsNotFound(err) {
		return err
	}
	exists := err == nil
	if exists && existing.Type == vos.ContainerNode {
		return retry.Final(vos.DuplicateNode.New("%s is a container", to))
	}
	if exists && hasSameContent(existing, node) {
		return nil
	}
	if progress.Overruns >= transfer.MaxOverruns {
		return transfer.ErrTooManyOverruns
	}

	switch {
	case progress.SentBytes > 0: // An earlier try has begun a relay.
		return c.To.Relay(ctx, to, source, progress)
	case c.From.baseURL == c.To.baseURL:
		err = c.copyWithinService(ctx, from, to, exists)
	case c.destinationCanPull(ctx):
		err = c.pull(ctx, from, to, node, progress)
	default:
		return c.To.Relay(ctx, to, source, progress)
	}

	if isRefusal(err) {
		// Whatever the reason was, a relay may still work. If the relay fails too, its error will say why.
		progress.JobURL = ""
		return c.To.Relay(ctx, to, source, progress)
	}
	if err != nil {
		return err
	}
	return c.To.confirmStored(ctx, to, node.Size, checksum.MD5.FromHex(node.MD5))
}

// sourceOf describes a node of the source service for a relay.
func (c *Copier) sourceOf(path vos.Path, node Node) RelaySource {
	return RelaySource{
		Size:    node.Size,
		MD5:     node.MD5,
		Version: node.Date,
		Open: func(ctx context.Context, resume transfer.Resume) (transfer.Content, error) {
			return c.From.Open(ctx, path, resume)
		},
	}
}

// hasSameContent reports whether the destination is known to be a finished copy of the source.
func hasSameContent(destination, source Node) bool {
	return !destination.Busy && destination.MD5 != "" && destination.MD5 == source.MD5 && destination.Size == source.Size
}

// isRefusal reports whether an error is a service's answer, rather than a failure to get one.
func isRefusal(err error) bool {
	_, isFault := errors.AsType[*vos.Fault](err)
	return isFault || web.StatusOf(err) != 0
}

// copyWithinService asks the service to copy a node. It first deletes an existing destination, which the service would not replace.
func (c *Copier) copyWithinService(ctx context.Context, from, to vos.Path, destinationExists bool) error {
	if destinationExists {
		if err := ignoreMissing(c.To.Delete(ctx, to)); err != nil {
			return err
		}
	}
	return c.To.Copy(ctx, from, to)
}

// destinationCanPull reports whether the destination says that it can fetch over HTTP. No answer counts as no.
func (c *Copier) destinationCanPull(ctx context.Context) bool {
	c.askOnce.Do(func() {
		var support vos.Support
		if err := c.To.callXML(ctx, http.MethodGet, c.To.baseURL+"/protocols", nil, &support); err != nil {
			return
		}
		// The protocols that a service "accepts" are those that it can use as a client of other servers.
		c.toCanPull = slices.ContainsFunc(support.Accepts.Protocols, func(protocol vos.Property) bool {
			return protocol.URI == vos.HTTPGet || protocol.URI == vos.HTTPSGet
		})
	})
	return c.toCanPull
}

// pull asks the destination to fetch a node from the source, and waits until the fetch has ended.
// If an earlier try has started the fetch, pull only waits.
func (c *Copier) pull(ctx context.Context, from, to vos.Path, source Node, progress *Progress) error {
	if progress.JobURL == "" {
		jobURL, err := c.startPull(ctx, from, to, source)
		if err != nil {
			return err
		}
		progress.JobURL = jobURL
		if err := progress.saveIfLarge(source.Size); err != nil {
			return err
		}
	}
	return c.To.awaitJob(ctx, progress.JobURL)
}

// startPull gets a download endpoint from the source, and starts a job at the destination that fetches from it.
func (c *Copier) startPull(ctx context.Context, from, to vos.Path, source Node) (jobURL string, err error) {
	download, err := c.From.negotiateDownload(ctx, from)
	if err != nil {
		return "", blameSource(err)
	}
	target, err := c.To.nodeURI(ctx, to)
	if err != nil {
		return "", err
	}

	// The endpoints of a download are alternatives, so the first is enough.
	request := vos.Transfer{Target: target, Direction: vos.PullToVOSpace, Protocols: download.protocols[:1]}
	if source.Size != transfer.UnknownSize {
		request.Params = contentParams(source.Size, source.MD5)
	}
	return c.To.startJob(ctx, request)
}
