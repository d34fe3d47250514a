package planner_test

import (
	"fmt"
	"testing"

	"github.com/execplan/execplan/internal/app/cloud/pools"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

func TestDataCountsTowardsTheDiskAndTheTime(t *testing.T) {
	const bucket = "bucket: b"
	for _, c := range []struct {
		resources string
		found     offer.Data
		want      string
	}{
		{scenario.Mounted("rw", "ephemeral-storage", "size: 50"), offer.Data{}, "50 GiB, lead PT1M, teardown PT1M, 0.05 for 50-50"},
		{scenario.Mounted("rw", "ephemeral-storage", "maxsize: 0.5"), offer.Data{}, "0.5 GiB, lead PT1M, teardown PT1M, 0.04505 for 0.5-0.5"},
		{scenario.Saved(""), offer.Data{}, "1 GiB, lead PT1M, teardown PT1M20S, 0.0451 for 1-0"},
		{scenario.Mounted("r", "amazon-s3", bucket), offer.Data{Bytes: 25 << 30, Files: 3000}, "25 GiB, lead PT6M16S, teardown PT1M, 0.0475 for 25-0"},
		{scenario.Mounted("r", "amazon-s3", bucket+", minsize: 50"), offer.Data{Unsure: true}, "50 GiB, lead PT9M32S, teardown PT1M, 0.05 for 50-0"},
		{scenario.Mounted("rw", "amazon-s3", bucket+", minsize: 25"), offer.Data{Bytes: 25 << 30}, "50 GiB, lead PT5M16S, teardown PT9M32S, 0.05 for 25-25"},
	} {
		w, request := atNoon(), testkit.Request(testkit.Executable+c.resources)
		w.Survey.Found = map[string]offer.Data{"data": c.found}
		terms := w.Plan(request).Offers[0]
		spec := offer.Offer{Terms: terms}.Fill(request.Sections).Resources.Storage[0].Spec
		got := fmt.Sprintf("%g GiB, lead %s, teardown %s, %g for %g-%g", float64(terms.Booking(w.Now).DiskMiB)/1024, terms.Timing.Lead, terms.Timing.Teardown, terms.Cost().Max, spec.MinSize, spec.MaxSize)
		if got != c.want || terms.Expires.After(terms.Start.End.Add(-terms.Timing.Lead.Std())) {
			t.Errorf("%s with %+v\ngot  %s, which expires at %v\nwant %s", c.resources, c.found, got, terms.Expires, c.want)
		}
	}
}

func TestADiskThatIsBookedDelaysAJob(t *testing.T) {
	w, request := atNoon(), testkit.Request(testkit.Executable+scenario.Mounted("rw", "ephemeral-storage", "minsize: 60, maxsize: 90"))
	offers := w.Plan(request).Offers
	if len(offers) != 3 || offers[0].Disk() != 60 || offers[2].Disk() != 90 {
		t.Fatalf("got %+v, want an offer of the least size first, and one of the most", offers)
	}
	w.book(offers[0].Booking(w.Now))
	if next := w.Plan(request).Offers[0]; next.Booking(w.Now).From != offers[0].Booking(w.Now).To {
		t.Errorf("got the start %v", next.Start)
	}
}

func TestOnFargateOneLargeResourceGetsAVolume(t *testing.T) {
	for storage, want := range map[string]string{
		"{spec: {size: 180}}": "[false]", "[{spec: {size: 10}}, {spec: {size: 1024}}]": "[false true]", "{spec: {size: 20T}}": "NO", "[{spec: {size: 200}}, {spec: {size: 200}}]": "NO",
	} {
		answer := newWorld(testkit.Must(pools.Catalogue(config.Default())), testkit.NewClock().Now()).Plan(testkit.Request(testkit.Executable + "resources: {storage: " + storage + "}"))
		got := document.No
		if len(answer.Offers) > 0 {
			var attached []bool
			for _, s := range answer.Offers[0].Storage {
				attached = append(attached, s.Attached)
			}
			got = fmt.Sprint(attached)
		}
		if got != want || got == document.No && len(answer.Alternatives) != 1 {
			t.Errorf("%s: got %s (%+v), want %s", storage, got, answer, want)
		}
	}
}
