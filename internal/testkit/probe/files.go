package main

import (
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
)

// printFile prints a file's content, or "no PATH" if it cannot be read.
func printFile(path string) {
	content, err := os.ReadFile(path)
	if err != nil {
		fmt.Println("no", path)
		return
	}
	fmt.Printf("%s\n", content)
}

// printTree prints the name, size and CRC-32 of each file under a folder, in the format of testkit.Tree.Listing.
func printTree(dir string) {
	err := fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if entry.IsDir() {
			return nil
		}

		file := must(os.Open(filepath.Join(dir, name)))
		checksum := crc32.NewIEEE()
		size := must(io.Copy(checksum, file))
		fmt.Println(name, size, checksum.Sum32())
		return file.Close()
	})
	check(err)
}

// tryToWrite writes a file and prints the error, which is "<nil>" on success.
func tryToWrite(path string) {
	err := os.WriteFile(path, []byte("written"), 0o644)
	fmt.Println("write:", err)
}

// writeFile writes a file and makes its folders. Only their owner may use them.
func writeFile(path, text string) {
	check(os.MkdirAll(filepath.Dir(path), 0o700))
	check(os.WriteFile(path, []byte(text), 0o600))
}

// writeLargeFile writes a file of the given size. No two of its MiB are the same.
// Like a careless program, it ignores failed writes.
func writeLargeFile(path, mebibytes string) {
	file := must(os.Create(path))
	block := make([]byte, mebibyte)
	for i := range must(strconv.Atoi(mebibytes)) {
		copy(block, strconv.Itoa(i))
		_, _ = file.Write(block)
	}
	_ = file.Close()
}

// writeManyFiles writes the files 00000, 00001 and so on. Each holds its own number.
func writeManyFiles(dir, count string) {
	for i := range must(strconv.Atoi(count)) {
		writeFile(fmt.Sprintf("%s/%05d", dir, i), strconv.Itoa(i))
	}
}

func copyFolder(from, to string) {
	check(os.CopyFS(to, os.DirFS(from)))
}

func copyFile(from, to string) {
	content := must(os.ReadFile(from))
	writeFile(to, string(content))
}

func moveFile(from, to string) {
	check(os.Rename(from, to))
}

func makeSymlink(path, target string) {
	check(os.Symlink(target, path))
}

func makeNamedPipe(path string) {
	check(syscall.Mkfifo(path, 0o666))
}
