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
		x, err := strconv.ParseFloat(argument, 64)
		if err != nil || !(x > 0) || math.IsInf(x, 0) {
			fmt.Fprintf(os.Stderr, "%q is not a positive number\n", argument)
			os.Exit(2)
		}
		root, steps := squareRoot(x)
		fmt.Printf("sqrt(%s) = %.15g after %d steps\n", argument, root, steps)
	}
}

// squareRoot starts above the root, so each guess is lower than the last until rounding stops it.
func squareRoot(x float64) (root float64, steps int) {
	for root = max(x, 1); ; steps++ {
		next := root/2 + x/root/2
		if next >= root {
			return root, steps
		}
		root = next
	}
}
