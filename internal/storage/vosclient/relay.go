package vosclient

import (
	"cmp"
	"context"
	"encoding"
	"errors"
	"fmt"
	"hash"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

// Bytes are those of a file somewhere else. The Size may be transfer.UnknownSize, and the MD5 empty.
type Bytes struct {
	Size int64
	MD5  string
	// Version changes with the file, if anything is known to.
	Version string
	Open    func(context.Context, transfer.Resume) (transfer.Content, error)
}

// Progress lets one process go on with a file where another has stopped.
type Progress struct {
	// Of is the version of the file that the rest is about.
	Of string `json:"of,omitempty"`
	// Size and MD5 were measured, where the source does not tell them.
	Size int64  `json:"size,omitempty"`
	MD5  string `json:"md5,omitempty"`
	// Job is the transfer at the destination. Sent counts the bytes that were sent, or measured, and Hash is the state of their MD5.
	Job  string `json:"job,omitempty"`
	Sent int64  `json:"sent,omitempty"`
	Hash []byte `json:"hash,omitempty"`
	// Overruns counts the tries whose time has run out, and that left nothing to go on from.
	Overruns int `json:"overruns,omitempty"`

	// Save, if set, stores it. It is called only for a file that is large or slow enough for that to be worth a write, and also once the time has run out.
	Save func() error `json:"-"`
}

// stride is the bytes between two saves.
const stride = 64 << 20

func (p *Progress) about(b Bytes) {
	if of := fmt.Sprint(b.Size, " ", b.MD5, " ", b.Version); p.Of != of {
		*p = Progress{Of: of, Save: p.Save}
	}
}

func (p *Progress) keep(size int64) error {
	if p.Save == nil || size < stride {
		return nil
	}
	return p.Save()
}

func (p *Progress) restart() { p.Job, p.Sent, p.Hash = "", 0, nil }

// reading is a file that is read on from where a Progress stands.
type reading struct {
	io.ReadCloser
	*Progress
	md5   hash.Hash
	n     int64
	alive func()
}

func (p *Progress) read(ctx context.Context, b Bytes, alive func()) (*reading, error) {
	r := &reading{Progress: p, md5: checksum.MD5.New(), n: p.Sent, alive: alive}
	if p.Sent > 0 {
		if err := r.md5.(encoding.BinaryUnmarshaler).UnmarshalBinary(p.Hash); err != nil {
			return nil, err
		}
	}
	content, err := b.Open(ctx, transfer.Resume{Offset: p.Sent})
	if r.ReadCloser = content.ReadCloser; err == nil && content.Offset != p.Sent { // the source cannot start in the middle
		if _, err = io.CopyN(transfer.Heartbeat(alive), content, p.Sent); err != nil {
			_ = content.Close()
		}
	}
	return r, atSource(err)
}

func (r *reading) Read(p []byte) (int, error) {
	n, err := r.ReadCloser.Read(p)
	r.md5.Write(p[:n])
	if r.n += int64(n); err != io.EOF { //nolint:errorlint // a wrapped EOF is a body that was cut short
		err = atSource(err)
	}
	r.alive()
	return n, err
}

// mark notes that all that was read has been dealt with.
func (r *reading) mark() error {
	r.Sent = r.n
	r.Hash, _ = r.md5.(encoding.BinaryMarshaler).MarshalBinary() // it cannot fail
	return r.keep(r.n)
}

// Relay streams a file into a data node, and checks that the service has it whole. It holds none
// of it in memory or on disk. If the service takes it in parts, a later call goes on after the last that arrived.
func (c *Client) Relay(ctx context.Context, to vos.Path, b Bytes, p *Progress) error {
	return transfer.Mover{}.Watched(ctx, func(ctx context.Context, alive func()) error {
		if p.about(b); b.Size == transfer.UnknownSize || b.MD5 == "" {
			if err := p.measure(ctx, b, alive); err != nil {
				return err
			}
			b.Size, b.MD5 = p.Size, p.MD5
		}
		sum := checksum.MD5.Hex(b.MD5)
		if err := c.send(ctx, to, b, p, alive); err != nil {
			if p.Sent == 0 && p.Job != "" {
				c.abort(ctx, p.Job)
				p.restart()
			}
			return err
		}
		p.restart()
		return c.confirm(ctx, to, b.Size, sum)
	})
}

// measure reads a file once, because an upload must announce its size and its MD5.
func (p *Progress) measure(ctx context.Context, b Bytes, alive func()) error {
	if p.MD5 != "" {
		return nil
	}
	r, err := p.read(ctx, b, alive)
	if err != nil {
		return err
	}
	defer r.Close()
	for err == nil {
		if _, err = io.CopyN(io.Discard, r, stride); err == nil {
			err = r.mark()
		}
	}
	if err != io.EOF { //nolint:errorlint // as in Read
		return err
	}
	p.Size, p.MD5 = r.n, checksum.MD5.Of(r.md5).Hex
	p.restart()
	return p.keep(p.Size)
}

func (c *Client) send(ctx context.Context, to vos.Path, b Bytes, p *Progress, alive func()) (err error) {
	sum, ways := checksum.MD5.Hex(b.MD5), []vos.Protocol(nil)
	if p.Sent > 0 {
		if ways, err = c.ways(ctx, p.Job); err != nil && !vos.Missing(err) {
			return err
		}
	}
	if len(ways) == 0 || p.Sent >= b.Size {
		p.restart()
		if p.Job, ways, err = c.negotiatePush(ctx, to, b.Size, sum); err != nil {
			return err
		}
	}
	part, header := b.Size, []string{"Digest", "md5=" + sum.Base64(), "Content-Type", "application/octet-stream"}
	if ways[0].URI == vos.PutParts {
		if part, err = partSize(ways, b.Size); err != nil {
			return err
		}
		header = nil
	}

	r, err := p.read(ctx, b, alive)
	if err != nil {
		return err
	}
	defer r.Close()
	for signed := time.Now(); ; {
		if time.Since(signed) > signedFor {
			if fresh, _ := c.ways(ctx, p.Job); len(fresh) == len(ways) { // or else the old ones are tried
				ways, signed = fresh, time.Now()
			}
		}
		size, md5 := min(part, b.Size-p.Sent), checksum.MD5.New()
		call := web.Call{Method: http.MethodPut, URL: ways[p.Sent/max(part, 1)].Endpoint, Header: header, Stream: &io.LimitedReader{R: io.TeeReader(r, md5), N: size}}
		_, reply, err := c.web.Read(ctx, call)
		switch {
		case err != nil:
			return asFault(err)
		case header == nil:
			err = transfer.Compare(checksum.MD5.Of(md5), checksum.MD5.Hex(strings.Trim(reply.Get("ETag"), `"`)))
		}
		if err == nil && r.n == b.Size {
			err = atSource(transfer.Compare(sum, checksum.MD5.Of(r.md5)))
		}
		if err != nil && r.n < b.Size { // nothing has landed, so what the node had before stays
			c.abort(ctx, p.Job)
			p.restart()
			return err
		} else if err != nil { // the node must not pass for a whole one
			p.restart()
			return errors.Join(err, unlessMissing(c.Delete(ctx, to)))
		} else if r.n == b.Size {
			return nil
		} else if err := cmp.Or(r.mark(), ctx.Err()); err != nil {
			return err
		}
	}
}
