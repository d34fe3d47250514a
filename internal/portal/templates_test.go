package portal

import (
	"fmt"
	"html/template"
	"io"
	"maps"
	"math/rand/v2"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/execplan/execplan/internal/model/document"
	"github.com/execplan/execplan/internal/testkit"
)

// dataTypeOfPage has the type of view.Data for each page.
var dataTypeOfPage = map[string]reflect.Type{
	"ask":       reflect.TypeFor[askPage](),
	"editor":    reflect.TypeFor[editorPage](),
	"offers":    reflect.TypeFor[offersPage](),
	"jobs":      reflect.TypeFor[jobsPage](),
	"job":       reflect.TypeFor[jobPage](),
	"files":     reflect.TypeFor[filesPage](),
	"workflows": reflect.TypeFor[workflowsPage](),
	"workflow":  reflect.TypeFor[workflowPage](),
	"compose":   reflect.TypeFor[editorPage](),
	"capacity":  reflect.TypeFor[capacityPage](),
	"registry":  reflect.TypeFor[registryPage](),
	"status":    reflect.TypeFor[[]document.Health](),
	"signin":    reflect.TypeFor[signInPage](),
	"problem":   reflect.TypeFor[document.Problem](),
}

// comparedWords are the strings that templates compare with or look up. Add to them if a new branch is never reached.
var comparedWords = []string{
	"", "", "", "", "Ask", "Jobs", "kind", "notebook", "save", "image", "status",
	"OFFERED", "FAILED", "COMPLETED", "pending", "done", "stage", "sequence", "flow",
}

// Templates reach fields and methods by name, which the compiler does not check. So this test renders each page with
// random data, until every branch has been part of a page that rendered without an error. A branch with a wrong name never is.
// Other errors are expected and ignored, because random data lacks parts that real documents always have.
func TestEveryBranchOfEveryTemplateRenders(t *testing.T) {
	const maxRounds = 3000
	pages := slices.Sorted(maps.Keys(menuEntryOfPage))
	testkit.Equal(t, "pages that have a type of data", slices.Sorted(maps.Keys(dataTypeOfPage)), pages)

	coverage := branchCoverage{unrendered: map[string]bool{}}
	templates := map[string]*template.Template{}
	for _, page := range pages {
		templates[page] = coverage.parse(page)
	}

	random := rand.New(rand.NewPCG(1, 2))
	for range maxRounds {
		for _, page := range slices.DeleteFunc(slices.Clone(pages), coverage.isComplete) {
			err := coverage.render(templates[page], randomView(random, page))
			if err != nil && strings.Contains(err.Error(), "can't evaluate field") {
				t.Fatalf("page %s: %v", page, err)
			}
		}
	}
	testkit.Equal(t, "branches that never rendered", slices.Sorted(maps.Keys(coverage.unrendered)), nil)
}

// branchCoverage records which branches of the templates have rendered. A branch is named by its file, line and action.
type branchCoverage struct {
	unrendered map[string]bool
	// entered has the branches that the page being rendered has entered so far.
	entered []string
}

// branchStart matches an action that opens a branch or a template.
var branchStart = regexp.MustCompile(`\{\{-? ?(define|if|else|with|range)\b.*?\}\}`)

// parse returns the templates of a page, with a call of "enter" added at the start of each branch.
func (c *branchCoverage) parse(page string) *template.Template {
	enter := func(branch string) bool {
		c.entered = append(c.entered, branch)
		return false
	}
	parsed := template.New("").Funcs(templateFuncs).Funcs(template.FuncMap{"enter": enter})

	for _, file := range []string{"layout.html", page + ".html"} {
		lines := strings.Split(string(testkit.Must(assets.ReadFile("pages/"+file))), "\n")
		for i, line := range lines {
			lines[i] = c.instrument(line, fmt.Sprintf("%s:%d", file, i+1))
		}
		template.Must(parsed.New(file).Parse(strings.Join(lines, "\n")))
	}
	return parsed
}

func (c *branchCoverage) instrument(line, place string) string {
	count := 0
	return branchStart.ReplaceAllStringFunc(line, func(action string) string {
		count++
		branch := fmt.Sprintf("%s, branch %d: %s", place, count, action)
		c.unrendered[branch] = true
		return action + fmt.Sprintf("{{if enter %q}}{{end}}", branch)
	})
}

// isComplete reports whether all the branches of a page, and of the layout, have rendered.
func (c *branchCoverage) isComplete(page string) bool {
	for branch := range c.unrendered {
		if strings.HasPrefix(branch, page+".html") || strings.HasPrefix(branch, "layout.html") {
			return false
		}
	}
	return true
}

func (c *branchCoverage) render(page *template.Template, content view) error {
	c.entered = nil
	if err := page.ExecuteTemplate(io.Discard, "layout", content); err != nil {
		return err
	}
	for _, branch := range c.entered {
		delete(c.unrendered, branch)
	}
	return nil
}

func randomView(random *rand.Rand, page string) view {
	const maxDepth = 4

	var content view
	fillRandomly(random, reflect.ValueOf(&content).Elem(), maxDepth)
	data := reflect.New(dataTypeOfPage[page]).Elem()
	fillRandomly(random, data, maxDepth)
	content.Data = data.Interface()
	return content
}

// fillRandomly sets a value and all that is in it. Empty values are common. depth limits the nesting of pointers, slices and maps.
func fillRandomly(random *rand.Rand, value reflect.Value, depth int) {
	if !value.CanSet() || depth < 0 {
		return
	}

	switch value.Kind() {
	case reflect.Bool:
		value.SetBool(random.IntN(2) == 1)
	case reflect.Int, reflect.Int64:
		value.SetInt(random.Int64N(2))
	case reflect.Float64:
		value.SetFloat(float64(random.IntN(2)))
	case reflect.String:
		value.SetString(comparedWords[random.IntN(len(comparedWords))])
	case reflect.Struct:
		fillStruct(random, value, depth)
	case reflect.Pointer:
		if random.IntN(4) > 0 {
			value.Set(reflect.New(value.Type().Elem()))
			fillRandomly(random, value.Elem(), depth-1)
		}
	case reflect.Slice:
		length := random.IntN(3)
		value.Set(reflect.MakeSlice(value.Type(), length, length))
		for i := range length {
			fillRandomly(random, value.Index(i), depth-1)
		}
	case reflect.Map:
		fillMap(random, value, depth)
	default:
		// The templates use no values of other kinds.
	}
}

func fillStruct(random *rand.Rand, value reflect.Value, depth int) {
	if value.Type() == reflect.TypeFor[time.Time]() {
		// A third of the times are zero.
		value.Set(reflect.ValueOf(time.Time{}.AddDate(random.IntN(3), 0, 0)))
		return
	}
	for _, field := range value.Fields() {
		fillRandomly(random, field, depth)
	}
}

func fillMap(random *rand.Rand, value reflect.Value, depth int) {
	value.Set(reflect.MakeMap(value.Type()))
	for range random.IntN(6) {
		key := reflect.New(value.Type().Key()).Elem()
		element := reflect.New(value.Type().Elem()).Elem()
		fillRandomly(random, key, depth-1)
		fillRandomly(random, element, depth-1)
		value.SetMapIndex(key, element)
	}
}
