package portal

import (
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/execplan/execplan/internal/client"
	"github.com/execplan/execplan/internal/ivoa/vos"
	"github.com/execplan/execplan/internal/model/document"
)

type capacityPage struct {
	document.Overview
	Quota  document.Quota
	Charts []chart
	Days   []time.Time
}

// chart is one pool's week. Each outline is the points of a polygon, in hours across and in hundredths down.
type chart struct {
	document.PoolState
	Outlines []outline
}

type outline struct {
	Label, Points  string
	Peak, Capacity float64
}

const chartDays = 7

func (v *visit) capacity() error {
	quota, err := v.planner.Quota(v.Context())
	if err != nil {
		return err
	}
	now := v.API.Now()
	past := now.Hour() // the chart starts with this day, in UTC
	page := capacityPage{Quota: quota}
	if page.Overview, err = v.planner.Overview(v.Context(), "", chartDays*24-past); err != nil {
		return err
	}
	for day := range chartDays {
		page.Days = append(page.Days, now.AddDate(0, 0, day))
	}
	for _, pool := range page.Pools {
		c := chart{PoolState: pool}
		for i, of := range []func(document.Amount) float64{func(a document.Amount) float64 { return a.Cores }, func(a document.Amount) float64 { return a.Memory }} {
			o := outline{Label: []string{"Cores", "GiB of memory"}[i], Capacity: of(pool.Capacity), Points: fmt.Sprint(past, ",100")}
			for hour := 0; o.Capacity > 0 && hour < len(pool.Hours); hour++ {
				booked := of(pool.Hours[hour])
				o.Peak, o.Points = max(o.Peak, booked), o.Points+fmt.Sprintf(" %d,%.1f %d,%.1[2]f", past+hour, 100-100*min(booked/o.Capacity, 1), past+hour+1)
			}
			if o.Points += fmt.Sprint(" ", chartDays*24, ",100"); o.Capacity > 0 {
				c.Outlines = append(c.Outlines, o)
			}
		}
		page.Charts = append(page.Charts, c)
	}
	return v.show("capacity", "Capacity", page)
}

type registryPage struct {
	Filter  url.Values
	Records []document.Record
	Next    string
}

func (v *visit) registry() error {
	words := strings.TrimSpace(v.FormValue("q"))
	query := url.Values{"q": {words}, "capability": {v.FormValue("capability")}}
	if strings.HasPrefix(words, vos.Scheme) {
		query = url.Values{"q": {vos.ServiceOf(vos.Authority(words))}}
	} else if page := v.FormValue("page"); page != "" {
		query.Set("page", page)
	}
	list, err := client.Read[document.RecordList](v.Context(), v.planner, "/registry?"+query.Encode())
	if err != nil {
		return err
	}
	return v.show("registry", "Registry", registryPage{v.URL.Query(), list.Records, v.nextPage(list.Next)})
}

func (v *visit) status() error {
	overview, err := v.planner.Overview(v.Context(), "", 0)
	if err != nil {
		return err
	}
	return v.show("status", "Status", append(overview.Upstreams, overview.Services...))
}

func (v *visit) retry() error {
	if _, err := v.planner.Overview(v.Context(), v.PostFormValue("name"), 0); err != nil {
		return err
	}
	return v.goTo(v.at("/status"))
}
