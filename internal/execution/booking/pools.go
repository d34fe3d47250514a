package booking

import (
	"context"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

const (
	minutesPerHour    = 60
	millicoresPerCore = 1000
	mibPerGiB         = 1024
)

// Pools returns how much of each pool is booked now. It also returns the peak booking in each hour of the clock,
// for the given number of hours. The first of them is what is left of the present hour.
func (s *Service) Pools(ctx context.Context, hours int) ([]document.PoolState, error) {
	now := s.jobs.Now()
	firstHour := calendar.Floor(now.Truncate(time.Hour))
	// The present hour is read even if hours is zero, because it holds what is booked now.
	shown := calendar.Span{From: firstHour, To: firstHour + calendar.Minute(max(hours, 1)*minutesPerHour)}

	daysByPool := map[string][]calendar.Day{}
	for _, pool := range s.config.Catalogue.Pools {
		daysByPool[pool.Name] = slices.Collect(shown.Days())
	}
	calendars := s.jobs.Snapshot().Calendars
	if err := calendars.Fetch(ctx, daysByPool); err != nil {
		return nil, err
	}

	thisMinute := calendar.Floor(now)
	states := []document.PoolState{}
	for _, pool := range s.config.Catalogue.Pools {
		booked := calendars.Of(pool.Name, pool.Limit())
		state := document.PoolState{
			Name:         pool.Name,
			Archs:        pool.Archs,
			Accelerators: acceleratorsOf(pool),
			Capacity:     document.Amount{Cores: pool.Capacity.Cores, Memory: pool.Capacity.Memory, Disk: pool.Disk.Capacity},
			Booked:       amountOf(booked.Peak(calendar.Span{From: thisMinute, To: thisMinute + 1})),
		}
		for hour := range calendar.Minute(hours) {
			start := firstHour + hour*minutesPerHour
			peak := booked.Peak(calendar.Span{From: max(start, thisMinute), To: start + minutesPerHour})
			state.Hours = append(state.Hours, amountOf(peak))
		}
		states = append(states, state)
	}
	return states, nil
}

// acceleratorsOf returns the models of the GPUs and FPGAs in a pool, each once.
func acceleratorsOf(pool catalogue.Pool) []string {
	var models []string
	for _, shape := range pool.Shapes {
		model := shape.Device.Model
		if model != "" && !slices.Contains(models, model) {
			models = append(models, model)
		}
	}
	return models
}

// amountOf converts the calendar's whole units to the cores and GiB that users see.
func amountOf(load calendar.Load) document.Amount {
	return document.Amount{
		Cores:  float64(load.Millicores) / millicoresPerCore,
		Memory: float64(load.MiB) / mibPerGiB,
		Disk:   float64(load.DiskMiB) / mibPerGiB,
	}
}
