package routing_test

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/execution/executable"
	"github.com/execplan/execplan/internal/execution/executable/kinds"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/execution/planner"
	"github.com/execplan/execplan/internal/execution/request"
	"github.com/execplan/execplan/internal/federation/routing"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

var now = testkit.NewClock().Now()

// upstreamCatalogue returns a catalogue with a pool for plain jobs, and a pool with a GPU and an FPGA.
func upstreamCatalogue() *catalogue.Catalogue {
	settings := testkit.Catalogue()
	size := catalogue.Size{Cores: 2, Memory: 4}
	accelerated := settings.Pools[0]
	accelerated.Name = "accelerated"
	accelerated.Shapes = []catalogue.Shape{
		{Name: "gpu", Size: size, Device: catalogue.Device{Type: document.NvidiaTU104, Count: 1, Memory: 16, Shaders: 2560}},
		{Name: "fpga", Size: size, Device: catalogue.Device{Type: document.XilinxVU9P, Count: 1, LogicCells: 2500, DSPSlices: 6800}},
	}
	settings.Pools = append(settings.Pools, accelerated)
	return &settings
}

// honestOffers returns the offers that a real planner makes for a request, after both have been sent as JSON.
func honestOffers(t *testing.T, asked document.Request) []document.Offer {
	t.Helper()
	upstream := planner.Planner{
		Catalogue: upstreamCatalogue(),
		Now:       now,
		Pages:     func(string, calendar.Day) (empty calendar.Page) { return empty },
		CheckHost: testkit.AnyHost,
	}
	received := kinds.Expand(testkit.Request(string(testkit.Must(request.Write(asked)))), upstream.Catalogue)
	answer := upstream.Plan(received)
	if len(answer.Offers) == 0 {
		t.Fatalf("got NO: %+v", answer.Reasons)
	}

	var offers []document.Offer
	for _, terms := range answer.Offers {
		made := document.Offer{
			Ident:    "an-offer",
			Href:     "https://upstream.test/offer",
			Job:      "https://upstream.test/job",
			Status:   document.OfferOpen,
			Expires:  terms.Expires,
			Cost:     terms.Cost(),
			Sections: offer.Offer{Terms: terms}.Fill(received.Sections),
		}
		made.Resources = executable.WithoutHidden(made.Resources)
		offers = append(offers, made)
	}

	var sent []document.Offer
	testkit.Check(t, json.Unmarshal(testkit.Must(json.Marshal(offers)), &sent))
	return sent
}

// sampleRequests set every field of a spec and of the resources, between them.
var sampleRequests = map[string]string{
	"a container with a GPU": `
executable:
  spec:
    image: example.org/tool:1@sha256:abababababababababababababababababababababababababababababababab
    os: linux
    arch: amd64
    entrypoint: [/bin/sh]
    command: [run]
    environment: {A: b}
    workdir: /work
resources:
  compute:
    mincores: 1
    maxcores: 2
    minmemory: 1
    maxmemory: 4
    extras: {type: gpu, spec: {count: 1, minmemory: 8, minshaders: 100}}`,

	"a notebook with an FPGA": `
executable:
  spec:
    image: example.org/jupyter:1
    login: {username: vera, password: secret}
    notebook: https://a.test/a.ipynb
    requirements: needs.txt
    mode: batch
    parameters: {z: 0.5, id: 5853498713190525696, band: "<r>"}
resources:
  compute:
    extras: {type: fpga, spec: {logiccells: 100, dspslices: 100, image: agfi-0123456789abcdef0}}`,

	"storage of each type": testkit.Executable + `
resources:
  compute:
    volumes:
      - {name: s3, path: /s3, mode: rw}
      - {name: rucio, path: /rucio, mode: rw}
      - {name: space, path: /space}
      - {name: web, path: /web}
  storage:
    - name: s3
      type: amazon-s3
      spec: {endpoint: "https://s3.test", region: north, bucket: b, path: p,
             minsize: 2, maxsize: 4, lifecycle: managed, minlifetime: P1D, maxlifetime: P2D}
    - {name: rucio, type: rucio-storage, spec: {endpoint: "https://rucio.test", name: "scope:name", account: vera, rse: DISK}}
    - {name: space, type: vospace-storage, spec: {endpoint: "https://space.test", path: /vera/plates, type: container}}
    - {name: web, type: http, spec: {url: "https://a.test/a.fits", checksum: "md5:abababababababababababababababab"}}`,
}

