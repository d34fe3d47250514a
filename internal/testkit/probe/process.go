package main

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/signal"
	"strconv"
	"sync"
	"syscall"
	"time"
)

const mebibyte = 1 << 20

// ignoredStop holds the stop signal that arrives after the step "deaf".
var ignoredStop = make(chan os.Signal, 1)

func sleep(duration string) {
	time.Sleep(must(time.ParseDuration(duration)))
}

func exit(code string) {
	os.Exit(must(strconv.Atoi(code)))
}

// exitOnStopSignal makes the probe print the signal's name and exit with 0 when it is asked to stop.
func exitOnStopSignal(string) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGTERM, syscall.SIGUSR1)
	go func() {
		fmt.Println("got", <-signals)
		os.Exit(0)
	}()
}

// ignoreStopSignal makes the probe go on when it gets SIGTERM.
func ignoreStopSignal(string) {
	signal.Notify(ignoredStop, syscall.SIGTERM)
}

// awaitStopSignal waits until SIGTERM has arrived. The step "deaf" must come before it.
func awaitStopSignal(string) {
	<-ignoredStop
}

// connectAndWait connects to an IPv4 address and port, and waits until the other side closes the connection.
// It makes the system calls itself, because package net would double the size of the image.
func connectAndWait(address string) {
	target := must(netip.ParseAddrPort(address))
	socket := must(syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0))
	err := syscall.Connect(socket, &syscall.SockaddrInet4{Addr: target.Addr().As4(), Port: int(target.Port())})
	if err != nil {
		fmt.Println("no answer")
		return
	}

	connection := os.NewFile(uintptr(socket), address)
	_, _ = connection.Read(make([]byte, 1)) // Nothing is sent, so this returns when the connection ends.
}

// useMemory fills the given number of MiB of memory.
func useMemory(mebibytes string) {
	var blocks [][]byte
	for range must(strconv.Atoi(mebibytes)) {
		blocks = append(blocks, bytes.Repeat([]byte{1}, mebibyte))
	}
	fmt.Println("ate", len(blocks))
}

// useCores keeps two threads busy for a duration, and prints how many cores they got on average.
func useCores(duration string) {
	const threadCount = 2
	length := must(time.ParseDuration(duration))
	began := time.Now()
	usedBefore := cpuTime()

	var threads sync.WaitGroup
	for range threadCount {
		threads.Go(func() {
			for time.Since(began) < length { //nolint:revive // The empty loop is what keeps the thread busy.
			}
		})
	}
	threads.Wait()

	used := cpuTime() - usedBefore
	fmt.Printf("%.3f\n", float64(used)/float64(time.Since(began)))
}

// cpuTime returns the processor time that the probe has used so far.
func cpuTime() time.Duration {
	var usage syscall.Rusage
	check(syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
