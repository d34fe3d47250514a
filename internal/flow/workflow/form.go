package workflow

import (
	"bytes"
	"mime/multipart"
	"net/url"

	"github.com/execplan/execplan/internal/flow/workflow/script"
	"github.com/execplan/execplan/internal/ivoa/votable"
	"github.com/execplan/execplan/internal/model/document"
)

// form holds the inputs of a call to a web service.
type form struct {
	fields url.Values
	files  []formFile
	// fileBytes is the total size of the files.
	fileBytes int
}

// formFile is a file or a table that is uploaded with a form.
type formFile struct {
	field string
	name  string
	data  []byte
}

// buildForm evaluates the activity's inputs. An input that is a list gives one parameter for each of its items.
func (a attempt) buildForm() (*form, error) {
	inputs := &form{fields: url.Values{}}
	for _, input := range a.activity.Inputs {
		value, err := input.Value.Fill(a.filler())
		if err != nil {
			return nil, err
		}

		items, isList := value.([]any)
		if !isList {
			items = []any{value}
		}
		for _, item := range items {
			if err := a.addToForm(inputs, input.Name, item); err != nil {
				return nil, err
			}
		}
	}
	return inputs, nil
}

// addToForm adds a table or a file as an upload, and any other value as text. It leaves out nil.
func (a attempt) addToForm(inputs *form, field string, value any) error {
	switch value := value.(type) {
	case nil:
		return nil
	case script.Table:
		data, err := a.exportTable(value, votable.TableData)
		if err != nil {
			return err
		}
		return inputs.addFile(formFile{field: field, name: field + ".vot", data: data}) // .vot is the extension of a VOTable.
	case script.File:
		data, err := a.readFile(value)
		if err != nil {
			return err
		}
		return inputs.addFile(formFile{field: field, name: value.Name, data: data})
	default:
		inputs.fields.Add(field, script.Format(value))
		return nil
	}
}

func (f *form) addFile(file formFile) error {
	f.fileBytes += len(file.data)
	if f.fileBytes > votable.MaxBytes {
		return finalErrorf("the files of one call are limited to %d MiB; pass the service a URL instead", votable.MaxBytes>>20)
	}
	f.files = append(f.files, file)
	return nil
}

// encode returns the form as the body of a request. The body is multipart if the form has files, and otherwise URL-encoded.
func (f *form) encode() (body []byte, contentType string) {
	if len(f.files) == 0 {
		return []byte(f.fields.Encode()), document.FormType
	}

	// The errors below are ignored, because a write to memory cannot fail.
	var buffer bytes.Buffer
	writer := multipart.NewWriter(&buffer)
	for field, texts := range f.fields {
		for _, text := range texts {
			_ = writer.WriteField(field, text)
		}
	}
	for _, file := range f.files {
		part, _ := writer.CreateFormFile(file.field, file.name)
		_, _ = part.Write(file.data)
	}
	_ = writer.Close()
	return buffer.Bytes(), writer.FormDataContentType()
}
