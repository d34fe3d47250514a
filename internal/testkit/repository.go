package testkit

import (
	"os"
	"path/filepath"
	"regexp"
)

// repositoryRoot is found at start-up, before any test can change the working folder.
// It is empty in a helper process that starts outside the repository.
var repositoryRoot = findRepositoryRoot()

func findRepositoryRoot() string {
	dir, err := os.Getwd()
	if err != nil {
		return ""
	}
	for dir != filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, "go.mod")); err == nil {
			return dir
		}
		dir = filepath.Dir(dir)
	}
	return ""
}

// RepoPath returns the absolute form of a path that is relative to the root of the repository.
func RepoPath(parts ...string) string {
	return filepath.Join(repositoryRoot, filepath.Join(parts...))
}

// CodeBlocks returns the fenced code blocks of one language in a Markdown file.
// page is relative to the root of the repository.
func CodeBlocks(page, language string) []string {
	markdown := Must(os.ReadFile(RepoPath(page)))
	fence := regexp.MustCompile("(?s)```" + language + "\n(.*?)```")

	var blocks []string
	for _, match := range fence.FindAllStringSubmatch(string(markdown), -1) {
		blocks = append(blocks, match[1])
	}
	return blocks
}