// notCompared lists the fields on which an offer need not agree with its request, with the reason for each.
var notCompared = map[string]string{
	"Spec.Container.Login":               "no offer shows a secret",
	"Resources.Storage.Spec.Keys":        "no offer shows a secret",
	"Resources.Compute.Name":             "it is only a label",
	"Resources.Compute.Spec.Extras.Name": "it is only a label",
}

// comparedParts holds the parts of a request whose every field must be compared. It shares their memory with the request.
type comparedParts struct {
	Spec      *document.ExecutableSpec
	Resources *document.Resources
}

// forEachField calls visit for each field in value that is not a struct or a list of structs. path has no indexes.
// For an empty list, it visits the fields of a zero item, so that no field of the data model is missed.
func forEachField(value reflect.Value, path string, visit func(path string, field reflect.Value)) {
	if _, skipped := notCompared[path]; skipped {
		return
	}

	switch {
	case value.Kind() == reflect.Pointer && !value.IsNil():
		forEachField(value.Elem(), path, visit)
	case value.Kind() == reflect.Struct:
		for i := range value.NumField() {
			fieldPath := strings.TrimPrefix(path+"."+value.Type().Field(i).Name, ".")
			forEachField(value.Field(i), fieldPath, visit)
		}
	case value.Kind() == reflect.Slice && value.Type().Elem().Kind() == reflect.Struct:
		if value.Len() == 0 {
			forEachField(reflect.New(value.Type().Elem()).Elem(), path, visit)
		}
		for i := range value.Len() {
			forEachField(value.Index(i), path, visit)
		}
	default:
		visit(path, value)
	}
}

// differentValue returns a value for a field of a request that an offer for the present value does not meet.
func differentValue(t *testing.T, path string, field reflect.Value) reflect.Value {
	// A maximum must be lowered, and any other number must be raised.
	factor := 1000.0
	if strings.Contains(path, ".Max") {
		factor = 0.001
	}

	switch field.Interface().(type) {
	case json.RawMessage:
		return reflect.ValueOf(json.RawMessage(`{"other": 1}`))
	case []string:
		return reflect.ValueOf([]string{"other"})
	case map[string]string:
		return reflect.ValueOf(map[string]string{"other": "1"})
	}
	switch {
	case field.Kind() == reflect.String:
		return reflect.ValueOf(field.String() + "other").Convert(field.Type())
	case field.CanFloat():
		return reflect.ValueOf(field.Float() * factor).Convert(field.Type())
	case field.CanInt():
		return reflect.ValueOf(float64(field.Int()) * factor).Convert(field.Type())
	}
	t.Fatalf("this test cannot change %s, which is a %s; teach it how", path, field.Type())
	return field
}

// The test gets an honest offer, changes one field of the request at a time, and expects Check to refuse that offer.
func TestEveryFieldOfARequestIsCompared(t *testing.T) {
	wasChanged := map[string]bool{}
	for name, text := range sampleRequests {
		asked := testkit.Request(text)
		offers := honestOffers(t, asked)
		for _, honest := range offers {
			if err := routing.Check(asked, honest, now); err != nil {
				t.Fatalf("%s: an honest offer was dropped, because %v", name, err)
			}
		}

		parts := comparedParts{Spec: asked.Executable.Spec, Resources: &asked.Resources}
		forEachField(reflect.ValueOf(parts), "", func(path string, field reflect.Value) {
			// Every field of a spec counts for every kind. A field of the resources counts where a sample sets it.
			counts := strings.HasPrefix(path, "Spec.") || !field.IsZero()
			wasChanged[path] = wasChanged[path] || counts
			if !counts {
				return
			}

			original := reflect.ValueOf(field.Interface())
			field.Set(differentValue(t, path, field))
			if routing.Check(asked, offers[0], now) == nil {
				t.Errorf("%s: an offer for %s = %v passes for a request for %v", name, path, original, field)
			}
			field.Set(original)
		})
	}

	for path, changed := range wasChanged {
		if !changed {
			t.Errorf("no sample sets %s; add it to sampleRequests, or to notCompared with a reason", path)
		}
	}
}

