package registry

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

const (
	sampleDate       = "2027-01-04T12:00:00Z"
	sampleIdentifier = "ivo://b.test/plates"
)

// replyXML returns a whole reply with the given content.
func replyXML(content string) string {
	return `<OAI-PMH xmlns="http://www.openarchives.org/OAI/2.0/"><responseDate>` + sampleDate + `</responseDate>` +
		content + `</OAI-PMH>`
}

// sampleXML returns a record without flaws. extra is added to its resource.
func sampleXML(title, extra string) string {
	return `<record><header><identifier>` + sampleIdentifier + `</identifier></header><metadata><ri:Resource>` +
		`<title>` + title + `</title><identifier>` + sampleIdentifier + `</identifier>` +
		`<curation><publisher>Publisher</publisher></curation><content><description>Description</description></content>` +
		extra + `</ri:Resource></metadata></record>`
}

// sampleRecord returns what is read from sampleXML.
func sampleRecord(title string, warnings ...string) harvestedRecord {
	return harvestedRecord{Record: document.Record{
		Identifier:  sampleIdentifier,
		Title:       title,
		Publisher:   "Publisher",
		Description: "Description",
		Warnings:    warnings,
	}}
}

func capabilityWith(standard string, urls ...string) string {
	text := `<capability standardID="` + standard + `">`
	for _, address := range urls {
		text += `<interface><accessURL>` + address + `</accessURL></interface>`
	}
	return text + `</capability>`
}

func expectPage(t *testing.T, body string, want page) {
	t.Helper()
	got, err := readPage([]byte(body))
	if err != nil {
		t.Fatalf("reading %q: %v", body, err)
	}
	testkit.Equal(t, fmt.Sprintf("the page read from %.600q", body), got, want)
}

func expectRecords(t *testing.T, content string, want ...harvestedRecord) {
	t.Helper()
	expectPage(t, replyXML(content), page{responseDate: sampleDate, records: want})
}

// fullPageXML is laid out as a real registry's page is. It has several elements that must not be mistaken for ours.
const fullPageXML = `<?xml version="1.0" encoding="UTF-8"?>
<oai:OAI-PMH xmlns:oai="http://www.openarchives.org/OAI/2.0/" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">
  <oai:responseDate> 2027-01-04T12:00:00Z </oai:responseDate>
  <oai:request verb="ListRecords" resumptionToken="previous">https://b.test/oai</oai:request>
  <oai:ListRecords>
    <oai:record>
      <oai:header><oai:identifier> ivo://B.test/Plates </oai:identifier><oai:datestamp>2026-05-01</oai:datestamp></oai:header>
      <oai:metadata>
        <ri:Resource xmlns="" xmlns:ri="http://www.ivoa.net/xml/RegistryInterface/v1.0" xsi:type="vs:CatalogService" status="active">
          <title>Plates of
            the south</title>
          <identifier>ivo://b.test/plates</identifier>
          <curation><publisher ivo-id="ivo://b.test/org">Observatório B</publisher><contact><name>Vera</name></contact></curation>
          <content><subject>quasars</subject><subject> sky  surveys </subject><description>Scanned plates.</description></content>
          <capability standardID="ivo://ivoa.net/std/TAP">
            <description>Not the resource's description.</description>
            <interface xsi:type="vs:ParamHTTP"><accessURL use="base"> https://b.test/tap </accessURL></interface>
          </capability>
          <capability standardID="ivo://ivoa.net/std/SIA">
            <interface><accessURL>https://b.test/sia?a=1&amp;b=2</accessURL></interface>
            <interface><accessURL>https://mirror.b.test/sia</accessURL></interface>
          </capability>
          <capability><interface><accessURL>http://b.test/form</accessURL></interface></capability>
          <tableset><schema><title>Not the resource's title</title></schema></tableset>
          <managedAuthority>not.from.identify</managedAuthority>
        </ri:Resource>
      </oai:metadata>
    </oai:record>
    <oai:record>
      <oai:header status="deleted"><oai:identifier>ivo://b.test/old</oai:identifier></oai:header>
    </oai:record>
    <oai:resumptionToken cursor="0" completeListSize="3">next</oai:resumptionToken>
  </oai:ListRecords>
</oai:OAI-PMH>`

