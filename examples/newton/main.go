// Command newton prints the square roots of its arguments, found by the Newton-Raphson
// method. It is the example with which the Execution Planner draft explains an executable.
package main

import (
	"fmt"
	"math"
	"os"
	"strconv"
)

func main() {
	for _, argument := range os.Args[1:] {
		number, ok := parsePositive(argument)
		if !ok {
			fmt.Fprintf(os.Stderr, "%q is not a positive number\n", argument)
			os.Exit(2)
		}
		root, steps := squareRoot(number)
		fmt.Printf("sqrt(%s) = %.15g after %d steps\n", argument, root, steps)
	}
}

// parsePositive accepts only finite numbers above zero. NaN is not above zero.
func parsePositive(text string) (float64, bool) {
	number, err := strconv.ParseFloat(text, 64)
	if err != nil {
		return 0, false
	}
	return number, number > 0 && !math.IsInf(number, 0)
}

// squareRoot begins with a guess above the root. Each guess is then lower than the last, until rounding errors end the descent.
func squareRoot(number float64) (root float64, steps int) {
	guess := max(number, 1)
	for {
		next := guess/2 + number/guess/2
		if next >= guess {
			return guess, steps
		}
		guess = next
		steps++
	}
}
