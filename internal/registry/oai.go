package registry

import (
	"bytes"
	"cmp"
	"context"
	_ "embed" // The template is embedded.
	"encoding/base64"
	"encoding/xml"
	"fmt"
	"maps"
	"net/url"
	"slices"
	"strings"
	"text/template"
	"time"

	"github.com/execplan/execplan/internal/model/document"
)

//go:embed oai.xml
var oaiXML string

var oaiTemplate = template.Must(template.New("").Funcs(template.FuncMap{"escape": escapeXML}).Parse(oaiXML))

// escapeXML returns a value as the text of an element or an attribute. A time is written in UTC, to the second.
func escapeXML(value any) (string, error) {
	if instant, ok := value.(time.Time); ok {
		value = instant.UTC().Format(time.RFC3339)
	}
	var text strings.Builder
	err := xml.EscapeText(&text, fmt.Append(nil, value))
	return text.String(), err
}

// placeholderEmail is used if the operator has given no address, because the reply to Identify must have one.
const placeholderEmail = "nobody@example.invalid"

// oaiReply is the data from which the template in oai.xml makes a reply.
type oaiReply struct {
	Registry *Registry
	Now      time.Time
	// Earliest is when our oldest record was created.
	Earliest time.Time
	Verb     string
	Email    string
	// Arguments are the arguments of the call, which the reply repeats.
	Arguments url.Values
	Error     *oaiError
	Records   []recordView
	// Paged says that the reply is one of several pages. The last of them has an empty ResumptionToken.
	Paged           bool
	ResumptionToken string
}

// recordView is the data from which the template makes one record.
type recordView struct {
	publication
	Registry *Registry
	// DublinCore is true if the record is written as Dublin Core, and false if it is written as VOResource.
	DublinCore bool
}

// SecurityMethods returns the ways to sign in to a capability. The template writes one <interface> element for each.
// For a capability that needs no sign-in, or that is not served by this planner, it returns one empty string.
// The template then writes one interface with no security method.
func (v recordView) SecurityMethods(capability document.Capability) []string {
	isOurs := strings.HasPrefix(capability.URL, v.Registry.URL)
	// VOSI's endpoints, for availability and capabilities, are open to everyone.
	isPublic := len(v.Registry.Security) == 0 || strings.Contains(capability.Standard, "/VOSI#")
	if !isOurs || isPublic {
		return []string{""}
	}
	return v.Registry.Security
}

// AnswerOAI answers one call of OAI-PMH 2.0. A refusal of the call is part of the reply, and is not returned as an error.
func (r *Registry) AnswerOAI(ctx context.Context, arguments url.Values) ([]byte, error) {
	publications, err := r.publications(ctx)
	if err != nil {
		return nil, err
	}
	oldest := slices.MinFunc(publications, func(a, b publication) int { return a.Created.Compare(b.Created) })

	reply := oaiReply{
		Registry: r,
		Now:      r.Clock(),
		Earliest: oldest.Created,
		Verb:     arguments.Get("verb"),
		Email:    cmp.Or(r.Settings.Email, placeholderEmail),
		Error:    checkArguments(arguments),
	}
	if reply.Error == nil { // The standard forbids repeating the arguments after badVerb or badArgument.
		reply.Arguments = arguments
		reply.Error = r.addRecords(&reply, publications)
	}

	var text bytes.Buffer
	if err := oaiTemplate.ExecuteTemplate(&text, "reply", reply); err != nil {
		return nil, fmt.Errorf("write the reply to an OAI-PMH call: %w", err)
	}
	return text.Bytes(), nil
}

// addRecords adds to a reply the page of records that its call asks for, or else returns the refusal of the call.
func (r *Registry) addRecords(reply *oaiReply, publications []publication) *oaiError {
	arguments := reply.Arguments
	var after string
	if arguments.Has("resumptionToken") {
		arguments, after = decodeResumptionToken(arguments.Get("resumptionToken"))
		isWellFormed := after != "" && checkArguments(arguments) == nil
		if !isWellFormed || arguments.Get("verb") != reply.Verb {
			return &oaiError{Code: codeBadResumptionToken, Text: "that token is not from this list"}
		}
		reply.Paged = true
	}

	format := arguments.Get("metadataPrefix")
	if format != "" && format != voResourceFormat && format != dublinCoreFormat {
		return &oaiError{Code: codeCannotDisseminateFormat, Text: "the formats are ivo_vor and oai_dc"}
	}

	selected := r.selectPublications(publications, arguments, after)
	if len(selected) == 0 && arguments.Has("identifier") {
		return &oaiError{Code: codeIDDoesNotExist, Text: "this registry does not publish that"}
	}
	if len(selected) == 0 {
		return &oaiError{Code: codeNoRecordsMatch, Text: "there is no such record"}
	}

	// The verbs without a metadataPrefix, such as ListSets, do not send the selected records as a list. So their replies have no pages.
	if pageSize := r.Settings.PageSize; format != "" && len(selected) > pageSize {
		selected = selected[:pageSize]
		reply.Paged = true
		reply.ResumptionToken = encodeResumptionToken(arguments, selected[pageSize-1].Identifier)
	}
	for _, record := range selected {
		view := recordView{publication: record, Registry: r, DublinCore: format == dublinCoreFormat}
		reply.Records = append(reply.Records, view)
	}
	return nil
}

// selectPublications returns the publications that match the arguments of a call, which checkArguments must have passed.
// after is the last identifier of the previous page, in lower case, or "" for the first page. Only later publications are returned.
func (r *Registry) selectPublications(publications []publication, arguments url.Values, after string) []publication {
	if set := arguments.Get("set"); set != "" && set != managedSet {
		return nil
	}
	identifier := arguments.Get("identifier")
	if arguments.Get("verb") == "Identify" { // Its reply includes the record of the registry itself.
		identifier = "ivo://" + r.Authority + "/registry"
	}
	updatedIn, _ := readPeriod(arguments) // checkArguments has refused a period that is not valid.

	var selected []publication
	for _, record := range publications {
		if identifier != "" && !strings.EqualFold(identifier, record.Identifier) {
			continue
		}
		if strings.ToLower(record.Identifier) > after && updatedIn.contains(record.Updated) {
			selected = append(selected, record)
		}
	}
	return selected
}

// encodeResumptionToken returns a token that holds the arguments of a list's first call, and the last identifier
// that was sent. Nothing is stored for a token, so a token never expires.
func encodeResumptionToken(arguments url.Values, lastIdentifier string) string {
	contents := maps.Clone(arguments)
	contents.Set("after", strings.ToLower(lastIdentifier))
	return base64.RawURLEncoding.EncodeToString([]byte(contents.Encode()))
}

// decodeResumptionToken returns as much of a token's contents as can be read. The caller must check both results.
func decodeResumptionToken(token string) (arguments url.Values, after string) {
	text, _ := base64.RawURLEncoding.DecodeString(token)
	arguments, _ = url.ParseQuery(string(text))
	after = arguments.Get("after")
	arguments.Del("after")
	return arguments, after
}