func TestEveryFieldOfAPageIsRead(t *testing.T) {
	plates := document.Record{
		Identifier:  "ivo://B.test/Plates",
		Type:        "vs:CatalogService",
		Title:       "Plates of the south",
		Publisher:   "Observatório B",
		Subjects:    []string{"quasars", "sky surveys"},
		Description: "Scanned plates.",
		Capabilities: []document.Capability{
			{Standard: "ivo://ivoa.net/std/TAP", URL: "https://b.test/tap"},
			{Standard: "ivo://ivoa.net/std/SIA", URL: "https://b.test/sia?a=1&b=2"},
			{URL: "http://b.test/form"},
		},
	}
	// A deleted record has no resource. Nobody sees its warnings, because it is not stored.
	old := document.Record{
		Identifier: "ivo://b.test/old",
		Warnings: []string{
			"its header and its resource have different identifiers",
			"it has no title",
			"it has no publisher",
			"it has no description",
		},
	}
	want := page{
		responseDate:    sampleDate,
		resumptionToken: "next",
		records:         []harvestedRecord{{Record: plates}, {Record: old, deleted: true}},
	}

	namespaces := map[string]*strings.Replacer{
		"usual prefixes":    strings.NewReplacer(),
		"other prefixes":    strings.NewReplacer("oai:", "ns0:", ":oai", ":ns0", "ri:", "ns1:", ":ri=", ":ns1=", "xsi", "ns2"),
		"default namespace": strings.NewReplacer("oai:", "", "xmlns:oai", "xmlns"),
	}
	for name, replacer := range namespaces {
		t.Run(name, func(t *testing.T) { expectPage(t, replacer.Replace(fullPageXML), want) })
	}
}

func TestARecordIsDeletedByItsHeaderOrByItsResource(t *testing.T) {
	for _, test := range []struct {
		element, status string
		deleted         bool
	}{
		{element: "header", status: "deleted", deleted: true},
		{element: "ri:Resource", status: "deleted", deleted: true},
		{element: "ri:Resource", status: "inactive", deleted: true},
		{element: "ri:Resource", status: "active", deleted: false},
	} {
		startTag := fmt.Sprintf("<%s status=%q>", test.element, test.status)
		want := sampleRecord("Title")
		want.deleted = test.deleted
		expectRecords(t, strings.Replace(sampleXML("Title", ""), "<"+test.element+">", startTag, 1), want)
	}
}

func TestTheResumptionTokenIsReadInEachOfItsForms(t *testing.T) {
	for element, want := range map[string]string{
		``:                                     "",
		`<resumptionToken/>`:                   "",
		`<resumptionToken cursor="5" />`:       "",
		`<resumptionToken></resumptionToken>`:  "",
		`<resumptionToken>a</resumptionToken>`: "a",
		"<o:resumptionToken >\n a b\n</o:resumptionToken >":                  "a b",
		`<resumptionToken cursor="0">from=1&amp;to=&#50;</resumptionToken>`:  "from=1&to=2",
		`<resumptionToken expirationDate="2027-01-05">x/y</resumptionToken>`: "x/y",
	} {
		records := []harvestedRecord{sampleRecord("Title")}
		expectPage(t, replyXML(sampleXML("Title", "")+element), page{responseDate: sampleDate, resumptionToken: want, records: records})
		expectPage(t, replyXML(element), page{responseDate: sampleDate, resumptionToken: want})
	}
}

func TestIdentifyGivesTheGranularityAndTheAuthorities(t *testing.T) {
	const authorities = `<managedAuthority> B.Test </managedAuthority><vg:managedAuthority>c.test</vg:managedAuthority>`
	expectPage(t, replyXML(`<granularity>YYYY-MM-DD</granularity>`+authorities),
		page{responseDate: sampleDate, dayGranularity: true, authorities: []string{"b.test", "c.test"}})
	expectPage(t, replyXML(`<granularity>YYYY-MM-DDThh:mm:ssZ</granularity>`), page{responseDate: sampleDate})
}

func TestARefusalIsReadWithItsCodeAndText(t *testing.T) {
	long := strings.Repeat("x", 200)
	for element, want := range map[string]oaiError{
		`<error code="noRecordsMatch"/>`:                                     {Code: "noRecordsMatch"},
		`<o:error code='badArgument'> from &gt; until </o:error>`:            {Code: "badArgument", Text: "from > until"},
		`<error code="badVerb">a</error><error code="badArgument">b</error>`: {Code: "badVerb", Text: "a"},
		`<error code="badResumptionToken">` + long + `y</error>`:             {Code: "badResumptionToken", Text: long + "..."},
	} {
		_, err := readPage([]byte(replyXML(element)))
		got, _ := errors.AsType[*oaiError](err)
		testkit.Equal(t, "the error read from "+element, got, &want)
	}
}

