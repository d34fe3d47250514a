package service

import (
	"context"
	"slices"
	"time"

	"github.com/execplan/execplan/internal/execution/calendar"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// Catalogue returns what the planner sells.
func (s *Service) Catalogue() *catalogue.Catalogue { return &s.config.Catalogue }

// Pools returns the state of each pool now, and in each of so many hours.
func (s *Service) Pools(ctx context.Context, hours int) ([]document.PoolState, error) {
	now, first := calendar.Floor(s.Now()), calendar.Floor(s.Now().Truncate(time.Hour))
	calendars, days := s.records.Calendars(), map[string][]calendar.Day{}
	for _, pool := range s.config.Catalogue.Pools {
		days[pool.Name] = slices.Collect(calendar.Span{From: first, To: first + calendar.Minute(max(hours, 1)*60)}.Days())
	}
	if err := calendars.Fetch(ctx, days); err != nil {
		return nil, err
	}
	states := []document.PoolState{}
	for _, pool := range s.config.Catalogue.Pools {
		view := calendar.Calendar{Pages: func(day calendar.Day) calendar.Page { return calendars.Page(pool.Name, day) }}
		peak := func(from, to calendar.Minute) document.Amount {
			load := view.Peak(calendar.Span{From: max(from, now), To: to})
			return document.Amount{Cores: float64(load.Millicores) / 1000, Memory: float64(load.MiB) / 1024, Disk: float64(load.DiskMiB) / 1024}
		}
		state := document.PoolState{
			Name: pool.Name, Archs: pool.Archs, Booked: peak(now, now+1),
			Capacity: document.Amount{Cores: pool.Capacity.Cores, Memory: pool.Capacity.Memory, Disk: pool.Disk.Capacity},
		}
		for _, shape := range pool.Shapes {
			if model := shape.Device.Model; model != "" && !slices.Contains(state.Accelerators, model) {
				state.Accelerators = append(state.Accelerators, model)
			}
		}
		for hour := range calendar.Minute(hours) {
			state.Hours = append(state.Hours, peak(first+hour*60, first+hour*60+60))
		}
		states = append(states, state)
	}
	return states, nil
}
