package teststore

import (
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
)

// Noise returns bytes that follow from a seed, and do not compress.
func Noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // never fails
	return data
}

// Each calls work for the numbers below count, on some goroutines.
func Each(count, goroutines int, work func(i int)) {
	var running sync.WaitGroup
	for first := range goroutines {
		running.Go(func() {
			for i := first; i < count; i += goroutines {
				work(i)
			}
		})
	}
	running.Wait()
}

// OddNames are names that disks allow, and that URLs, XML, HTML, JSON, keys or stores treat specially.
var OddNames = slices.DeleteFunc([]string{
	"plain.txt", " leading and trailing ", "100% a+b", "a%2Fb%20c", "q?x=1&y#z;", `<b>&amp;"'`, "é composed", "e\u0301 decomposed", "日本語 😀",
	`back\slash`, `a\..\b`, ". ", "...", "~$temp.", "tab\there", "line\nbreak", "cr\rbell\a", "not utf-8 \xff\xfe", "escape \uEF80", "\uFFFD\uFFFE",
	"x-chunking-1-2-0", "*:|$`{}[]=,@!^",
}, func(name string) bool { return Kind() == "seaweedfs" && strings.Contains(name, `\`) }) // refused there
