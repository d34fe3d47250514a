package registry_test

import (
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/coretest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/internal/testkit/servertest"
)

// publisherConfig returns the configuration of a planner that publishes one further resource for each key.
func publisherConfig(keys ...string) string {
	const resource = "{key: %[1]s, title: 'Plates <&> of %[1]s', subjects: quasars, " +
		"standard: 'ivo://ivoa.net/std/SIA', url: 'https://a.test/%[1]s?a&b'},"
	var resources string
	for _, key := range keys {
		resources += fmt.Sprintf(resource, key)
	}
	publicKey := strings.Repeat("B", 42) + "A"
	return "name: A\nauthority: a.test\n" +
		"signin: {tokens: {issuer: i, audience: a, keys: [{kty: OKP, crv: Ed25519, x: " + publicKey + "}]}}\n" +
		"registry: {publisher: Observatório & Co, email: ops@a.test, pagesize: 2, resources: [" + resources + "]}\n"
}

// search returns the identifiers on all pages of a search. It adds "!" to each whose record has a warning.
func search(site *servertest.Site, query string) []string {
	var found []string
	for next := "/registry?" + query; next != ""; {
		page := apitest.Expect[document.RecordList](site.Caller, http.StatusOK, http.MethodGet, next, "")
		for _, record := range page.Records {
			if len(record.Warnings) > 0 {
				record.Identifier += "!"
			}
			found = append(found, record.Identifier)
		}
		next = page.Next
	}
	return found
}

func expectFound(t *testing.T, site *servertest.Site, query string, want ...string) {
	t.Helper()
	testkit.Equal(t, "the result of the search "+query, search(site, query), want)
}

func harvestAfter(site *servertest.Site, delay time.Duration) {
	site.Sandbox.Clock.Advance(delay)
	testkit.Check(site.T, site.Registry.Harvest(site.T.Context()))
}

func replyXML(content string) string {
	return `<?xml version="1.0" encoding="ISO-8859-1"?><o:OAI-PMH xmlns:o="o">` +
		`<o:responseDate>2027-01-04T12:00:00Z</o:responseDate>` + content + "</o:OAI-PMH>"
}

// recordXML returns one record of a page. extra is added to its resource.
func recordXML(identifier, title, extra string) string {
	const format = `<o:record><o:header><o:identifier> %[1]s </o:identifier></o:header><o:metadata><ri:Resource>` +
		`<title>%[2]s</title><identifier>%[1]s</identifier><curation><publisher>P</publisher></curation>` +
		`<content><description>D</description></content>%[3]s</ri:Resource></o:metadata></o:record>`
	return fmt.Sprintf(format, identifier, title, extra)
}

func capabilityXML(standard, address string) string {
	return `<capability standardID="` + standard + `"><interface><accessURL>` + address + "</accessURL></interface></capability>"
}

// serveRegistry starts a registry that manages one authority, and returns its URL. listRecords makes the content of its pages.
func serveRegistry(t testing.TB, authority string, listRecords func(url.Values) string) string {
	return servertest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("verb") == "Identify" {
			fmt.Fprint(w, replyXML("<granularity>YYYY-MM-DD</granularity><managedAuthority>"+authority+"</managedAuthority>"))
			return
		}
		fmt.Fprint(w, replyXML(listRecords(r.Form)))
	})
}

func TestSickleHarvestsUsAndEveryReplyIsValid(t *testing.T) {
	python := testkit.Python(t, "the suite of sickle")
	site := servertest.New(t).Configure(publisherConfig("gone", "kept"))
	site.Do(http.MethodGet, "/oai?verb=Identify", "") // The first call stores the records.
	site.Sandbox.Clock.Advance(iso8601.Day)
	site.Configure(publisherConfig("kept"))

	const want = `persistent ivo_vor oai_dc
ivo_managed 6
ivo://a.test The naming authority of A
ivo://a.test/gone deleted
ivo://a.test/kept Plates <&> of kept
ivo://a.test/planner A execution planner
ivo://a.test/registry The registry of A
ivo://a.test/vospace A VOSpace
Observatório & Co
`
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		got := scenario.Output(t, exec.Command(python, "testdata/harvest.py", site.URL+"/oai", method))
		testkit.Equal(t, "what Sickle harvested by "+method, got, want)
	}

	// Each call that Sickle posted is repeated, to get its reply for validation.
	var replies []string
	for _, call := range site.Front.Calls() {
		if call.Body != "" {
			replies = append(replies, site.Do(http.MethodGet, "/oai?"+call.Body, "").Body)
		}
	}
	replies = append(replies, checkUnusualCalls(t, site)...)
	testkit.ValidateXML(t, replies...)
}

