package votable

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/execplan/execplan/internal/base/fault"
	"github.com/execplan/execplan/internal/base/xmldoc"
)

// ServiceError is what a service says in place of a table.
type ServiceError struct{ Said string }

// ServiceSays starts its text, by which it is known once it has crossed from another process.
const ServiceSays = "the service says: "

func (e *ServiceError) Error() string { return ServiceSays + fault.Clip(e.Said, 1000) }

// Read returns one table of a document, which may be gzipped: the one with a name, or a number from 1, or else the first.
func Read(data []byte, which string) (Table, error) {
	if packed, err := gzip.NewReader(bytes.NewReader(data)); err == nil {
		if data, err = io.ReadAll(io.LimitReader(packed, MaxBytes+1)); err != nil {
			return Table{}, fmt.Errorf("its gzip packing is damaged: %w", err)
		}
	}
	if len(data) > MaxBytes {
		return Table{}, errTooLarge
	}
	r := &reader{Decoder: xmldoc.NewDecoder(data), which: which, byID: map[string][]Field{}}
	if err := r.document(); errors.As(err, new(*ServiceError)) {
		return Table{}, err
	} else if err != nil {
		return Table{}, errors.New(xmldoc.Mistake(r.Decoder, err).String())
	}
	switch {
	case r.found != nil:
		r.found.Overflow = r.overflow
		return *r.found, nil
	case r.complaint != "":
		return Table{}, &ServiceError{r.complaint}
	case which != "":
		return Table{}, fmt.Errorf("none of its %d tables is %s", r.tables, fault.Quote(which))
	}
	return Table{}, errors.New("it has no table")
}

type reader struct {
	*xml.Decoder
	which string
	// byID has the fields of the tables so far, to which a later one may refer.
	byID          map[string][]Field
	tables, cells int
	found         *Table
	overflow      bool
	// complaint is an error as services gave it before TAP.
	complaint string
}

func attribute(e xml.StartElement, name string) string {
	for _, a := range e.Attr {
		if a.Name.Local == name {
			return a.Value
		}
	}
	return ""
}

// within calls use for each child of the element that has just begun. use must read the child to its end.
func (r *reader) within(use func(xml.StartElement) error) error {
	for {
		token, err := r.Token()
		switch t := token.(type) {
		case xml.StartElement:
			err = use(t)
		case xml.EndElement:
			return nil
		}
		if err != nil {
			return err
		}
	}
}

func (r *reader) text() (string, error) {
	var all []byte
	for {
		token, err := r.Token()
		switch t := token.(type) {
		case xml.CharData:
			all = append(all, t...)
		case xml.StartElement:
			err = r.Skip()
		case xml.EndElement:
			return string(bytes.TrimSpace(all)), nil
		}
		if err != nil {
			return "", err
		}
	}
}

func (r *reader) document() error {
	for {
		token, err := r.Token()
		if errors.Is(err, io.EOF) {
			return errors.New("it is not a VOTable, nor any XML")
		} else if err != nil {
			return err
		}
		if top, ok := token.(xml.StartElement); ok && top.Name.Local != "VOTABLE" {
			return fmt.Errorf("it is not a VOTable: its top element is %s", fault.Quote(top.Name.Local))
		} else if ok {
			return r.resource(0)
		}
	}
}

func (r *reader) resource(depth int) error {
	return r.within(func(e xml.StartElement) error {
		switch name := e.Name.Local; {
		case name == "RESOURCE" && depth < 100:
			return r.resource(depth + 1)
		case name == "TABLE":
			return r.table(e)
		case name == "INFO", name == "PARAM":
			return r.info(e)
		}
		return r.Skip()
	})
}

func (r *reader) info(e xml.StartElement) error {
	name, value := cmp.Or(attribute(e, "name"), attribute(e, "ID")), attribute(e, "value")
	said, err := r.text()
	switch {
	case name == "QUERY_STATUS" && value == "ERROR":
		return &ServiceError{cmp.Or(said, "there was an error")}
	case name == "QUERY_STATUS" && value == "OVERFLOW":
		r.overflow = true
	case strings.EqualFold(name, "error"):
		r.complaint = strings.TrimSpace(value + " " + said)
	}
	return err
}