func TestProtocolElementsInsideARecordAreIgnored(t *testing.T) {
	const extra = `<error code="badVerb">no</error><resumptionToken>no</resumptionToken><granularity>YYYY-MM-DD</granularity>`
	expectRecords(t, sampleXML("First", extra)+sampleXML("Second", ""), sampleRecord("First"), sampleRecord("Second"))
}

func TestAReplyThatIsNotWholeOAIPMHIsAnError(t *testing.T) {
	bodies := []string{"<html><body>Closed for maintenance</body></html>", "<OAI-PMH>" + sampleXML("No date", "") + "</OAI-PMH>"}
	// If a page that was cut short passed for the last page, a full harvest would delete all the records after it.
	for length := range len(fullPageXML) {
		bodies = append(bodies, fullPageXML[:length])
	}

	for _, body := range bodies {
		if got, err := readPage([]byte(body)); !errors.Is(err, errNotOAI) {
			t.Fatalf("reading %q: got %+v and the error %v, want %v", body, got, err, errNotOAI)
		}
	}
}

func TestEntitiesAndBrokenCharactersInARecord(t *testing.T) {
	const notWellFormed = "its XML is not well formed: XML syntax error on line 1: "
	for title, want := range map[string]harvestedRecord{
		"&lt;A&gt; &amp; &quot;B&apos;": sampleRecord(`<A> & "B'`),
		"&#945; &#x3B2;":                sampleRecord("α β"),
		"&amp;amp;":                     sampleRecord("&amp;"),
		"<![CDATA[a < b &amp; c]]>":     sampleRecord("a < b &amp; c"),
		"M&uuml;nchen":                  sampleRecord("München", notWellFormed+"invalid character entity &uuml;"),
		"Tycho & Brahe":                 sampleRecord("Tycho & Brahe", notWellFormed+"invalid character entity & (no semicolon)"),
		"a\x01b":                        sampleRecord("a b", notWellFormed+"illegal character code U+0001"),
		"M\xfcnchen":                    sampleRecord("M\uFFFDnchen", notWellFormed+"invalid UTF-8"),
	} {
		content := sampleXML("Before", "") + sampleXML(title, "") + sampleXML("After", "")
		expectRecords(t, content, sampleRecord("Before"), want, sampleRecord("After"))
	}
}

func TestAPageIsReadInTheEncodingThatItDeclares(t *testing.T) {
	for encoding, title := range map[string]string{"ISO-8859-1": "M\xfcnchen", "utf-8": "München", "no-such-encoding": "München"} {
		body := `<?xml version="1.0" encoding="` + encoding + `"?>` + replyXML(sampleXML(title, ""))
		expectPage(t, body, page{responseDate: sampleDate, records: []harvestedRecord{sampleRecord("München")}})
	}
}

func TestTheHeadersIdentifierIsUsedIfThereIsOne(t *testing.T) {
	sound := sampleXML("Title", "")
	expectRecords(t, strings.Replace(sound, sampleIdentifier, "", 1), sampleRecord("Title"))

	want := sampleRecord("Title", "its header and its resource have different identifiers")
	want.Identifier = "ivo://b.test/other"
	expectRecords(t, strings.Replace(sound, sampleIdentifier, want.Identifier, 1), want)
}

func TestACapabilityGetsItsFirstUsableURL(t *testing.T) {
	tooLong := "https://b.test/" + strings.Repeat("x", 2000)
	capabilities := capabilityWith("none") +
		capabilityWith("later", "ftp://b.test/a", "https://vera:secret@b.test/a", tooLong, "https://b.test/a", "https://b.test/b") +
		capabilityWith("relative", "/tap")

	want := sampleRecord("Title", "a capability has no http or https URL")
	want.Capabilities = []document.Capability{{Standard: "later", URL: "https://b.test/a"}}
	expectRecords(t, sampleXML("Title", capabilities), want)
}

func TestLongTextsAndListsAreCut(t *testing.T) {
	// The cut after 2,000 bytes falls inside a character, which is left out.
	want := sampleRecord("x" + strings.Repeat("é", 999) + "...")
	var extra strings.Builder
	for i := range 41 {
		term := fmt.Sprintf("%02d", i) + strings.Repeat("x", 198)
		extra.WriteString("<content><subject>" + term + "y</subject></content>")
		extra.WriteString(capabilityWith(term+"y", "https://b.test/a"))
		if i < 40 {
			want.Subjects = append(want.Subjects, term+"...")
			want.Capabilities = append(want.Capabilities, document.Capability{Standard: term + "...", URL: "https://b.test/a"})
		}
	}
	expectRecords(t, sampleXML("x"+strings.Repeat("é", 1000), extra.String()), want)
}