// checkUnusualCalls makes calls that Sickle does not make, checks their replies, and returns the replies.
func checkUnusualCalls(t *testing.T, site *servertest.Site) []string {
	t.Helper()
	const list = "verb=ListIdentifiers&metadataPrefix=ivo_vor"
	var replies []string
	for query, want := range map[string]string{
		list + "&from=2027-01-05":                            "a.test/gone",
		list + "&from=2027-01-05T12:00:01Z":                  "noRecordsMatch",
		list + "&until=2027-01-03":                           "noRecordsMatch",
		list + "&set=other":                                  "noRecordsMatch",
		list + "&from=2027-01-01&until=2027-01-09T00:00:00Z": "badArgument",
		list + "&from=2027":                                  "badArgument",
		list + "&metadataPrefix=oai_dc":                      "badArgument",
		list + "&resumptionToken=a":                          "badArgument",
		"verb=ListRecords":                                   "badArgument",
		"verb=Identify&%22%3C=1":                             "badArgument",
		"verb=Identify&%zz":                                  "badArgument",
		"verb=ListRecords&resumptionToken=%22%3E":            "badResumptionToken",
		"verb=ListSets&resumptionToken=a":                    "badResumptionToken",
		"":                                                   "badVerb",
		"verb=identify":                                      "badVerb",
		"verb=ListRecords&metadataPrefix=marc":               "cannotDisseminateFormat",
		"verb=ListMetadataFormats&identifier=ivo://b.test":   "idDoesNotExist",
		"verb=GetRecord&metadataPrefix=oai_dc&identifier=ivo://a.test/gone": `status="deleted"`,
	} {
		reply := site.Do(http.MethodGet, "/oai?"+query, "").Body
		if !strings.Contains(reply, want) {
			t.Errorf("%s: got %s, want %s", query, reply, want)
		}
		replies = append(replies, reply)
	}
	return replies
}

func TestHarvestsAreIncrementalAndApplyDeletions(t *testing.T) {
	publisher := servertest.New(t).Configure(publisherConfig("gone", "kept"))
	publisher.Do(http.MethodGet, "/oai?verb=Identify", "") // The first call stores the records.
	publisher.Sandbox.Clock.Advance(time.Minute)
	harvester := servertest.New(t).Configure("registry: {harvest: " + publisher.URL + "/oai}")

	harvestAfter(harvester, 0)
	expectFound(t, harvester, "q=QUASARS+plates&limit=1", "ivo://a.test/gone", "ivo://a.test/kept")
	expectFound(t, harvester, "capability=sia&q=kept", "ivo://a.test/kept")
	expectFound(t, harvester, "q=quasars+pulsars")
	expectFound(t, harvester, "capability=ivo://ivoa.net/std/ExecutionPlanner", "ivo://execplan.local/planner", "ivo://a.test/planner")
	expectFound(t, harvester, "id=IVO://A.test/Kept", "ivo://a.test/kept")
	expectFound(t, harvester, "id=vos://a.test!vospace/x", "ivo://a.test/vospace")

	publisher.Sandbox.Clock.Advance(time.Hour)
	publisher.Configure(publisherConfig("kept", "new"))
	callsBefore := len(publisher.Front.Calls())
	harvestAfter(harvester, time.Hour) // No harvest is due yet.
	harvestAfter(harvester, 5*time.Hour)
	expectFound(t, harvester, "q=quasars", "ivo://a.test/kept", "ivo://a.test/new")
	testkit.Equal(t, "the number of calls in the second harvest", len(publisher.Front.Calls())-callsBefore, 2)
}

// registryHealth returns what the status page says about the only registry that a planner harvests.
func registryHealth(site *servertest.Site) document.Health {
	return apitest.Expect[document.Overview](site.Caller, http.StatusOK, http.MethodGet, "/status", "").Services[2]
}

