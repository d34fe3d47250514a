package portal

import (
	"crypto/sha256"
	"fmt"
	"html/template"
	"io/fs"
	"math"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// sections has each page, with the entry of the menu that it lies under.
var sections = map[string]string{
	"ask": "Ask", "editor": "Ask", "offers": "Ask", "jobs": "Jobs", "job": "Jobs", "files": "Files",
	"workflows": "Workflows", "workflow": "Workflows", "compose": "Workflows",
	"capacity": "Capacity", "registry": "Registry", "status": "Status", "signin": "", "problem": "",
}

// pages are parsed when the first is wanted, so that a planner which nobody looks at does not hold them.
var pages = sync.OnceValue(func() map[string]*template.Template {
	all := map[string]*template.Template{}
	for page := range sections {
		all[page] = template.Must(template.New("").Funcs(functions).ParseFS(assets, "pages/layout.html", "pages/"+page+".html"))
	}
	return all
})

var functions = template.FuncMap{
	"static": func(name string) string {
		content, _ := fs.ReadFile(assets, "static/"+name) // which is embedded
		return fmt.Sprintf("%.6x", sha256.Sum256(content))
	},
	"list":  func(items ...any) []any { return items },
	"lower": func(v any) string { return strings.ToLower(fmt.Sprint(v)) },
	"iso":   func(t time.Time) string { return iso8601.Format(t.UTC().Truncate(time.Second)) },
	"utc":   func(t time.Time) string { return t.UTC().Format("2 Jan 2006 15:04:05 UTC") },
	"instant": func(text string) time.Time {
		t, _ := time.Parse("2006-01-02T15:04:05", strings.TrimSuffix(text, "Z")) // one that cannot be read is not shown
		return t
	},
	"example": func(name string) string {
		return strings.ReplaceAll(strings.TrimSuffix(name[strings.Index(name, "-")+1:], ".yaml"), "-", " ")
	},
	"lasting": func(d iso8601.Duration) string { return length(d.Std()) },
	"between": func(a, b time.Time) string { return length(b.Sub(a)) },
	"number":  number, "bytes": bytesText, "price": price, "size": size, "what": whatRuns, "yaml": asYAML, "where": where,
}

func number(n float64) string { return strconv.FormatFloat(math.Round(n*1e4)/1e4, 'f', -1, 64) }

func bytesText(n int64) string { return humanize.IBytes(uint64(max(n, 0))) }

// length gives the two largest units of a duration.
func length(d time.Duration) string {
	if d < 10*time.Second {
		return number(d.Round(100*time.Millisecond).Seconds()) + " s"
	}
	var parts []string
	for i, unit := range []time.Duration{iso8601.Day, time.Hour, time.Minute, time.Second} {
		if n := d / unit; n > 0 && len(parts) < 2 {
			parts, d = append(parts, fmt.Sprint(int64(n), []string{" d", " h", " min", " s"}[i])), d-n*unit
		}
	}
	return strings.Join(parts, " ")
}

func price(cost document.Cost) string {
	money := func(amount float64) string {
		if amount >= 1 {
			return fmt.Sprintf("%.2f %s", amount, cost.Currency)
		} else if amount > 0 && amount < 0.0001 {
			return "under 0.0001 " + cost.Currency
		}
		return number(amount) + " " + cost.Currency
	}
	if cost.Actual != nil {
		return money(*cost.Actual)
	}
	return "up to " + money(cost.Max)
}

func size(s document.Sections) (text string) {
	for _, compute := range s.Resources.Compute {
		text = catalogue.Size{Cores: compute.Spec.MaxCores, Memory: compute.Spec.MaxMemory}.String()
		for _, extra := range compute.Spec.Extras {
			text += fmt.Sprintf(", %d × %s", max(extra.Spec.Count, 1), extra.Type.Short())
		}
	}
	return text
}

func whatRuns(s document.Sections) string {
	if source := s.Notebook().Source; source != "" || s.Executable.Spec == nil {
		return source
	}
	return s.Executable.Spec.Reference()
}

func where(p document.Platform) string {
	text := strings.TrimSpace(p.Name + " · " + p.Pool + " " + p.Shape)
	if len(p.Via) > 0 {
		text += ", via " + strings.Join(p.Via, " › ")
	}
	return text
}
