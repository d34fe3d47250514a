package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/storage/transfer"
)

// Get opens the file at a URL. It continues at the offset of resume if the server can do that,
// and otherwise starts at the beginning.
func (c Client) Get(ctx context.Context, address string, resume transfer.Resume) (transfer.Content, error) {
	resuming := resume.Offset > 0
	call := Call{URL: address}
	if resuming {
		// If-Range tells the server to send the whole file instead of the range if the file no longer has this tag.
		call.Header = []string{"Range", fmt.Sprintf("bytes=%d-", resume.Offset), "If-Range", resume.Tag}
	}

	response, err := c.Do(ctx, call) //nolint:bodyclose // The caller closes the body, as part of the content.
	if resuming && StatusOf(err) == http.StatusRequestedRangeNotSatisfiable {
		return c.Get(ctx, address, transfer.Resume{})
	}
	if err != nil {
		return transfer.Content{}, err
	}

	content := contentOf(response)
	if response.StatusCode != http.StatusPartialContent || continues(content, resume) {
		return content, nil
	}

	// The server has sent a part that does not continue the bytes that the caller has.
	_ = content.Close()
	if !resuming {
		return transfer.Content{}, retry.Final(errors.New("the server sent a part of the file, and all of it was asked for"))
	}
	return c.Get(ctx, address, transfer.Resume{})
}

// continues reports whether partial content is what resume has asked for.
// The tag is compared here as well as by the server, because S3 ignores If-Range.
func continues(content transfer.Content, resume transfer.Resume) bool {
	sameVersion := resume.Tag == "" || content.Tag == resume.Tag
	return sameVersion && content.Offset == resume.Offset
}

// contentOf returns the body of a reply, with what its headers say about the file.
func contentOf(response *http.Response) transfer.Content {
	header := response.Header
	content := transfer.Content{
		ReadCloser: response.Body,
		Size:       response.ContentLength,
		Sum:        checksum.FromDigest(header.Get("Digest")),
		Tag:        header.Get("ETag"),
	}

	// Digest is the header with the file's checksum (RFC 3230).
	// An S3 bucket sends no Digest, so a service that redirects to a bucket puts the Digest on its redirect.
	if redirect := response.Request.Response; redirect != nil && !content.Sum.Known() {
		content.Sum = checksum.FromDigest(redirect.Header.Get("Digest"))
	}
	// A weak ETag starts with "W/", and may stay the same when the bytes change. If-Range does not accept it, but does accept a date.
	if content.Tag == "" || strings.HasPrefix(content.Tag, "W/") {
		content.Tag = header.Get("Last-Modified")
	}
	if response.StatusCode == http.StatusPartialContent {
		content.Offset, content.Size = parseContentRange(header.Get("Content-Range"))
	}
	return content
}

// parseContentRange reads a header such as "bytes 100-199/500". A number that is missing becomes transfer.UnknownSize.
func parseContentRange(header string) (offset, fileSize int64) {
	span, total, _ := strings.Cut(strings.TrimPrefix(header, "bytes "), "/")
	first, _, _ := strings.Cut(span, "-")
	return ParseSize(first), ParseSize(total)
}

// maxFileBytes, 1 PiB, is the largest file size that is accepted from a server. The limit keeps a sum of sizes from overflowing.
const maxFileBytes = 1 << 50

// ParseSize parses a size that a server has given. It returns transfer.UnknownSize unless the text is a plausible size.
func ParseSize(text string) int64 {
	size, err := strconv.ParseInt(text, 10, 64)
	if err != nil {
		return transfer.UnknownSize
	}
	return PlausibleSize(size)
}

// PlausibleSize returns a size that a server has given, or transfer.UnknownSize if it is negative or absurdly large.
func PlausibleSize(size int64) int64 {
	if size < 0 || size > maxFileBytes {
		return transfer.UnknownSize
	}
	return size
}