func TestImperfectRecordsAreKeptWithAWarning(t *testing.T) {
	firstPage := recordXML("ivo://b.test/latin", "M\xfcnchen", "") +
		recordXML("ivo://b.test/amp", "Tycho & Brahe\x01", "") +
		recordXML("ivo://b.test/open", "T", "<capability>") +
		recordXML("ivo://b.test/untitled", "", "") +
		recordXML("ivo://a.test/planner", "Not its own", "") +
		recordXML("no identifier", "T", "")
	var refuseToken atomic.Bool
	source := serveRegistry(t, "B.test", func(query url.Values) string {
		switch {
		case query.Has("set"):
			return `<o:error code="noSetHierarchy"/>`
		case len(query.Get("from")) > len(time.DateOnly), query.Has("resumptionToken") && refuseToken.Load():
			return `<o:error code="badArgument">as it says</o:error>`
		case query.Has("resumptionToken"):
			return recordXML("ivo://b.test/last", "T", "") + "<o:resumptionToken />"
		}
		return firstPage + `<o:resumptionToken cursor="0">a&amp;b</o:resumptionToken>`
	})
	site := servertest.New(t).Configure("registry: {harvest: " + source + "}")

	refuseToken.Store(true)
	harvestAfter(site, 0)
	health := registryHealth(site)
	testkit.Equal(t, "the error", health.Error, "badArgument: as it says")
	testkit.Equal(t, "the time of the next attempt", health.Retry, site.Sandbox.Now().Add(time.Minute))

	refuseToken.Store(false)
	site.Do(http.MethodPost, "/status", "retry: "+source)
	harvestAfter(site, 0)
	harvestAfter(site, iso8601.Day)
	expectFound(t, site, "q=.test/",
		"ivo://b.test/amp!", "ivo://b.test/last", "ivo://b.test/latin", "ivo://b.test/open!", "ivo://b.test/untitled!")
	expectFound(t, site, "q=münchen", "ivo://b.test/latin")
	expectFound(t, site, "q=brahe", "ivo://b.test/amp!")
	health = registryHealth(site)
	if !health.OK || !strings.Contains(health.Note, "2 records") {
		t.Errorf("got %+v, want a healthy registry with 2 refused records", health)
	}

	// The next full harvest deletes the records that have gone without notice.
	firstPage = ""
	harvestAfter(site, 31*iso8601.Day)
	expectFound(t, site, "q=.test/", "ivo://b.test/last")
}

func TestAPlannerKnownOnlyFromARecordWins(t *testing.T) {
	halvePrice := func(config *coretest.Config) { config.Catalogue.Pools[0].Rates.Core /= 2 }
	upstream := servertest.New(t).Configure("name: far\nauthority: far.test", halvePrice)
	harvestConfig := "registry: {harvest: " + upstream.URL + "/oai}\n"

	for _, federation := range []string{"discover: true", "discover: 'ivo://FAR.test'", "upstreams: 'ivo://far.test/planner'"} {
		site := servertest.New(t).Configure(harvestConfig + "federation: {" + federation + "}")
		testkit.Equal(t, federation+": the platform before the harvest", site.Offer(testkit.Executable).Platform.Name, "execplan")

		harvestAfter(site, time.Second)
		testkit.Check(t, site.Federation.Probe(t.Context()))
		booked := site.Book(testkit.Executable + "resources: {compute: {mincores: 0.1}}")
		testkit.Equal(t, federation+": the status of the upstream's job", upstream.Job(booked.Ident).Status, document.Pending)
	}

	site := servertest.New(t).Configure(harvestConfig + "federation: {discover: 'ivo://far.tes'}")
	harvestAfter(site, time.Second)
	if site.Offer(testkit.Executable).Platform.Name != "execplan" {
		t.Error("a planner of another authority was asked")
	}
}

