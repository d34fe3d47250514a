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
	"github.com/execplan/execplan/internal/execution/service"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/apitest"
	"github.com/execplan/execplan/internal/testkit/scenario"
	"github.com/execplan/execplan/internal/testkit/servertest"
	"github.com/execplan/execplan/internal/testkit/spacetest"
)

func publisher(keys ...string) string {
	var list string
	for _, key := range keys {
		list += fmt.Sprintf("{key: %s, title: 'Plates <&> of %[1]s', subjects: quasars, standard: 'ivo://ivoa.net/std/SIA', url: 'https://a.test/%[1]s?a&b'},", key)
	}
	return "name: A\nauthority: a.test\nsignin: {tokens: {issuer: i, audience: a, keys: [{kty: OKP, crv: Ed25519, x: " + strings.Repeat("B", 42) + "A}]}}\n" +
		"registry: {publisher: Observatório & Co, email: ops@a.test, pagesize: 2, resources: [" + list + "]}\n"
}

func TestSickleHarvestsUsAndEveryReplyIsValid(t *testing.T) {
	s := servertest.New(t).Configure(publisher("gone", "kept"))
	s.Do(http.MethodGet, "/oai?verb=Identify", "")
	s.Box.Clock.Advance(iso8601.Day)
	s.Configure(publisher("kept"))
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
		if got := scenario.Output(t, exec.Command(testkit.Python(t, "the suite of sickle"), "testdata/harvest.py", s.URL+"/oai", method)); got != want {
			t.Errorf("%s: got\n%s", method, got)
		}
	}

	var replies []string
	for _, call := range s.Heard.Calls() {
		if call.Body != "" {
			replies = append(replies, s.Do(http.MethodGet, "/oai?"+call.Body, "").Body)
		}
	}
	const list = "verb=ListIdentifiers&metadataPrefix=ivo_vor"
	for query, want := range map[string]string{
		list + "&from=2027-01-05": "a.test/gone", list + "&from=2027-01-05T12:00:01Z": "noRecordsMatch", list + "&until=2027-01-03": "noRecordsMatch", list + "&set=other": "noRecordsMatch",
		list + "&from=2027-01-01&until=2027-01-09T00:00:00Z": "badArgument", list + "&from=2027": "badArgument", list + "&metadataPrefix=oai_dc": "badArgument",
		list + "&resumptionToken=a": "badArgument", "verb=ListRecords": "badArgument", "verb=Identify&%22%3C=1": "badArgument", "verb=Identify&%zz": "badArgument",
		"verb=ListRecords&resumptionToken=%22%3E": "badResumptionToken", "verb=ListSets&resumptionToken=a": "badResumptionToken", "": "badVerb", "verb=identify": "badVerb",
		"verb=ListRecords&metadataPrefix=marc": "cannotDisseminateFormat", "verb=ListMetadataFormats&identifier=ivo://b.test": "idDoesNotExist",
		"verb=GetRecord&metadataPrefix=oai_dc&identifier=ivo://a.test/gone": `status="deleted"`,
	} {
		reply := s.Do(http.MethodGet, "/oai?"+query, "").Body
		if replies = append(replies, reply); !strings.Contains(reply, want) {
			t.Errorf("%s: got %s, want %s", query, reply, want)
		}
	}
	testkit.ValidateXML(t, replies...)
}

func search(s *servertest.Site, query string) (found []string) {
	for next := "/registry?" + query; next != ""; {
		page := apitest.Expect[document.RecordList](s.Caller, http.StatusOK, http.MethodGet, next, "")
		for _, record := range page.Records {
			found = append(found, record.Identifier+strings.Repeat("!", min(len(record.Warnings), 1)))
		}
		next = page.Next
	}
	return found
}

func harvestAfter(s *servertest.Site, d time.Duration) {
	s.Box.Clock.Advance(d)
	testkit.Check(s.T, s.Registry.Harvest(s.T.Context()))
}

func TestHarvestsAreIncrementalAndApplyDeletions(t *testing.T) {
	from := servertest.New(t).Configure(publisher("gone", "kept"))
	from.Do(http.MethodGet, "/oai?verb=Identify", "")
	from.Box.Clock.Advance(time.Minute)
	to := servertest.New(t).Configure("registry: {harvest: " + from.URL + "/oai}")
	harvestAfter(to, 0)
	for query, want := range map[string]string{
		"q=QUASARS+plates&limit=1": "[ivo://a.test/gone ivo://a.test/kept]", "capability=sia&q=kept": "[ivo://a.test/kept]", "q=quasars+pulsars": "[]",
		"capability=ivo://ivoa.net/std/ExecutionPlanner": "[ivo://execplan.local/planner ivo://a.test/planner]", "id=IVO://A.test/Kept": "[ivo://a.test/kept]", "id=vos://a.test!vospace/x": "[ivo://a.test/vospace]",
	} {
		if got := fmt.Sprint(search(to, query)); got != want {
			t.Errorf("%s: got %s", query, got)
		}
	}
	from.Box.Clock.Advance(time.Hour)
	from.Configure(publisher("kept", "new"))
	before := len(from.Heard.Calls())
	harvestAfter(to, time.Hour)
	harvestAfter(to, 5*time.Hour)
	if got := fmt.Sprint(search(to, "q=quasars"), len(from.Heard.Calls())-before); got != "[ivo://a.test/kept ivo://a.test/new] 2" {
		t.Errorf("got the records and the number of calls %s", got)
	}
}

