package vospaceapi

import (
	"io"
	"mime"
	"net/http"

	"github.com/execplan/execplan/internal/base/checksum"
	"github.com/execplan/execplan/internal/execution/plannerapi"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/vospace/tree"
)

func (s *Service) readFile(c *call) error {
	node, err := s.stat(c)
	if err != nil {
		return err
	}
	return s.serve(c, node)
}

// serve sends a node's bytes as a download, so that no browser shows them in the planner's origin.
func (s *Service) serve(c *call, node tree.Node) error {
	elsewhere, content, err := s.Space.Bytes(c.Context(), node)
	if err != nil {
		return err
	}
	header := c.w.Header()
	if sum := checksum.MD5.Hex(node.MD5); sum.Known() {
		header.Set("Digest", "md5="+sum.Base64())
	}
	if elsewhere != "" && c.Method != http.MethodHead { // the URL is signed for GET alone
		c.seeOther(elsewhere)
		return nil
	}
	header.Set("Content-Type", "application/octet-stream")
	header.Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": node.Path.Name()}))
	header.Set("Content-Security-Policy", "sandbox")
	header.Set("ETag", `"`+node.Content+`"`)
	if content != nil {
		defer content.Close()
	}
	seeker, ok := content.(io.ReadSeeker)
	if !ok && content != nil && node.Size > 0 && c.Method != http.MethodHead { // it cannot be sent in ranges
		_, _ = io.Copy(c.w, content) // the reply has begun, and its Digest shows if it is cut short
		return nil
	} else if !ok { // there are no bytes to send, and only their number to tell
		seeker = io.NewSectionReader(nil, 0, node.Size)
	}
	http.ServeContent(c.w, c.Request, "", node.Modified, seeker)
	return nil
}

func (s *Service) sendBytes(c *call) error {
	x, err := s.Space.Redeem(c.Context(), c.PathValue("id"), c.PathValue("key"))
	if err != nil {
		return err
	} else if x.Kind != tree.Download || x.Phase != tree.Completed {
		return vos.NodeNotFound.New("this endpoint serves no bytes")
	}
	node, err := s.Space.Stat(c.Context(), tree.User{Owner: x.Owner}, x.Target)
	if err != nil {
		return err
	}
	return s.serve(c, node)
}

func (s *Service) receiveBytes(c *call) error {
	x, err := s.Space.Redeem(c.Context(), c.PathValue("id"), c.PathValue("key"))
	if err != nil {
		return err
	}
	body := plannerapi.Patient(c.w, c.Body)
	sum, err := s.Space.Receive(c.Context(), x, body, c.ContentLength, checksum.FromDigest(c.Header.Get("Digest")))
	if body.Broken != nil {
		return vos.InvalidArgument.New("the bytes broke off: %v; send them again", body.Broken)
	} else if err != nil {
		return err
	}
	c.w.Header().Set("Digest", "md5="+sum.Base64())
	c.w.WriteHeader(http.StatusCreated)
	return nil
}
