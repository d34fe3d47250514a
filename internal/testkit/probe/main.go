// Command probe is the program that runs inside test containers.
//
// Each argument is a step, written as "verb" or "verb=value". The steps are done in order. For example,
// "probe say=hello sleep=1s exit=3" prints a line, waits, and exits with 3. The table named verbs lists all steps.
package main

import (
	"fmt"
	"os"
	"strings"
)

// These exit codes show a mistake in a test, not a result that the test asked for.
const (
	exitStepFailed  = 98
	exitUnknownStep = 99
)

// verbs maps each verb to its function, which gets the step's value. Two values are separated by a colon, as in "put=/a:text".
var verbs = map[string]func(value string){
	// Printing.
	"say":      printLine,
	"complain": printErrorLine,
	"flood":    printBytes,
	"now":      printTime,
	"env":      printVariable,
	"environ":  printEnvironment,
	"whoami":   printUserAndFolder,
	"pid":      printProcessID,

	// Waiting and ending.
	"sleep":      sleep,
	"exit":       exit,
	"knock":      connectAndWait,
	"polite":     exitOnStopSignal,
	"deaf":       ignoreStopSignal,
	"await-stop": awaitStopSignal,

	// Using memory and cores.
	"eat":  useMemory,
	"spin": useCores,

	// Files.
	"read":  printFile,
	"tree":  printTree,
	"write": tryToWrite,
	"pipe":  makeNamedPipe,
	"put":   withTwoValues(writeFile),
	"fill":  withTwoValues(writeLargeFile),
	"many":  withTwoValues(writeManyFiles),
	"copy":  withTwoValues(copyFolder),
	"cp":    withTwoValues(copyFile),
	"move":  withTwoValues(moveFile),
	"link":  withTwoValues(makeSymlink),
}

func main() {
	for _, step := range os.Args[1:] {
		verb, value, _ := strings.Cut(step, "=")
		do, known := verbs[verb]
		if !known {
			fmt.Println("unknown step", step)
			os.Exit(exitUnknownStep)
		}
		do(value)
	}
}

// withTwoValues adapts a function of two values to a step, by splitting the step's value at its first colon.
func withTwoValues(do func(first, second string)) func(string) {
	return func(value string) {
		first, second, _ := strings.Cut(value, ":")
		do(first, second)
	}
}

// check prints an error and exits, unless the error is nil.
func check(err error) {
	if err != nil {
		fmt.Println(err)
		os.Exit(exitStepFailed)
	}
}

// must is like check, for a call that also returns a value.
func must[T any](value T, err error) T {
	check(err)
	return value
}
