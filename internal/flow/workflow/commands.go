package workflow

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/retry"
	"github.com/execplan/execplan/internal/flow/workflow/language"
	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/votable"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/storage/transfer"
	"github.com/execplan/execplan/internal/storage/web"
)

var commands = map[string]func(task) (any, error){
	language.ExecuteQuery: task.executeQuery, language.LoadVOTable: task.loadVOTable, language.StoreVOTable: task.storeVOTable, language.LoadAsDataHandler: task.loadAsDataHandler,
}

const tapStandard = "ivo://ivoa.net/std/TAP"

func (t task) executeQuery() (any, error) {
	inQuery := t.filler()
	inQuery.Join = adql
	service, noService := t.text("service", t.inURL())
	query, noQuery := t.text("query", inQuery)
	most, noMost := t.text("maxrec", t.filler())
	err := cmp.Or(noService, noQuery, noMost)
	if err == nil && document.IsIdentifier(service) {
		service, err = t.resolve(service, tapStandard)
	}
	if err != nil {
		return nil, err
	}
	form := url.Values{"REQUEST": {"doQuery"}, "LANG": {"ADQL"}, "QUERY": {query}}
	if most != "" {
		form.Set("MAXREC", most)
	}
	data, _, err := t.call(web.Client{Via: t.Outside}, web.Call{
		Method: http.MethodPost, URL: strings.TrimSuffix(strings.TrimRight(service, "/?"), "/sync") + "/sync",
		Header: []string{"Content-Type", document.FormType}, Body: web.Text([]byte(form.Encode())),
	})
	if reply, ok := errors.AsType[*web.StatusError](err); ok && strings.Contains(reply.Said, "QUERY_STATUS") { // whose document says more than its status
		if _, said := t.convert([]byte(reply.Said), "", votable.Binary2); said != nil && strings.HasPrefix(said.Error(), votable.ServiceSays) {
			return nil, retry.Final(said)
		}
	}
	if err != nil {
		return nil, err
	}
	table, err := t.table(data, "")
	if table.Overflow && most == "" {
		return nil, refusal("the service has cut the result off at %d rows; give maxrec to ask for more, or to accept that", table.Rows)
	}
	return table.Table, err
}

// adql writes a value into a query so that it stays one: text in quotes, and a list as its items with commas between.
func adql(before string, v any) (string, error) {
	inQuotes := false
	for i := 0; i < len(before); i++ {
		if before[i] == '\'' {
			inQuotes = !inQuotes
		} else if !inQuotes && strings.HasPrefix(before[i:], "--") { // a comment, in which a quote counts for nothing
			end := strings.IndexByte(before[i:], '\n')
			if i += end; end < 0 {
				return "", nil
			}
		}
	}
	switch text := script.Text(v); {
	case inQuotes:
		return strings.ReplaceAll(text, "'", "''"), nil
	case script.TypeOf(v) == script.String:
		return "'" + strings.ReplaceAll(text, "'", "''") + "'", nil
	case v == nil:
		return "NULL", nil
	case script.TypeOf(v) == script.List:
		var items []string
		for _, item := range v.([]any) {
			text, err := adql("", item)
			if items = append(items, text); err != nil {
				return "", err
			}
		}
		return cmp.Or(strings.Join(items, ", "), "NULL"), nil
	default:
		if _, isNumber := script.Number(text); !isNumber {
			return "", refusal("ADQL has no way to write %s", fault.Quote(text))
		} else if strings.HasSuffix(strings.TrimSpace(before), "-") { // two minus signs would start a comment
			return "(" + text + ")", nil
		}
		return text, nil
	}
}

func (t task) convert(data []byte, which, form string) (table script.Converted, err error) {
	err = t.sandboxed(func() (err error) {
		table, err = t.sandbox.Convert(t.ctx, data, which, form)
		return err
	})
	return table, err
}

// table reads one, and keeps it.
func (t task) table(data []byte, which string) (script.Converted, error) {
	table, err := t.convert(data, which, votable.Binary2)
	if err == nil {
		err = t.current.Put(t.ctx, table.Hash, table.Data)
	}
	return table, err
}

// written returns a table in a form.
func (t task) written(table script.Table, form string) ([]byte, error) {
	if table.Rows*table.Columns > smallBytes/32 {
		if err := t.makeRoom(); err != nil {
			return nil, err
		}
	}
	data, err := t.current.Get(t.ctx, table.Hash)
	if err != nil || form == votable.Binary2 {
		return data, err
	}
	converted, err := t.convert(data, "", form)
	return converted.Data, err
}

func (t task) file() (script.File, error) {
	v, err := t.activity.Settings["file"].Fill(t.inURL())
	if err != nil {
		return script.File{}, err
	}
	v, _ = script.DataHandler.Fit(v)
	f, ok := v.(script.File)
	if !ok {
		return f, refusal("the file must be a String or a DataHandler that has a value")
	}
	return f, nil
}

func (t task) loadVOTable() (any, error) {
	f, noFile := t.file()
	which, err := t.text("table", t.filler())
	if err = cmp.Or(noFile, err); err != nil {
		return nil, err
	}
	data, err := t.read(f)
	if err != nil {
		return nil, err
	}
	table, err := t.table(data, which)
	return table.Table, about(f, err)
}

func (t task) storeVOTable() (any, error) {
	v, noTable := t.activity.Settings["table"].Fill(t.filler())
	f, noFile := t.file()
	form, err := t.text("format", t.filler())
	table, ok := v.(script.Table)
	if err = cmp.Or(noTable, noFile, err); err != nil {
		return nil, err
	} else if !ok {
		return nil, refusal("what is to be stored must be a VOTable, and is %s", fault.Quote(script.Text(v)))
	}
	data, err := t.written(table, cmp.Or(strings.ToUpper(form), votable.TableData))
	if err != nil {
		return nil, err
	}
	return t.save(f.Place, data)
}

// loadAsDataHandler checks that the file can be read. Its bytes stay where they are until they are needed.
func (t task) loadAsDataHandler() (any, error) {
	f, err := t.file()
	if err != nil {
		return nil, err
	}
	s, err := t.locate(f.Place)
	if err != nil {
		return nil, err
	} else if s.url == "" {
		_, err := t.space(s).Stat(t.ctx, s.path)
		return f, about(f, err)
	}
	content, err := t.opener(s)(t.ctx, transfer.Resume{})
	if err != nil {
		return nil, about(f, err)
	}
	return f, content.Close()
}