func oai(content string) string {
	return `<?xml version="1.0" encoding="ISO-8859-1"?><o:OAI-PMH xmlns:o="o"><o:responseDate>2027-01-04T12:00:00Z</o:responseDate>` + content + "</o:OAI-PMH>"
}

func record(identifier, title, more string) string {
	return fmt.Sprintf(`<o:record><o:header><o:identifier> %s </o:identifier></o:header><o:metadata><ri:Resource><title>%s</title><identifier>%[1]s</identifier>`+
		`<curation><publisher>P</publisher></curation><content><description>D</description></content>%[3]s</ri:Resource></o:metadata></o:record>`, identifier, title, more)
}

// foreign serves a registry that manages an authority, and whose pages a function makes.
func foreign(t testing.TB, authority string, list func(url.Values) string) string {
	return servertest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.FormValue("verb") == "Identify" {
			fmt.Fprint(w, oai("<granularity>YYYY-MM-DD</granularity><managedAuthority>"+authority+"</managedAuthority>"))
		} else {
			fmt.Fprint(w, oai(list(r.Form)))
		}
	})
}

func TestImperfectRecordsAreKeptWithAWarning(t *testing.T) {
	var broken atomic.Bool
	records := record("ivo://b.test/latin", "M\xfcnchen", "") + record("ivo://b.test/amp", "Tycho & Brahe\x01", "") + record("ivo://b.test/open", "T", "<capability>") +
		record("ivo://b.test/untitled", "", "") + record("ivo://a.test/planner", "Not its own", "") + record("no identifier", "T", "")
	source := foreign(t, "B.test", func(q url.Values) string {
		switch {
		case q.Has("set"):
			return `<o:error code="noSetHierarchy"/>`
		case q.Has("from") && len(q.Get("from")) > len(time.DateOnly), q.Has("resumptionToken") && broken.Load():
			return `<o:error code="badArgument">as it says</o:error>`
		case q.Has("resumptionToken"):
			return record("ivo://b.test/last", "T", "") + "<o:resumptionToken />"
		}
		return records + `<o:resumptionToken cursor="0">a&amp;b</o:resumptionToken>`
	})
	s := servertest.New(t).Configure("registry: {harvest: " + source + "}")
	state := func() document.Health {
		return apitest.Expect[document.Overview](s.Caller, http.StatusOK, http.MethodGet, "/status", "").Services[2]
	}
	broken.Store(true)
	if harvestAfter(s, 0); state().Error != "badArgument: as it says" || state().Retry != s.Box.Now().Add(time.Minute) {
		t.Errorf("got %+v", state())
	}
	broken.Store(false)
	s.Do(http.MethodPost, "/status", "retry: "+source)
	harvestAfter(s, 0)
	harvestAfter(s, iso8601.Day)
	const want = "[ivo://b.test/amp! ivo://b.test/last ivo://b.test/latin ivo://b.test/open! ivo://b.test/untitled!] [ivo://b.test/latin] [ivo://b.test/amp!]"
	if got := fmt.Sprint(search(s, "q=.test/"), search(s, "q=münchen"), search(s, "q=brahe")); got != want || !state().OK || !strings.Contains(state().Note, "2 records") {
		t.Errorf("got %s and %+v", got, state())
	}
	records = ""
	if harvestAfter(s, 31*iso8601.Day); fmt.Sprint(search(s, "q=.test/")) != "[ivo://b.test/last]" {
		t.Errorf("after a full harvest: got %v", search(s, "q=.test/"))
	}
}

func TestAPlannerKnownOnlyFromARecordWins(t *testing.T) {
	far := servertest.New(t).Configure("name: far\nauthority: far.test", func(c *service.Config) { c.Catalogue.Pools[0].Rates.Core /= 2 })
	for _, federation := range []string{"discover: true", "discover: 'ivo://FAR.test'", "upstreams: 'ivo://far.test/planner'"} {
		s := servertest.New(t).Configure("registry: {harvest: " + far.URL + "/oai}\nfederation: {" + federation + "}")
		before := s.Offer(testkit.Executable).Platform.Name
		harvestAfter(s, time.Second)
		testkit.Check(t, s.Federation.Probe(t.Context()))
		if o := s.Book(testkit.Executable + "resources: {compute: {mincores: 0.1}}"); before != "execplan" || far.Job(o.Ident).Status != document.Pending {
			t.Errorf("%s: got %+v after %s", federation, o.Platform, before)
		}
	}
	s := servertest.New(t).Configure("registry: {harvest: " + far.URL + "/oai}\nfederation: {discover: 'ivo://far.tes'}")
	if harvestAfter(s, time.Second); s.Offer(testkit.Executable).Platform.Name != "execplan" {
		t.Error("a planner of another authority was asked")
	}
}

