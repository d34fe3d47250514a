package vosclient

import (
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// Relay streams a file from a source into a data node, and checks that the service has it whole.
// It never holds the file in memory or on disk.
//
// If the service takes the file in parts, a later call with the same progress continues after the last part that arrived.
func (c *Client) Relay(ctx context.Context, to vos.Path, source RelaySource, progress *Progress) error {
	progress.resetIfSourceChanged(source)
	return transfer.Mover{}.WithWatchdog(ctx, func(ctx context.Context, alive func()) error {
		attempt := &relay{
			client:   c,
			to:       to,
			source:   source,
			progress: progress,
			alive:    alive,
		}
		return attempt.run(ctx)
	})
}

// relay is the state of one call of Relay.
type relay struct {
	client   *Client
	to       vos.Path
	source   RelaySource
	progress *Progress
	// alive tells the watchdog that the relay has not stalled; see transfer.Mover.WithWatchdog.
	alive func()
}

func (r *relay) run(ctx context.Context) error {
	// An upload must announce its size and its MD5, so that the service can check it and can take it in parts.
	// If the source does not give both, the whole source is read once first.
	if r.source.Size == transfer.UnknownSize || r.source.MD5 == "" {
		if err := r.measure(ctx); err != nil {
			return err
		}
		r.source.Size = r.progress.Size
		r.source.MD5 = r.progress.MD5
	}

	if err := r.send(ctx); err != nil {
		// A job that has received a part is kept, so that the next try can continue it.
		if r.progress.JobURL != "" && r.progress.SentBytes == 0 {
			r.abort(ctx)
		}
		return err
	}
	r.progress.rewind()
	return r.client.confirmStored(ctx, r.to, r.source.Size, r.sourceSum())
}

func (r *relay) sourceSum() checksum.Sum {
	return checksum.MD5.FromHex(r.source.MD5)
}

// abort gives up the upload, so that the next try starts from the beginning.
func (r *relay) abort(ctx context.Context) {
	r.client.abortJob(ctx, r.progress.JobURL)
	r.progress.rewind()
}

// measure reads the source to its end, and stores its size and its MD5 in the progress, unless an earlier try has done so.
func (r *relay) measure(ctx context.Context) error {
	if r.progress.MD5 != "" {
		return nil
	}
	reader, err := openSource(ctx, r.source, r.progress, r.alive)
	if err != nil {
		return err
	}
	defer reader.Close()

	for {
		_, err := io.CopyN(io.Discard, reader, checkpointBytes)
		if err == io.EOF { //nolint:errorlint // Only a bare io.EOF is the end. A wrapped one is a body that was cut short.
			break
		}
		if err != nil {
			return err
		}
		if err := reader.checkpoint(); err != nil {
			return err
		}
	}

	r.progress.Size = reader.offset
	r.progress.MD5 = reader.sum().Hex
	r.progress.rewind()
	return r.progress.saveIfLarge(r.progress.Size)
}

// resumeOrNegotiate returns the upload that an earlier try has begun, if it can be continued, or else a new one.
func (r *relay) resumeOrNegotiate(ctx context.Context) (negotiation, error) {
	if r.progress.SentBytes > 0 {
		protocols, err := r.client.currentProtocols(ctx, r.progress.JobURL)
		if err != nil && !vos.IsNotFound(err) {
			return negotiation{}, err
		}
		// A transfer that has ended lists no endpoints.
		stillTakesParts := len(protocols) > 0
		if stillTakesParts && r.progress.SentBytes < r.source.Size {
			return negotiation{jobURL: r.progress.JobURL, protocols: protocols}, nil
		}
	}

	r.progress.rewind()
	upload, err := r.client.negotiateUpload(ctx, r.to, r.source.Size, r.sourceSum())
	r.progress.JobURL = upload.jobURL // This is recorded even after an error, so that run aborts the job.
	return upload, err
}

// send uploads the rest of the file, one part after another. An upload in one piece is treated as a single part.
func (r *relay) send(ctx context.Context) error {
	upload, err := r.resumeOrNegotiate(ctx)
	if err != nil {
		return err
	}
	partSize := max(r.source.Size, 1) // Even an empty file has one part.
	header := wholeUploadHeader(r.sourceSum())
	if upload.inParts() {
		partSize, err = upload.partSize(r.source.Size)
		if err != nil {
			return err
		}
		header = nil
	}

	reader, err := openSource(ctx, r.source, r.progress, r.alive)
	if err != nil {
		return err
	}
	defer reader.Close()

	urls := newPartURLs(r.client, upload)
	for {
		partMD5 := checksum.MD5.New()
		length := min(partSize, r.source.Size-r.progress.SentBytes)
		_, reply, err := r.client.web.Read(ctx, web.Call{
			Method: http.MethodPut,
			URL:    urls.get(ctx, int(r.progress.SentBytes/partSize), maxPartURLAge),
			Header: header,
			Stream: &io.LimitedReader{R: io.TeeReader(reader, partMD5), N: length},
		})
		if err != nil {
			return asFault(err)
		}

		if upload.inParts() {
			if err := checkPartETag(checksum.MD5.SumOf(partMD5), reply); err != nil {
				return r.discardDamaged(ctx, reader, err)
			}
		}
		if reader.offset == r.source.Size {
			return r.checkWholeSource(ctx, reader)
		}

		if err := reader.checkpoint(); err != nil {
			return err
		}
		if err := ctx.Err(); err != nil {
			return err
		}
	}
}

// checkWholeSource checks, after the last part, that what was read from the source has the MD5 that was announced.
func (r *relay) checkWholeSource(ctx context.Context, reader *sourceReader) error {
	if err := transfer.CompareSums(r.sourceSum(), reader.sum()); err != nil {
		return r.discardDamaged(ctx, reader, blameSource(err))
	}
	return nil
}

// discardDamaged undoes an upload that has sent wrong bytes. It returns cause, with any error of the clean-up.
func (r *relay) discardDamaged(ctx context.Context, reader *sourceReader, cause error) error {
	if reader.offset < r.source.Size {
		// The upload is not complete, so aborting it leaves the node with the content that it had before.
		r.abort(ctx)
		return cause
	}

	// The last part has completed the upload. The node is deleted, so that nobody mistakes it for a good copy.
	r.progress.rewind()
	deleteErr := ignoreMissing(r.client.Delete(ctx, r.to))
	return errors.Join(cause, deleteErr)
}
