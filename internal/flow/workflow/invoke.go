package workflow

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"mime"
	"mime/multipart"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/votable"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/model/flowdoc"
	"github.com/execplan/execplan/internal/storage/web"
)

// callPatience bounds a call to a service. It is below the time that a pass has on AWS.
const callPatience = 10 * time.Minute

func (t task) invoke() (any, error) {
	if job := t.activity.Settings["job"]; job != nil {
		return t.runJob(func() (_ document.Request, result string, _ error) {
			r, err := t.request(job, nil)
			return r, "", err
		})
	}
	identifier, noIdentifier := t.text("identifier", t.filler())
	address, noURL := t.text("url", t.inURL())
	operation, err := t.text("operation", t.filler())
	if err = cmp.Or(noIdentifier, noURL, err); err != nil {
		return nil, err
	}
	if address == "" {
		description, err := t.site.Registry.Resolve(t.ctx, identifier, flowdoc.ToolStandard)
		if err == nil || t.current.Ticket.Job != "" {
			return t.runJob(func() (document.Request, string, error) { return t.toolRequest(identifier, description, operation) })
		} else if fault.CodeOf(err) != fault.NotFound {
			return nil, err
		} else if address, err = t.resolve(identifier, ""); err != nil {
			return nil, err
		}
	}
	return t.callService(address, operation)
}

// inURL fills text that may be a URL, in whose path or query a value must stay one name or one value.
func (t task) inURL() language.Filler {
	f := t.filler()
	f.Join = func(before string, v any) (string, error) {
		if _, rest, _ := strings.Cut(before, "://"); strings.ContainsAny(rest, "/?") {
			return strings.ReplaceAll(url.QueryEscape(script.Text(v)), "+", "%20"), nil
		}
		return script.Text(v), nil
	}
	return f
}

func (t task) call(client web.Client, call web.Call) (data []byte, _ http.Header, _ error) {
	ctx, cancel := context.WithTimeout(t.ctx, callPatience)
	defer cancel()
	response, err := client.Do(ctx, call)
	if err == nil {
		defer response.Body.Close()
		if data, err = t.readAll(response.Body, response.ContentLength); err == nil {
			return data, response.Header, nil
		}
	}
	if errors.Is(ctx.Err(), context.DeadlineExceeded) && t.ctx.Err() == nil {
		err = refusal("the service has not answered in %.0f minutes", callPatience.Minutes())
	}
	return nil, nil, err
}

// callService sends the inputs as parameters, or as a multipart form if there is a file or a table among them.
func (t task) callService(address, operation string) (any, error) {
	u, err := url.Parse(address)
	if err != nil || u.User != nil {
		return nil, refusal("the service's address is not a URL, or has credentials in it; give those in headers")
	} else if operation != "" {
		u = u.JoinPath(url.PathEscape(operation))
	}
	method, noMethod := t.text("method", t.filler())
	client, noHeaders := t.signer(address)
	values, parts, err := t.parameters()
	if err = cmp.Or(noMethod, noHeaders, err); err != nil {
		return nil, err
	}
	if method == "" && t.activity.Inputs != nil {
		method = http.MethodPost
	}
	// A call that a crash has cut off is made again, and the service can tell that by this key.
	key := fmt.Sprint(t.record.Ident, "/", strings.TrimPrefix(t.current.item.Sort, stepPrefix), "/", t.current.Try)
	call := web.Call{Method: cmp.Or(strings.ToUpper(method), http.MethodGet), Header: []string{"Idempotency-Key", key}}
	switch {
	case !slices.Contains(language.Methods, call.Method), call.Method == http.MethodGet && parts != nil:
		return nil, refusal("the method must be GET, POST or PUT, and a file cannot go with a GET")
	case call.Method == http.MethodGet:
		u.RawQuery = strings.Trim(u.RawQuery+"&"+values.Encode(), "&")
	case parts == nil:
		call.Body, call.Header = web.Text([]byte(values.Encode())), append(call.Header, "Content-Type", document.FormType)
	default:
		body, contentType := multipartForm(values, parts)
		call.Body, call.Header = web.Text(body), append(call.Header, "Content-Type", contentType)
	}
	call.URL = u.String()
	data, header, err := t.call(client, call)
	switch output := t.activity.Output; {
	case err != nil || output == nil:
		return nil, err
	case output.Type == script.DataHandler:
		_, said, _ := mime.ParseMediaType(header.Get("Content-Disposition")) // a reply need not name its file
		name := script.FileAt(cmp.Or(said["filename"], call.URL)).Name
		return t.save(strings.TrimPrefix(t.current.item.Sort, stepPrefix)+"-"+name, data)
	}
	return t.interpretAnswer(data)
}

