package jobstep

import (
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

var noon = time.Date(2027, 1, 4, 12, 0, 0, 0, time.UTC)

// bookedFor returns the times of an offer or a job that starts at the given time.
func bookedFor(start time.Time) []document.Datetime {
	var datetime document.Datetime
	datetime.Start.Start = start
	return []document.Datetime{datetime}
}

func TestALaterSlotIsTakenOnceHalfOfTheWaitIsOver(t *testing.T) {
	cases := []struct {
		slotAfter time.Duration
		waited    time.Duration
		want      bool
	}{
		{slotAfter: 2 * time.Second, waited: 0, want: true},
		{slotAfter: 3 * time.Second, waited: 0, want: false},
		{slotAfter: time.Hour, waited: 29 * time.Minute, want: false},
		{slotAfter: time.Hour, waited: 30 * time.Minute, want: true},
	}
	for _, test := range cases {
		var offer document.Offer
		offer.Datetime = bookedFor(noon.Add(test.slotAfter))
		got := startsSoonEnough(offer, noon, noon.Add(test.waited))
		if got != test.want {
			t.Errorf("a slot after %v, having waited %v: got %t, want %t", test.slotAfter, test.waited, got, test.want)
		}
	}
}

func TestAJobIsPolledFromItsStartAndLessOftenAsItAges(t *testing.T) {
	runner := Runner{Clock: func() time.Time { return noon }}
	booked := document.Job{Created: noon}
	booked.Datetime = bookedFor(noon.Add(time.Hour))
	running := document.Job{Created: noon.Add(-time.Minute)}
	running.Datetime = bookedFor(running.Created)

	testkit.Equal(t, "the next poll of a job that starts later", runner.nextPoll(booked), noon.Add(time.Hour))
	testkit.Equal(t, "the next poll of a job that is a minute old", runner.nextPoll(running), noon.Add(6*time.Second))

	runner.LongPollSeconds = 20
	testkit.Equal(t, "the next poll if the call itself waits", runner.nextPoll(booked), noon)
}
