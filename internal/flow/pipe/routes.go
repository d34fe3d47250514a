package pipe

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/httpapi"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
)

// maxChunksPerReply is the largest number of chunks that a reader gets in one call.
const maxChunksPerReply = 1000

// Routes returns the routes under /pipes.
func (s *Service) Routes() []httpapi.Route {
	return []httpapi.Route{
		httpapi.Post("/pipes", httpapi.Users, s.serveCreate),
		httpapi.Get("/pipes", httpapi.Users, s.serveList),
		httpapi.Get("/pipes/{ident}", httpapi.Users, s.servePipe),
		httpapi.Post("/pipes/{ident}", httpapi.Users, s.serveClose),
		httpapi.Delete("/pipes/{ident}", httpapi.Users, s.serveDestroy),
		httpapi.Post("/pipes/{ident}/chunks", httpapi.Users, s.serveAnnounce).AtFileRate(),
		httpapi.Get("/pipes/{ident}/chunks", httpapi.Users, s.serveChunks).AtFileRate(),
	}
}

// toDocument returns a pipe as the API shows it.
func toDocument(call *httpapi.Call, record *pipeRecord) flowdoc.Pipe {
	body := record.Body
	ends := body.Ends
	for i := range ends {
		ends[i].Endpoint = cmp.Or(ends[i].Endpoint, call.BaseURL+document.VOSpaceRoot)
	}
	status := flowdoc.PipeOpen
	if body.Closed {
		status = flowdoc.PipeClosed
	}

	return flowdoc.Pipe{
		Ident:       record.Ident,
		Href:        call.BaseURL + "/pipes/" + record.Ident,
		Status:      status,
		Created:     record.Created,
		Source:      ends[source],
		Destination: ends[destination],
		Delivered:   body.Delivered,
		Waiting:     body.Waiting,
		Lost:        body.Lost,
		RetryState:  body.RetryState,
	}
}

// readLocations reads the request for a new pipe, which gives the locations of its source and its destination.
func readLocations(body []byte) ([2]document.StorageSpec, error) {
	var locations [2]document.StorageSpec
	doc, err := yamldoc.Parse(body)
	if err != nil {
		return locations, err
	}

	fields := doc.Root("pipe").Fields() // The user may wrap the document in the key "pipe".
	for i, name := range endNames {
		locations[i] = request.ReadVOSpaceContainer(fields.Get(name))
	}
	return locations, doc.StrictErr()
}

func (s *Service) serveCreate(call *httpapi.Call) error {
	body, err := call.Body()
	if err != nil {
		return err
	}
	locations, err := readLocations(body)
	if err != nil {
		return err
	}
	for i, name := range endNames {
		if err := s.resolve(call, &locations[i], name); err != nil {
			return err
		}
	}

	record, err := s.create(call.Context(), call.User, locations)
	if err != nil {
		return err
	}
	created := toDocument(call, record)
	return call.Created(created.Href, created)
}

func (s *Service) serveList(call *httpapi.Call) error {
	pipes, nextURL, err := httpapi.List(call, s.pipes.List, toDocument)
	if err != nil {
		return err
	}
	return call.Reply(http.StatusOK, flowdoc.PipeList{Pipes: pipes, Next: nextURL})
}

func (s *Service) servePipe(call *httpapi.Call) error {
	record, err := s.find(call.Context(), call.User, call.Ident())
	if err != nil {
		return err
	}
	return call.Reply(http.StatusOK, toDocument(call, record))
}

func (s *Service) serveClose(call *httpapi.Call) error {
	body, err := call.Body()
	if err != nil {
		return err
	}
	if _, err := request.ReadStatus(body, flowdoc.PipeClosed); err != nil {
		return err
	}

	record, err := s.close(call.Context(), call.User, call.Ident())
	if err != nil {
		return err
	}
	return call.Reply(http.StatusOK, toDocument(call, record))
}

func (s *Service) serveDestroy(call *httpapi.Call) error {
	params, err := call.StrictQuery("KEEP")
	if err != nil {
		return err
	}
	keepFiles := params.Has("KEEP")
	if keepFiles && !strings.EqualFold(params.Get("KEEP"), "files") {
		return fault.New(fault.Invalid, "keep can only be files, which leaves the containers as they are")
	}

	if err := s.destroy(call.Context(), call.User, call.Ident(), keepFiles); err != nil {
		return err
	}
	return call.ReplyEmpty(http.StatusNoContent)
}

func (s *Service) serveAnnounce(call *httpapi.Call) error {
	name, err := call.Field("name")
	if err != nil {
		return err
	}
	if err := s.announce(call.Context(), call.User, call.Ident(), name); err != nil {
		return err
	}
	return call.ReplyEmpty(http.StatusAccepted)
}

func (s *Service) serveChunks(call *httpapi.Call) error {
	params, err := call.StrictQuery("STATE", "TIMEOUT", "LIMIT")
	if err != nil {
		return err
	}
	timeout, err := call.WaitTime("TIMEOUT")
	if err != nil {
		return err
	}
	limit, err := call.Limit(maxChunksPerReply, maxChunksPerReply) // The default is also the maximum.
	if err != nil {
		return err
	}

	chunks, err := s.read(call.Context(), call.User, call.Ident(), params.Get("STATE"), limit, timeout)
	if err != nil {
		return err
	}
	return call.Reply(http.StatusOK, chunks)
}