func TestIdentifiersStandForURLs(t *testing.T) {
	space := servertest.NewWithVOSpace(t, "")
	space.Do(http.MethodPut, "/vospace/nodes/local/a", `<node xmlns="http://www.ivoa.net/xml/VOSpace/v2.0" `+
		`xmlns:x="http://www.w3.org/2001/XMLSchema-instance" x:type="DataNode" uri="vos:///local/a"/>`)
	vault := capabilityXML("ivo://ivoa.net/std/VOSpace/v2.0#nodes", space.Endpoint+"/nodes") +
		capabilityXML(vos.FilesID, space.Endpoint+"/files")
	hook := capabilityXML("ivo://ivoa.net/std/VOSI#availability", "https://b.test/up") + capabilityXML("", "https://b.test/hook")
	source := serveRegistry(t, "b.test", func(url.Values) string {
		return recordXML("ivo://b.test/vault", "T", vault) + recordXML("ivo://b.test/hook", "T", hook)
	})
	site := servertest.New(t).Configure("registry: {harvest: " + source + "}")
	harvestAfter(site, 0)

	expectInReply := func(request, want string) {
		t.Helper()
		got := site.Do(http.MethodPost, "/request", testkit.Executable+request, "Accept", "application/json").Body
		if !strings.Contains(got, want) {
			t.Errorf("%s: got %s, want %s", request, got, want)
		}
	}
	inVOSpace := func(spec string) string { return scenario.MountedStorage("r", "vospace-storage", spec) }
	expectInReply(inVOSpace("path: 'vos://b.test!vault/local/a'"), `"endpoint":"`+space.Endpoint+`","path":"/local/a"`)
	expectInReply(inVOSpace("endpoint: 'ivo://b.test/vault', path: /local/a"), `"endpoint":"`+space.Endpoint+`"`)
	expectInReply(inVOSpace("path: 'vos://execplan.local!vospace/local'"), `"endpoint":"`+site.URL+`/vospace"`)
	expectInReply(inVOSpace("path: 'vos://c.test!vault/local'"), `"code":"unknown-identifier"`)
	fileByName := scenario.MountedStorage("r", "http", "url: 'vos://b.test~vault/local/a'")
	expectInReply(fileByName, `"url":"`+space.Endpoint+`/files/local/a","name":"a"`)
	expectInReply("callouts: {spec: {endpoint: 'ivo://b.test/hook'}}", `"endpoint":"https://b.test/hook"`)

	reasons := site.Plan(scenario.NotebookRequest("notebook: 'vos://b.test~vault/local/a'")).Reasons
	if len(reasons) != 1 || reasons[0].Text != "it is empty" {
		t.Errorf("for a notebook in that VOSpace: got %+v, want the reason that it is empty", reasons)
	}
}

func TestAHarvestStartsOverWhenItsTokenIsNoLongerTaken(t *testing.T) {
	const dropConnection = ""
	for _, refusal := range []string{`<o:error code="badArgument"/>`, dropConnection} {
		var starts atomic.Int32
		source := serveRegistry(t, "a.test", func(query url.Values) string {
			if query.Has("resumptionToken") && refusal == dropConnection {
				panic(http.ErrAbortHandler)
			}
			if query.Has("resumptionToken") {
				return refusal
			}
			if starts.Add(1) == 1 {
				const token = "<o:resumptionToken>old</o:resumptionToken>"
				return "<o:ListRecords>" + recordXML("ivo://a.test/1", "quasars", "") + token + "</o:ListRecords>"
			}
			return "<o:ListRecords>" + recordXML("ivo://a.test/2", "pulsars", "") + "</o:ListRecords>"
		})

		site := servertest.New(t).Configure("registry: {harvest: " + source + "}")
		for range 4 {
			harvestAfter(site, time.Hour)
		}
		testkit.Equal(t, "the records after the refusal "+refusal, search(site, "q=pulsars"), []string{"ivo://a.test/2"})
	}
}

// BenchmarkThePapersHarvest harvests 12 MB from 6 registries in 543 calls, each of which takes 50 ms.
// Another 7 registries never answer.
func BenchmarkThePapersHarvest(b *testing.B) {
	const liveRegistries, deadRegistries = 6, 7
	var listCalls, totalBytes atomic.Int64
	var sources []string
	for i := range liveRegistries {
		authority := fmt.Sprint("r", i, ".test")
		lastPage := 88 + i%2
		sources = append(sources, serveRegistry(b, authority, func(query url.Values) string {
			time.Sleep(50 * time.Millisecond)
			number, _ := strconv.Atoi(query.Get("resumptionToken")) // The first page has no token, and the number 0.
			page := benchmarkPage(authority, number, lastPage)
			listCalls.Add(1)
			totalBytes.Add(int64(len(page)))
			return page
		}))
	}
	for range deadRegistries {
		sources = append(sources, servertest.Serve(b, apitest.NeverRespond))
	}

	for b.Loop() {
		site := servertest.New(b).Configure("registry: {harvest: [" + strings.Join(sources, ",") + "]}")
		harvestAfter(site, 0)
	}
	// Each live registry also gets one call of Identify.
	b.ReportMetric(float64(listCalls.Load())/float64(b.N)+liveRegistries, "calls")
	b.ReportMetric(float64(totalBytes.Load())/float64(b.N)/1e6, "MB")
}

func benchmarkPage(authority string, number, lastPage int) string {
	var page string
	for i := range 10 {
		page += recordXML(fmt.Sprint("ivo://", authority, "/", number, "-", i), strings.Repeat("word ", 400), "")
	}
	if number < lastPage {
		page += fmt.Sprint("<o:resumptionToken>", number+1, "</o:resumptionToken>")
	}
	return page
}
