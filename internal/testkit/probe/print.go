package main

import (
	"bytes"
	"fmt"
	"os"
	"strconv"
	"time"
)

func printLine(text string) {
	fmt.Println(text)
}

func printErrorLine(text string) {
	fmt.Fprintln(os.Stderr, text)
}

// printBytes prints the letter x count times, with no newline.
func printBytes(count string) {
	letters := bytes.Repeat([]byte("x"), must(strconv.Atoi(count)))
	must(os.Stdout.Write(letters))
}

func printTime(string) {
	fmt.Println(time.Now().UTC().Format(time.RFC3339Nano))
}

func printVariable(name string) {
	fmt.Printf("%s=%s\n", name, os.Getenv(name))
}

func printEnvironment(string) {
	fmt.Println(os.Environ())
}

func printUserAndFolder(string) {
	fmt.Printf("%d:%d in %s\n", os.Getuid(), os.Getgid(), must(os.Getwd()))
}

func printProcessID(string) {
	fmt.Println("pid", os.Getpid())
}
