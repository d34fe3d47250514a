package portal

import (
	"fmt"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/model/document"
)

// The charts show a week that starts with today, in UTC. The SVG in pages/capacity.html is drawn for this size.
const (
	chartDays  = 7
	chartHours = chartDays * 24
)

// capacityPage shows how much of each pool is booked, and the user's quota.
type capacityPage struct {
	Quota document.Quota
	Pools []poolCharts
	// Days labels the horizontal axis.
	Days []time.Time
}

type poolCharts struct {
	document.PoolState
	Charts []chart
}

// chart shows how much of one resource of a pool is booked in each hour.
type chart struct {
	Label string
	// Points are the points of an SVG polygon. x is in hours, and y runs from 0 (all is booked) to 100 (all is free).
	Points string
	// Peak is the largest amount that is booked in any hour. Peak and Capacity are in the unit that Label names.
	Peak     float64
	Capacity float64
}

// chartedResource is a resource of which each pool gets a chart.
type chartedResource struct {
	label  string
	amount func(document.Amount) float64
}

var chartedResources = []chartedResource{
	{label: "Cores", amount: func(amount document.Amount) float64 { return amount.Cores }},
	{label: "GiB of memory", amount: func(amount document.Amount) float64 { return amount.Memory }},
}

func (r *pageRequest) showCapacity() error {
	userQuota, err := r.planner.Quota(r.Context())
	if err != nil {
		return err
	}

	now := r.portal.API.Now()
	currentHour := now.Hour()
	hoursLeftInChart := chartHours - currentHour
	overview, err := r.planner.Overview(r.Context(), noRetry, hoursLeftInChart)
	if err != nil {
		return err
	}

	page := capacityPage{Quota: userQuota}
	for day := range chartDays {
		page.Days = append(page.Days, now.AddDate(0, 0, day))
	}
	for _, pool := range overview.Pools {
		page.Pools = append(page.Pools, newPoolCharts(pool, currentHour))
	}
	return r.renderPage("capacity", "Capacity", page)
}

func newPoolCharts(pool document.PoolState, firstHour int) poolCharts {
	charts := poolCharts{PoolState: pool}
	for _, resource := range chartedResources {
		if resource.amount(pool.Capacity) > 0 {
			charts.Charts = append(charts.Charts, newChart(pool, resource, firstHour))
		}
	}
	return charts
}

// newChart draws the bookings of a pool as a stepped line. pool.Hours has the amount that is booked in each hour from now on.
// firstHour is the hour of today, from 0 to 23, to which pool.Hours[0] belongs.
func newChart(pool document.PoolState, resource chartedResource, firstHour int) chart {
	capacity := resource.amount(pool.Capacity)
	peak := 0.0

	points := []string{fmt.Sprintf("%d,100", firstHour)}
	for i, amount := range pool.Hours {
		booked := resource.amount(amount)
		peak = max(peak, booked)

		hour := firstHour + i
		percentFree := 100 - 100*min(booked/capacity, 1)
		points = append(points, fmt.Sprintf("%d,%.1f %d,%.1f", hour, percentFree, hour+1, percentFree))
	}
	points = append(points, fmt.Sprintf("%d,100", chartHours))

	return chart{
		Label:    resource.label,
		Points:   strings.Join(points, " "),
		Peak:     peak,
		Capacity: capacity,
	}
}
