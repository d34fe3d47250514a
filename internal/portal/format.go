package portal

import (
	"crypto/sha256"
	"fmt"
	"html/template"
	"io/fs"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/execplan/execplan/internal/base/iso8601"
	"github.com/execplan/execplan/internal/base/yamldoc"
	"github.com/execplan/execplan/internal/execution/catalogue"
	"github.com/execplan/execplan/internal/model/document"
)

// templateFuncs are the functions that templates can call.
var templateFuncs = template.FuncMap{
	"list":         func(items ...any) []any { return items },
	"lower":        func(value any) string { return strings.ToLower(fmt.Sprint(value)) },
	"contentHash":  contentHash,
	"exampleTitle": exampleTitle,
	"isoTime":      func(t time.Time) string { return iso8601.Format(t.UTC().Truncate(time.Second)) },
	"utcTime":      func(t time.Time) string { return t.UTC().Format("2 Jan 2006 15:04:05 UTC") },
	"parseDate":    parseNodeDate,
	"duration":     func(d iso8601.Duration) string { return formatDuration(d.Std()) },
	"timeBetween":  func(start, end time.Time) string { return formatDuration(end.Sub(start)) },
	"number":       formatNumber,
	"bytes":        formatBytes,
	"price":        formatPrice,
	"computeSize":  formatComputeSize,
	"platform":     formatPlatform,
	"whatRuns":     whatRuns,
	"yaml":         requestYAML,
}

// contentHash returns a short hash of a file in static/. Pages add it to the file's URL, so that browsers load a changed file.
func contentHash(name string) string {
	content, _ := fs.ReadFile(assets, "static/"+name) // The file is embedded, so reading it cannot fail.
	return fmt.Sprintf("%.6x", sha256.Sum256(content))
}

// exampleTitle turns a file name such as "5-simple-container.yaml" into "simple container".
func exampleTitle(fileName string) string {
	withoutNumber := fileName[strings.Index(fileName, "-")+1:]
	return strings.ReplaceAll(strings.TrimSuffix(withoutNumber, ".yaml"), "-", " ")
}

// parseNodeDate reads the date of a VOSpace node, which is a file or a folder.
// If it cannot, it returns the zero time, which pages do not show.
func parseNodeDate(text string) time.Time {
	date, _ := time.Parse("2006-01-02T15:04:05", strings.TrimSuffix(text, "Z"))
	return date
}

// formatNumber rounds to four decimal places, and writes no trailing zeros.
func formatNumber(number float64) string {
	rounded := math.Round(number*1e4) / 1e4
	return strconv.FormatFloat(rounded, 'f', -1, 64)
}

func formatBytes(count int64) string { return humanize.IBytes(uint64(max(count, 0))) }

var durationUnits = []struct {
	length time.Duration
	symbol string
}{
	{iso8601.Day, "d"},
	{time.Hour, "h"},
	{time.Minute, "min"},
	{time.Second, "s"},
}

// formatDuration writes the two largest units that are not zero, as in "1 h 30 min".
// Below ten seconds, it writes tenths of a second.
func formatDuration(duration time.Duration) string {
	if duration < 10*time.Second {
		return formatNumber(duration.Round(100*time.Millisecond).Seconds()) + " s"
	}

	var parts []string
	for _, unit := range durationUnits {
		count := int64(duration / unit.length)
		if count > 0 && len(parts) < 2 {
			parts = append(parts, fmt.Sprintf("%d %s", count, unit.symbol))
			duration %= unit.length
		}
	}
	return strings.Join(parts, " ")
}

// formatPrice writes the actual cost if it is known, and otherwise the highest possible cost.
func formatPrice(cost document.Cost) string {
	if cost.Actual != nil {
		return formatMoney(*cost.Actual, cost.Currency)
	}
	return "up to " + formatMoney(cost.Max, cost.Currency)
}

func formatMoney(amount float64, currency string) string {
	if amount >= 1 {
		return fmt.Sprintf("%.2f %s", amount, currency)
	}
	if amount > 0 && amount < 0.0001 {
		return "under 0.0001 " + currency
	}
	return formatNumber(amount) + " " + currency
}

// formatComputeSize describes the cores, memory and accelerators of an offer or a job.
func formatComputeSize(sections document.Sections) string {
	if len(sections.Resources.Compute) == 0 {
		return ""
	}

	spec := sections.Resources.MainCompute().Spec
	size := catalogue.Size{Cores: spec.MaxCores, Memory: spec.MaxMemory}
	parts := []string{size.String()}
	for _, extra := range spec.Extras {
		parts = append(parts, fmt.Sprintf("%d × %s", max(extra.Spec.Count, 1), extra.Type.Short()))
	}
	return strings.Join(parts, ", ")
}

// formatPlatform names the planner, pool and shape, and the upstreams through which they are reached.
func formatPlatform(platform document.Platform) string {
	text := strings.TrimSpace(platform.Name + " · " + platform.Pool + " " + platform.Shape)
	if len(platform.Via) > 0 {
		text += ", via " + strings.Join(platform.Via, " › ")
	}
	return text
}

// whatRuns returns the address of a job's notebook, or else the reference of its image.
func whatRuns(sections document.Sections) string {
	if source := sections.Notebook().Source; source != "" {
		return source
	}
	if sections.Executable.Spec == nil {
		return ""
	}
	return sections.Executable.Spec.Reference()
}

// fullTypeLine matches a line of YAML that has a type as a full URL. Its groups are the key and the URL's last segment.
var fullTypeLine = regexp.MustCompile(`(?m)^(\s*(?:- )?type: )"?https://www\.purl\.org/ivoa\.net/[\w-]+/([\w-]+)"?$`)

// requestYAML writes a request for the editor. Each type is shortened to its last segment, as people write it.
func requestYAML(asked document.Request) string {
	text, _ := yamldoc.Marshal(asked) // A request that was read from JSON or YAML can always be written.
	return fullTypeLine.ReplaceAllString(string(text), "$1$2")
}
