package planner_test

import (
	"fmt"
	"testing"

	"github.com/execplan/execplan/internal/app/cloud/pools"
	"github.com/execplan/execplan/internal/app/config"
	"github.com/execplan/execplan/internal/execution/offer"
	"github.com/execplan/execplan/internal/testkit"
	"github.com/execplan/execplan/internal/testkit/scenario"
)

func TestDataCountsTowardsTheDiskAndTheTime(t *testing.T) {
	for _, test := range []struct {
		resources string
		found     offer.Measurement
		want      string
	}{
		{
			resources: scenario.MountedStorage("rw", "ephemeral-storage", "size: 50"),
			want:      "50 GiB, lead PT1M, teardown PT1M, 0.05 for 50-50",
		},
		{
			resources: scenario.MountedStorage("rw", "ephemeral-storage", "maxsize: 0.5"),
			want:      "0.5 GiB, lead PT1M, teardown PT1M, 0.04505 for 0.5-0.5",
		},
		{
			resources: scenario.SavedStorage(""),
			want:      "1 GiB, lead PT1M, teardown PT1M20S, 0.0451 for 1-0",
		},
		{
			resources: scenario.MountedStorage("r", "amazon-s3", "bucket: b"),
			found:     offer.Measurement{Bytes: 25 * offer.GiB, Files: 3000},
			want:      "25 GiB, lead PT6M16S, teardown PT1M, 0.0475 for 25-0",
		},
		{
			resources: scenario.MountedStorage("r", "amazon-s3", "bucket: b, minsize: 50"),
			found:     offer.Measurement{Uncertain: true},
			want:      "50 GiB, lead PT9M32S, teardown PT1M, 0.05 for 50-0",
		},
		{
			resources: scenario.MountedStorage("rw", "amazon-s3", "bucket: b, minsize: 25"),
			found:     offer.Measurement{Bytes: 25 * offer.GiB},
			want:      "50 GiB, lead PT5M16S, teardown PT9M32S, 0.05 for 25-25",
		},
	} {
		p := plannerAtNoon()
		p.Survey.Found = map[string]offer.Measurement{"data": test.found}
		request := testkit.Request(testkit.Executable + test.resources)
		terms := p.Plan(request).Offers[0]

		bookedGiB := float64(terms.Booking(p.Now).DiskMiB) / 1024
		shown := offer.Offer{Terms: terms}.Fill(request.Sections).Resources.Storage[0].Spec
		got := fmt.Sprintf("%g GiB, lead %s, teardown %s, %g for %g-%g",
			bookedGiB, terms.Timing.Lead, terms.Timing.Teardown, terms.Cost().Max, shown.MinSize, shown.MaxSize)
		if got != test.want {
			t.Errorf("%s with %+v\ngot  %s\nwant %s", test.resources, test.found, got, test.want)
		}

		lastTimeToAccept := terms.Start.End.Add(-terms.Timing.Lead.Std())
		if terms.Expires.After(lastTimeToAccept) {
			t.Errorf("%s: the offer expires at %v, which leaves no lead time", test.resources, terms.Expires)
		}
	}
}

func TestADiskThatIsBookedDelaysAJob(t *testing.T) {
	p := plannerAtNoon()
	request := testkit.Request(testkit.Executable + scenario.MountedStorage("rw", "ephemeral-storage", "minsize: 60, maxsize: 90"))
	offers := p.Plan(request).Offers
	if len(offers) != 3 || offers[0].DiskGiB() != 60 || offers[2].DiskGiB() != 90 {
		t.Fatalf("got %+v, want an offer of the minimum size first, and one of the maximum", offers)
	}

	first := offers[0].Booking(p.Now)
	p.book(first)
	second := p.Plan(request).Offers[0].Booking(p.Now)
	testkit.Equal(t, "the start of the second booking", second.From, first.To)
}

func TestOnFargateOneLargeResourceGetsAVolume(t *testing.T) {
	// Each request maps to which of its resources get a volume. nil means that the answer is NO.
	for storage, want := range map[string][]bool{
		"{spec: {size: 180}}":                        {false},
		"[{spec: {size: 10}}, {spec: {size: 1024}}]": {false, true},
		"{spec: {size: 20T}}":                        nil,
		"[{spec: {size: 200}}, {spec: {size: 200}}]": nil,
	} {
		p := newPlanner(testkit.Must(pools.Catalogue(config.Default())), testkit.NewClock().Now())
		answer := p.Plan(testkit.Request(testkit.Executable + "resources: {storage: " + storage + "}"))

		var attached []bool
		if len(answer.Offers) > 0 {
			for _, offered := range answer.Offers[0].Storage {
				attached = append(attached, offered.Attached)
			}
		}
		testkit.Equal(t, "what is attached of "+storage, attached, want)
		if want == nil && len(answer.Alternatives) != 1 {
			t.Errorf("%s: got %+v, want one alternative", storage, answer)
		}
	}
}
