package vospaceapi

import (
	"io"
	"mime"
	"net/http"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/vospace/tree"
)

// getFile sends the bytes of the node that the URL names, without a transfer.
func (s *Service) getFile(c *httpapi.Call, who caller) error {
	node, err := s.findNode(c, who)
	if err != nil {
		return err
	}
	return s.sendContent(c, node)
}

// sendBytes serves the endpoint of a download. A download is Completed as soon as it has started, before any bytes are sent.
func (s *Service) sendBytes(c *httpapi.Call, _ caller) error {
	transfer, err := s.transferOfEndpoint(c)
	if err != nil {
		return err
	}
	if transfer.Kind != tree.Download || transfer.Phase != tree.Completed {
		return vos.NodeNotFound.New("this endpoint serves no bytes")
	}

	node, err := s.Space.Stat(c.Context(), tree.User{Owner: transfer.Owner}, transfer.Target)
	if err != nil {
		return err
	}
	return s.sendContent(c, node)
}

// receiveBytes serves the endpoint of an upload. The request may give a checksum of the bytes in the header Digest (RFC 3230),
// and the reply gives their MD5 in the same header.
func (s *Service) receiveBytes(c *httpapi.Call, _ caller) error {
	transfer, err := s.transferOfEndpoint(c)
	if err != nil {
		return err
	}

	body := httpapi.NewUploadBody(c.Writer, c.Request.Body)
	announced := checksum.FromDigest(c.Request.Header.Get("Digest"))
	sum, err := s.Space.Receive(c.Context(), transfer, body, c.Request.ContentLength, announced)
	// If the body broke off, that is the cause of any other error.
	if body.Err != nil {
		return vos.InvalidArgument.New("the bytes broke off: %v; send them again", body.Err)
	}
	if err != nil {
		return err
	}

	c.Writer.Header().Set("Digest", "md5="+sum.Base64())
	return c.ReplyEmpty(http.StatusCreated)
}

// transferOfEndpoint returns the transfer that the URL names, if the URL has that transfer's secret key.
func (s *Service) transferOfEndpoint(c *httpapi.Call) (tree.Transfer, error) {
	return s.Space.TransferByKey(c.Context(), c.Request.PathValue("id"), c.Request.PathValue("key"))
}

// sendContent sends the bytes of a node, or redirects to the bucket that has them.
func (s *Service) sendContent(c *httpapi.Call, node tree.Node) error {
	bucketURL, content, err := s.Space.Bytes(c.Context(), node)
	if err != nil {
		return err
	}
	if content != nil {
		defer content.Close()
	}

	header := c.Writer.Header()
	if sum := checksum.MD5.FromHex(node.MD5); sum.Known() {
		header.Set("Digest", "md5="+sum.Base64())
	}
	// The bucket's URL is signed only for GET, so HEAD is answered here.
	isHead := c.Request.Method == http.MethodHead
	if bucketURL != "" && !isHead {
		return c.SeeOther(bucketURL)
	}

	// The bytes are marked as a download, so that no browser shows them as a page of the planner's origin.
	header.Set("Content-Type", "application/octet-stream")
	header.Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": node.Path.Name()}))
	header.Set("Content-Security-Policy", "sandbox")
	header.Set("ETag", `"`+node.ContentID+`"`)

	seeker, canSeek := content.(io.ReadSeeker)
	switch {
	case canSeek:
		http.ServeContent(c.Writer, c.Request, "", node.Modified, seeker)
	case content != nil && node.Size > 0 && !isHead:
		// Without seeking there are no ranges. An error here comes too late to be reported,
		// but the client can detect a short body with the Digest.
		_, _ = io.Copy(c.Writer, content)
	default:
		// No bytes will be read. ServeContent needs a reader only to learn the size.
		http.ServeContent(c.Writer, c.Request, "", node.Modified, io.NewSectionReader(nil, 0, node.Size))
	}
	return nil
}
