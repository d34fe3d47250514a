// Command probe runs inside test containers. Its arguments are steps, each "verb" or "verb=value", done in order.
package main

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"
)

func main() {
	for _, step := range os.Args[1:] {
		verb, value, _ := strings.Cut(step, "=")
		do, known := verbs[verb]
		if !known {
			fmt.Println("unknown step", step)
			os.Exit(99)
		}
		do(value)
	}
}

var verbs = map[string]func(string){
	"say":      func(text string) { fmt.Println(text) },
	"complain": func(text string) { fmt.Fprintln(os.Stderr, text) },
	"exit":     func(code string) { os.Exit(must(strconv.Atoi(code))) },
	"sleep":    func(d string) { time.Sleep(must(time.ParseDuration(d))) },
	"now":      func(string) { fmt.Println(time.Now().UTC().Format(time.RFC3339Nano)) },
	"env":      func(name string) { fmt.Printf("%s=%s\n", name, os.Getenv(name)) },
	"environ":  func(string) { fmt.Println(os.Environ()) },
	"whoami":   func(string) { fmt.Printf("%d:%d in %s\n", os.Getuid(), os.Getgid(), must(os.Getwd())) },
	"pid":      func(string) { fmt.Println("pid", os.Getpid()) },
	"flood":    func(n string) { must(os.Stdout.Write(bytes.Repeat([]byte("x"), must(strconv.Atoi(n))))) },
	"deaf":     func(string) { signal.Ignore(syscall.SIGTERM) },
	"polite":   polite,
	"read":     read,
	"write":    func(path string) { fmt.Println("write:", os.WriteFile(path, []byte("written"), 0o644)) },
	"eat":      eat,
	"spin":     spin,
	"tree":     tree,
	"put":      two(put),
	"fill":     two(fill),
	"many":     two(many),
	"copy":     two(func(from, to string) { check(os.CopyFS(to, os.DirFS(from))) }),
	"cp":       two(func(from, to string) { put(to, string(must(os.ReadFile(from)))) }),
	"move":     two(func(from, to string) { check(os.Rename(from, to)) }),
	"link":     two(func(name, target string) { check(os.Symlink(target, name)) }),
	"pipe":     func(name string) { check(syscall.Mkfifo(name, 0o666)) },
	"knock":    knock,
}

func must[T any](v T, err error) T {
	if err != nil {
		fmt.Println(err)
		os.Exit(98)
	}
	return v
}

// polite exits with 0 when it is asked to stop.
func polite(string) {
	asked := make(chan os.Signal, 1)
	signal.Notify(asked, syscall.SIGTERM, syscall.SIGUSR1)
	go func() {
		fmt.Println("got", <-asked)
		os.Exit(0)
	}()
}

func read(path string) {
	if content, err := os.ReadFile(path); err != nil {
		fmt.Println("no", path)
	} else {
		fmt.Printf("%s\n", content)
	}
}

// eat uses so many MiB.
func eat(mib string) {
	var held [][]byte
	for range must(strconv.Atoi(mib)) {
		held = append(held, bytes.Repeat([]byte{1}, 1<<20))
	}
	fmt.Println("ate", len(held))
}

// spin keeps two threads busy for a while, and prints how many cores it got.
func spin(d string) {
	used := func() time.Duration {
		var usage syscall.Rusage
		must(0, syscall.Getrusage(syscall.RUSAGE_SELF, &usage))
		return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
	}
	began, before, length := time.Now(), used(), must(time.ParseDuration(d))
	var threads sync.WaitGroup
	for range 2 {
		threads.Go(func() {
			for time.Since(began) < length { //nolint:revive // being busy is the point
			}
		})
	}
	threads.Wait()
	fmt.Printf("%.3f\n", float64(used()-before)/float64(time.Since(began)))
}

// knock connects to an address on loopback, and waits until the other side hangs up.
// It makes the system calls itself, because package net would double the image's size.
func knock(address string) {
	target := must(netip.ParseAddrPort(address))
	socket := must(syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0))
	if err := syscall.Connect(socket, &syscall.SockaddrInet4{Addr: target.Addr().As4(), Port: int(target.Port())}); err != nil {
		fmt.Println("no answer")
		return
	}
	_, _ = os.NewFile(uintptr(socket), address).Read(make([]byte, 1))
}