func TestWhatAnUpstreamMayAndMayNotRewrite(t *testing.T) {
	const (
		notebook = "executable: {spec: {notebook: 'https://a.test/a.ipynb', parameters: {id: 5853498713190525696, z: 1}}}"
		named    = "executable: {spec: {notebook: 'ivo://a.test/a', requirements: 'https://a.test/needs.txt'}}"
		inHome   = testkit.Executable + "resources: {storage: {type: vospace-storage, spec: {endpoint: 'https://b.test', path: /~/a}}}"
		inBucket = testkit.Executable + "resources: {storage: {type: amazon-s3, spec: {endpoint: 'ivo://s3.test', bucket: b}}}"
	)
	type spec = document.ExecutableSpec
	type storage = document.StorageSpec

	for name, test := range map[string]struct {
		request       string
		changeSpec    func(*spec)
		changeStorage func(*storage)
		allowed       bool
	}{
		"the order of parameters": {
			request:    notebook,
			changeSpec: func(s *spec) { s.Parameters = json.RawMessage(`{"z": 1, "id": 5853498713190525696}`) },
			allowed:    true,
		},
		"the last digit of a long number": {
			request:    notebook,
			changeSpec: func(s *spec) { s.Parameters = json.RawMessage(`{"id": 5853498713190525697, "z": 1}`) },
		},
		"no parameters": {
			request:    notebook,
			changeSpec: func(s *spec) { s.Parameters = nil },
		},
		"a URL as a name in its own VOSpace": {
			request:    notebook,
			changeSpec: func(s *spec) { s.Source = "vos:///vera/a.ipynb" },
			allowed:    true,
		},
		"requirements that nobody asked for": {
			request:    notebook,
			changeSpec: func(s *spec) { s.Requirements = "vos:///vera/needs.txt" },
		},
		"an identifier as a URL": {
			request:    named,
			changeSpec: func(s *spec) { s.Source = "https://a.test/a.ipynb" },
			allowed:    true,
		},
		"other requirements beside an identifier": {
			request:    named,
			changeSpec: func(s *spec) { s.Requirements = "https://a.test/other.txt" },
		},
		"an entrypoint that clears the image's": {
			request:    testkit.Executable,
			changeSpec: func(s *spec) { s.Entrypoint = []string{} },
		},
		"the user's area in place of the tilde": {
			request:       inHome,
			changeStorage: func(s *storage) { s.Path = "/vera/a" },
			allowed:       true,
		},
		"another folder in that area": {
			request:       inHome,
			changeStorage: func(s *storage) { s.Path = "/vera/b" },
		},
		"the URL and the region of a named service": {
			request:       inBucket,
			changeStorage: func(s *storage) { s.Endpoint, s.Region = "https://s3.test", "north" },
			allowed:       true,
		},
		"another bucket of a named service": {
			request:       inBucket,
			changeStorage: func(s *storage) { s.Bucket = "other" },
		},
	} {
		t.Run(name, func(t *testing.T) {
			asked := testkit.Request(test.request)
			offered := honestOffers(t, asked)[0]
			if test.changeSpec != nil {
				test.changeSpec(offered.Executable.Spec)
			}
			if test.changeStorage != nil {
				test.changeStorage(&offered.Resources.Storage[0].Spec)
			}

			err := routing.Check(asked, offered, now)
			if (err == nil) != test.allowed {
				t.Errorf("got the error %v, want allowed = %v", err, test.allowed)
			}
		})
	}
}