func TestIdentifiersStandForURLs(t *testing.T) {
	space := spacetest.New(t, "")
	space.Do(http.MethodPut, "/vospace/nodes/local/a", `<node xmlns="http://www.ivoa.net/xml/VOSpace/v2.0" xmlns:x="http://www.w3.org/2001/XMLSchema-instance" x:type="DataNode" uri="vos:///local/a"/>`)
	capability := func(standard, address string) string {
		return `<capability standardID="` + standard + `"><interface><accessURL>` + address + "</accessURL></interface></capability>"
	}
	source := foreign(t, "b.test", func(url.Values) string {
		return record("ivo://b.test/vault", "T", capability("ivo://ivoa.net/std/VOSpace/v2.0#nodes", space.Endpoint+"/nodes")+capability(vos.FilesID, space.Endpoint+"/files")) +
			record("ivo://b.test/hook", "T", capability("ivo://ivoa.net/std/VOSI#availability", "https://b.test/up")+capability("", "https://b.test/hook"))
	})
	s := servertest.New(t).Configure("registry: {harvest: " + source + "}")
	harvestAfter(s, 0)
	for text, want := range map[string]string{
		scenario.Mounted("r", "vospace-storage", "path: 'vos://b.test!vault/local/a'"):             `"endpoint":"` + space.Endpoint + `","path":"/local/a"`,
		scenario.Mounted("r", "vospace-storage", "endpoint: 'ivo://b.test/vault', path: /local/a"): `"endpoint":"` + space.Endpoint + `"`,
		scenario.Mounted("r", "http", "url: 'vos://b.test~vault/local/a'"):                         `"url":"` + space.Endpoint + `/files/local/a","name":"a"`,
		scenario.Mounted("r", "vospace-storage", "path: 'vos://execplan.local!vospace/local'"):     `"endpoint":"` + s.URL + `/vospace"`,
		scenario.Mounted("r", "vospace-storage", "path: 'vos://c.test!vault/local'"):               `"code":"unknown-identifier"`,
		"callouts: {spec: {endpoint: 'ivo://b.test/hook'}}":                                        `"endpoint":"https://b.test/hook"`,
	} {
		if got := s.Do(http.MethodPost, "/request", testkit.Executable+text, "Accept", "application/json").Body; !strings.Contains(got, want) {
			t.Errorf("%s: got %s", text, got)
		}
	}
	if got := s.Plan(scenario.Notebook("notebook: 'vos://b.test~vault/local/a'")).Reasons; len(got) != 1 || got[0].Text != "it is empty" {
		t.Errorf("a notebook there: got %+v", got)
	}
}

// BenchmarkThePapersHarvest has 543 calls bring 12 MB from 6 registries, each call after 50 ms, while 7 more never answer.
func BenchmarkThePapersHarvest(b *testing.B) {
	var calls, size atomic.Int64
	var sources []string
	for i := range 6 {
		authority := fmt.Sprint("r", i, ".test")
		sources = append(sources, foreign(b, authority, func(q url.Values) (page string) {
			time.Sleep(50 * time.Millisecond)
			n, _ := strconv.Atoi(q.Get("resumptionToken"))
			for k := range 10 {
				page += record(fmt.Sprint("ivo://", authority, "/", n, "-", k), strings.Repeat("word ", 400), "")
			}
			if calls.Add(1); n < 88+i%2 {
				page += fmt.Sprint("<o:resumptionToken>", n+1, "</o:resumptionToken>")
			}
			size.Add(int64(len(page)))
			return page
		}))
	}
	for range 7 {
		sources = append(sources, servertest.Serve(b, apitest.Hanging))
	}
	for b.Loop() {
		harvestAfter(servertest.New(b).Configure("registry: {harvest: ["+strings.Join(sources, ",")+"]}"), 0)
	}
	b.ReportMetric(float64(calls.Load())/float64(b.N)+6, "calls")
	b.ReportMetric(float64(size.Load())/float64(b.N)/1e6, "MB")
}

func TestAHarvestStartsOverWhenItsTokenIsNoLongerTaken(t *testing.T) {
	for _, refusal := range []string{`<o:error code="badArgument"/>`, ""} {
		var starts atomic.Int32
		address := foreign(t, "a.test", func(query url.Values) string {
			switch {
			case query.Has("resumptionToken") && refusal == "":
				panic(http.ErrAbortHandler)
			case query.Has("resumptionToken"):
				return refusal
			case starts.Add(1) == 1:
				return "<o:ListRecords>" + record("ivo://a.test/1", "quasars", "") + "<o:resumptionToken>old</o:resumptionToken></o:ListRecords>"
			}
			return "<o:ListRecords>" + record("ivo://a.test/2", "pulsars", "") + "</o:ListRecords>"
		})
		s := servertest.New(t).Configure("registry: {harvest: " + address + "}")
		for range 4 {
			harvestAfter(s, time.Hour)
		}
		if got := search(s, "q=pulsars"); len(got) != 1 {
			t.Errorf("after %s: got %v", refusal, got)
		}
	}
}