// signer sends the activity's headers to the service's own origin, and to none that it redirects to.
func (t task) signer(address string) (web.Client, error) {
	v, err := t.activity.Settings["headers"].Fill(t.filler())
	headers, _ := v.(map[string]any)
	for name, value := range headers {
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(script.Text(value)) {
			err = refusal("the header %s has a character that no header can carry", fault.Quote(name))
		}
	}
	return web.Client{Via: t.Outside, Sign: func(r *http.Request) (err error) {
		for name, value := range headers {
			err = cmp.Or(err, web.Header(address, name, script.Text(value))(r))
		}
		return err
	}}, err
}

// attachment is a file in a form.
type attachment struct {
	field, name string
	data        []byte
}

// parameters gives a list as one parameter for each item.
func (t task) parameters() (values url.Values, parts []attachment, _ error) {
	values, size := url.Values{}, 0
	for _, input := range t.activity.Inputs {
		v, err := input.Value.Fill(t.filler())
		items, isList := v.([]any)
		if !isList {
			items = []any{v}
		}
		for i := 0; err == nil && i < len(items); i++ {
			part := attachment{field: input.Name, name: input.Name + ".vot"}
			switch item := items[i].(type) {
			case nil:
				continue
			case script.Table:
				part.data, err = t.written(item, votable.TableData)
			case script.File:
				part.name = item.Name
				part.data, err = t.read(item)
			default:
				values.Add(input.Name, script.Text(item))
				continue
			}
			if parts, size = append(parts, part), size+len(part.data); size > votable.MaxBytes {
				err = refusal("the files of one call are limited to %d MiB; pass the service a URL instead", votable.MaxBytes>>20)
			}
		}
		if err != nil {
			return nil, nil, err
		}
	}
	return values, parts, nil
}

func multipartForm(values url.Values, parts []attachment) (_ []byte, contentType string) {
	var body bytes.Buffer
	form := multipart.NewWriter(&body) // which writes to memory, and cannot fail
	for field, texts := range values {
		for _, text := range texts {
			_ = form.WriteField(field, text)
		}
	}
	for _, part := range parts {
		w, _ := form.CreateFormFile(part.field, part.name)
		_, _ = w.Write(part.data)
	}
	_ = form.Close()
	return body.Bytes(), form.FormDataContentType()
}

// interpretAnswer reads what a service or a job has answered as the type of the output. If that has none, the answer's look decides.
func (t task) interpretAnswer(data []byte) (any, error) {
	kind, text := t.activity.Output.Type, string(bytes.TrimSpace(bytes.TrimPrefix(data, []byte("\ufeff"))))
	if kind == script.VOTable || kind == "" && strings.Contains(text[:min(len(text), 2000)], "VOTABLE") {
		table, err := t.table(data, "")
		if err != nil {
			return nil, fmt.Errorf("the answer: %w", err)
		}
		return table.Table, nil
	}
	v, err := script.FromJSON([]byte(text))
	if kind == script.String || kind == "" && err != nil {
		return text, nil
	} else if err != nil && kind != script.Dict && !kind.IsList() {
		return language.Guess(text), nil
	}
	return v, retry.Final(err)
}
