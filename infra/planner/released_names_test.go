package planner_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/execplan/execplan/infra/artifacts"
	"github.com/execplan/execplan/internal/testkit"
)

const releasedNames = "construct.txt"

func TestTheConstructKeepsTheNamesOfTheRelease(t *testing.T) {
	checkReleased(t, releasedNames, exportedNames(publicSources()))
}

func TestALostNameIsNoticed(t *testing.T) {
	for _, change := range []struct{ name, old, new, want string }{
		{"a property is renamed", "AgentDigest string", "Digest string", "planner.Props.AgentDigest"},
		{"a property changes its type", "Unpublished bool", "Unpublished *bool", "planner.Props.Unpublished"},
		{"a function is hidden", "func NewStack(", "func newStack(", "planner.NewStack"},
		{"a function gains a parameter", "func Repository(", "func Repository(region int, ", "artifacts.Repository"},
		{"a variable is renamed", "var ErrNoRepository", "var ErrNotDeployed", "artifacts.ErrNoRepository"},
	} {
		t.Run(change.name, func(t *testing.T) {
			sources := publicSources()
			for i, source := range sources {
				sources[i] = strings.ReplaceAll(source, change.old, change.new)
			}
			expectLoss(t, lostFacts(t, releasedNames, exportedNames(sources)), change.want)
		})
	}
}

func TestANewNameIsAllowed(t *testing.T) {
	sources := append(publicSources(), "package planner\nfunc Added() {}")
	if lost := lostFacts(t, releasedNames, exportedNames(sources)); len(lost) > 0 {
		t.Errorf("got the lost facts %q, want none", lost)
	}
}

// publicSources returns the text of each source file in the packages that other people's CDK apps can import.
func publicSources() []string {
	var sources []string
	for _, path := range testkit.Must(filepath.Glob(testkit.RepoPath("infra", "*", "*.go"))) {
		if !strings.HasSuffix(path, "_test.go") {
			sources = append(sources, string(testkit.Must(os.ReadFile(path))))
		}
	}
	return sources
}

// exportedNames returns one fact for each exported name in the sources, and for each key of Planner.Functions.
func exportedNames(sources []string) []string {
	var facts []string
	for _, function := range artifacts.Functions {
		facts = append(facts, "artifacts.Functions has "+function)
	}

	for _, source := range sources {
		file := testkit.Must(parser.ParseFile(token.NewFileSet(), "", source, parser.SkipObjectResolution))
		ast.FileExports(file)
		for _, declaration := range file.Decls {
			for _, fact := range describeDeclaration(declaration) {
				facts = append(facts, file.Name.Name+"."+fact)
			}
		}
	}
	return facts
}

func describeDeclaration(declaration ast.Decl) []string {
	if function, ok := declaration.(*ast.FuncDecl); ok {
		return []string{describeFunction(function)}
	}

	var facts []string
	group := declaration.(*ast.GenDecl)
	for _, spec := range group.Specs {
		switch spec := spec.(type) {
		case *ast.TypeSpec:
			facts = append(facts, describeType(spec)...)
		case *ast.ValueSpec:
			for _, name := range spec.Names {
				facts = append(facts, name.Name+" is a "+group.Tok.String())
			}
		}
	}
	return facts
}

func describeFunction(function *ast.FuncDecl) string {
	name := function.Name.Name
	if function.Recv != nil {
		name = "(" + typeList(function.Recv) + ")." + name
	}
	return name + " takes (" + typeList(function.Type.Params) + ") and returns (" + typeList(function.Type.Results) + ")"
}

// typeList returns the types of some parameters or results. It leaves their names out, because callers do not depend on those.
func typeList(fields *ast.FieldList) string {
	if fields == nil {
		return ""
	}

	var list []string
	for _, field := range fields.List {
		for range max(len(field.Names), 1) {
			list = append(list, types.ExprString(field.Type))
		}
	}
	return strings.Join(list, ", ")
}

func describeType(spec *ast.TypeSpec) []string {
	typeName := spec.Name.Name
	structure, ok := spec.Type.(*ast.StructType)
	if !ok {
		return []string{typeName + " is the type " + types.ExprString(spec.Type)}
	}

	facts := []string{typeName + " is a struct"}
	for _, field := range structure.Fields.List {
		fieldType := types.ExprString(field.Type)
		if len(field.Names) == 0 {
			facts = append(facts, typeName+" embeds "+fieldType)
		}
		for _, name := range field.Names {
			facts = append(facts, typeName+"."+name.Name+" has the type "+fieldType)
		}
	}
	return facts
}
