package workflow

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/storage/web"
)

// callTimeout limits one call to a service. It is shorter than the time that a run has on AWS.
const callTimeout = 10 * time.Minute

// callService sends the activity's inputs to a web service, and returns the answer as a value for the activity's output.
func (a attempt) callService(address, operation string) (any, error) {
	target, err := serviceURL(address, operation)
	if err != nil {
		return nil, err
	}
	method, err := a.httpMethod()
	if err != nil {
		return nil, err
	}
	client, err := a.clientWithHeaders(address)
	if err != nil {
		return nil, err
	}
	inputs, err := a.buildForm()
	if err != nil {
		return nil, err
	}
	call, err := newServiceCall(method, *target, inputs)
	if err != nil {
		return nil, err
	}
	call.Header = append(call.Header, "Idempotency-Key", a.idempotencyKey())

	data, header, err := a.fetch(client, call)
	if err != nil {
		return nil, err
	}

	if a.activity.Output == nil {
		return nil, nil
	}
	// An output that is a file gets the reply as a file in the workflow's folder. The step's id keeps the files of two steps apart.
	if a.activity.Output.Type == script.DataHandler {
		return a.saveFile(a.step.id()+"-"+replyFileName(header, call.URL), data)
	}
	return a.parseAnswer(data)
}

// serviceURL returns the URL of a service's operation, which is address/operation. For an empty operation, it is just the address.
func serviceURL(address, operation string) (*url.URL, error) {
	target, err := url.Parse(address)
	isUsable := err == nil && target.User == nil
	if !isUsable { // The message leaves out the address, which may hold a password.
		return nil, finalErrorf("the service's address is not a URL, or has credentials in it; give those in headers")
	}

	if operation == "" {
		return target, nil
	}
	return target.JoinPath(url.PathEscape(operation)), nil
}

// httpMethod returns the activity's method. The default is POST if the activity has inputs, and GET if it has none.
func (a attempt) httpMethod() (string, error) {
	method, err := a.textSetting("method", a.filler())
	if err != nil {
		return "", err
	}

	if method != "" {
		return strings.ToUpper(method), nil
	}
	if a.activity.Inputs != nil {
		return http.MethodPost, nil
	}
	return http.MethodGet, nil
}

// clientWithHeaders returns a client that sends the activity's headers to the origin of address.
// It does not send them to any other origin that the service redirects to.
func (a attempt) clientWithHeaders(address string) (web.Client, error) {
	setting, err := a.activity.Settings["headers"].Fill(a.filler())
	if err != nil {
		return web.Client{}, err
	}
	headers, _ := setting.(map[string]any)
	for name, value := range headers {
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(script.Format(value)) {
			return web.Client{}, finalErrorf("the header %s has a character that no header can carry", fault.Quote(name))
		}
	}

	setHeaders := func(r *http.Request) error {
		for name, value := range headers {
			setHeader := web.HeaderSigner(address, name, script.Format(value))
			if err := setHeader(r); err != nil {
				return err
			}
		}
		return nil
	}
	return web.Client{Transport: a.run.clients.Outside, Sign: setHeaders}, nil
}

// newServiceCall returns the call that sends a form. For GET the form goes in the query, and otherwise in the body.
func newServiceCall(method string, target url.URL, inputs *form) (web.Call, error) {
	isGet := method == http.MethodGet
	if !slices.Contains(language.HTTPMethods, method) || (isGet && len(inputs.files) > 0) {
		return web.Call{}, finalErrorf("the method must be GET, POST or PUT, and a file cannot go with a GET")
	}

	if isGet {
		target.RawQuery = strings.Trim(target.RawQuery+"&"+inputs.fields.Encode(), "&")
		return web.Call{Method: method, URL: target.String()}, nil
	}

	body, contentType := inputs.encode()
	return web.Call{
		Method: method,
		URL:    target.String(),
		Header: []string{"Content-Type", contentType},
		Body:   web.BytesBody(body),
	}, nil
}

// idempotencyKey returns a key that is the same for every attempt at a step, until the step begins again after a resume.
// A call that a crash has cut off is made again, and the service can recognize the repeat by this key.
func (a attempt) idempotencyKey() string {
	return fmt.Sprintf("%s/%s/%d", a.run.record.Ident, a.step.id(), a.step.ResumeCount)
}

// replyFileName returns the name that a reply gives to its content, or else the last part of the URL's path.
func replyFileName(header http.Header, address string) string {
	_, parameters, _ := mime.ParseMediaType(header.Get("Content-Disposition")) // A reply need not have this header.
	return script.FileAt(cmp.Or(parameters["filename"], address)).Name
}

// fetch makes a call, and returns the whole body and the header of the reply.
func (a attempt) fetch(client web.Client, call web.Call) (body []byte, header http.Header, err error) {
	err = a.withCallTimeout(func(ctx context.Context) error {
		response, err := client.Do(ctx, call)
		if err != nil {
			return err
		}
		defer response.Body.Close()

		header = response.Header
		body, err = a.readAll(response.Body, response.ContentLength)
		return err
	})
	return body, header, err
}

// withCallTimeout calls call with a context that ends after callTimeout. If that timeout passes, the error is final.
func (a attempt) withCallTimeout(call func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(a.ctx, callTimeout)
	defer cancel()

	err := call(ctx)
	if err == nil {
		return nil
	}
	// If the attempt's own context has ended too, then the run is over, and the service is not to blame.
	if errors.Is(ctx.Err(), context.DeadlineExceeded) && a.ctx.Err() == nil {
		return finalErrorf("the service has not answered in %.0f minutes", callTimeout.Minutes())
	}
	return err
}