func (r *reader) table(e xml.StartElement) error {
	r.tables++
	id := attribute(e, "ID")
	t := &Table{Name: attribute(e, "name"), Fields: slices.Clone(r.byID[attribute(e, "ref")])}
	wanted := r.found == nil && slices.Contains([]string{"", strconv.Itoa(r.tables), t.Name, id}, r.which)
	taken := map[string]bool{}
	err := r.within(func(e xml.StartElement) (err error) {
		switch name := e.Name.Local; {
		case name == "DESCRIPTION":
			t.Description, err = r.text()
			return err
		case name == "FIELD":
			var f Field
			err := r.DecodeElement(&f, &e)
			t.Fields = append(t.Fields, f.tidy(attribute(e, "ID"), taken))
			return err
		case name == "DATA" && wanted:
			return r.data(t)
		}
		return r.Skip()
	})
	if id != "" {
		r.byID[id] = t.Fields
	}
	if wanted {
		r.found = t
	}
	return err
}

// aliases are datatypes that services use, and that the standard lacks.
var aliases = map[string]string{"": "char", "string": "char", "unicodeString": "unicodeChar", "int16": "short", "int32": "int", "int64": "long", "float32": "float", "float64": "double", "unsignedInt": "long", "unsignedShort": "int"}

// tidy gives a field a name of its own, and a datatype of the standard.
func (f Field) tidy(id string, taken map[string]bool) Field {
	name := cmp.Or(f.Name, id, "col"+strconv.Itoa(len(taken)+1))
	f.Name = name
	for n := len(taken) + 1; taken[f.Name]; n++ {
		f.Name = name + "_" + strconv.Itoa(n)
	}
	taken[f.Name] = true
	f.Datatype, f.Arraysize, f.Description = cmp.Or(aliases[f.Datatype], f.Datatype), strings.ReplaceAll(f.Arraysize, " ", ""), strings.TrimSpace(f.Description)
	return f
}

func (r *reader) data(t *Table) (err error) {
	layouts := make([]layout, len(t.Fields))
	for i, f := range t.Fields {
		if layouts[i], err = f.layout(); err != nil {
			return err
		}
	}
	return r.within(func(e xml.StartElement) error {
		switch form := e.Name.Local; form {
		case "TABLEDATA":
			return r.within(func(xml.StartElement) error { return r.row(t, layouts) })
		case "BINARY", "BINARY2":
			return r.within(func(e xml.StartElement) error { return r.stream(e, t, layouts, form == "BINARY2") })
		case "INFO":
			return r.info(e)
		default:
			return fmt.Errorf("its data is %s; only TABLEDATA, BINARY and BINARY2 are read", fault.Clip(form, 40))
		}
	})
}

func (r *reader) spend(cells int) error {
	if r.cells += cells; r.cells > MaxCells {
		return errTooLarge
	}
	return nil
}

// row takes the cells that a row lacks at its end for null.
func (r *reader) row(t *Table, layouts []layout) error {
	row := make([]any, 0, len(layouts))
	add := func(typed string) error {
		if len(row) == len(layouts) {
			return fmt.Errorf("row %d has more cells than the %d columns", len(t.Rows)+1, len(layouts))
		}
		cell, err := layouts[len(row)].parse(typed)
		if err != nil {
			return fmt.Errorf("row %d, column %s: %w", len(t.Rows)+1, fault.Quote(t.Fields[len(row)].Name), err)
		}
		count := 1
		if l := layouts[len(row)]; l.kind != text {
			count = max(len(l.elements(cell)), 1)
		}
		row = append(row, cell)
		return r.spend(count)
	}
	err := r.within(func(xml.StartElement) error {
		typed, err := r.text()
		if err != nil {
			return err
		}
		return add(typed)
	})
	for err == nil && len(row) < len(layouts) {
		err = add("")
	}
	t.Rows = append(t.Rows, row)
	return err
}

func (r *reader) stream(e xml.StartElement, t *Table, layouts []layout, flagged bool) error {
	if attribute(e, "href") != "" {
		return errors.New("its data is in another file; save it with the data inside")
	}
	encoded, err := r.text()
	if err != nil {
		return err
	}
	data, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(strings.Join(strings.Fields(encoded), ""), "="))
	if err != nil {
		return errors.New("its stream is not base64")
	}
	for s := (&stream{data: data}); len(s.data) > 0 && len(layouts) > 0; {
		row, cells := s.row(layouts, flagged)
		if s.short {
			return fmt.Errorf("its stream ends in the middle of row %d", len(t.Rows)+1)
		} else if err := r.spend(cells); err != nil {
			return err
		}
		t.Rows = append(t.Rows, row)
	}
	return nil
}
